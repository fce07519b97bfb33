// Generate writes the engine's assembly, one package at a time. Run it with `go generate ./dataplane`.
//
// Every offset and size comes from the Go types, and avo chooses the registers. The comment on each
// routine's Go declaration, and its portable twin, say what it does.
package main

//nolint:staticcheck // avo's instructions are meant to be imported this way
import (
	"flag"
	"log"

	. "github.com/mmcloughlin/avo/build"
)

var part = flag.String("part", "", "the package to write: parse, flow, identify, addrset, limit, prefetch or dataplane")

func main() {
	flag.Parse()
	routines := map[string][]func(){
		"parse":     {readEights, readIPv6},
		"flow":      {probe, probeKeys, addAtHome, removeAtHome, prefetchBuckets, prefetchCold},
		"identify":  {keyTubes, loadFlows, compareIPv6, findQUICShort, screenPayloads},
		"prefetch":  {fetchLines},
		"addrset":   {findHosts},
		"limit":     {hashKeys, chargeKnown},
		"dataplane": {findSteady, passFound, findRule, findLengths, copyAddresses},
	}[*part]
	if routines == nil {
		log.Fatalf("there is no part %q", *part)
	}
	ConstraintExpr("!purego")
	for _, routine := range routines {
		routine()
	}
	Generate()
}
