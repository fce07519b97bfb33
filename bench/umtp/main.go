// Command umtp measures the UMTP tunnel's loss-free rate beside socat's.
//
// It makes four network namespaces in a row: a multicast sender, two gateways
// that only unicast joins, and a receiver. The gateways run either two tunnel
// endpoints or two socat relays, in turns. It needs root, and sends nothing
// outside those namespaces.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"classifier/internal/text"
)

// scope gives testnet what a test would, and cleans up however the run ends.
type scope struct {
	cleanups []func()
	failed   bool
}

func (*scope) Helper()                            {}
func (s *scope) Cleanup(f func())                 { s.cleanups = append(s.cleanups, f) }
func (s *scope) Skipf(format string, args ...any) { s.Fatalf(format, args...) }

func (s *scope) Fatalf(format string, args ...any) {
	fmt.Fprintf(os.Stderr, format+"\n", args...)
	s.failed = true
	s.unwind(0)
	os.Exit(1)
}

func (s *scope) check(err error) {
	if err != nil {
		s.Fatalf("%v", err)
	}
}

// unwind runs all but the first keep cleanups.
func (s *scope) unwind(keep int) {
	for len(s.cleanups) > keep {
		last := s.cleanups[len(s.cleanups)-1]
		s.cleanups = s.cleanups[:len(s.cleanups)-1]
		last()
	}
}

func main() {
	binary := flag.String("classifier", "bin/classifier", "the binary to measure")
	rounds := flag.Int("rounds", 5, "searches for each relay")
	steps := flag.Int("steps", 8, "trials in each search")
	length := flag.Duration("trial", 1500*time.Millisecond, "length of a trial")
	flag.Parse()
	s := new(scope)
	defer s.unwind(0)
	if *rounds < 1 || *steps < 1 || *length <= 0 {
		s.Fatalf("-rounds, -steps and -trial must be above 0")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	n := newNetwork(ctx, s)
	ceiling := n.senderCeiling(*length)
	fmt.Printf("%d-byte datagrams; the sender alone reaches %s a second\n", datagramSize, text.Count(uint64(ceiling)))
	relays := []struct {
		name  string
		start func()
		rates []float64
	}{{name: "umtp", start: func() { n.startTunnel(*binary) }}, {name: "socat", start: n.startSocat}}
	for round := range *rounds {
		for turn := range relays {
			relay, keep := &relays[(round+turn)%len(relays)], len(s.cleanups)
			relay.start()
			n.awaitPath()
			rate := search(ceiling, *steps, func(rate float64) bool { return n.lossFree(rate, *length) })
			s.unwind(keep)
			relay.rates = append(relay.rates, rate)
			fmt.Printf("round %d  %-5s  %9s a second\n", round+1, relay.name, text.Count(uint64(rate)))
		}
	}
	for _, relay := range relays {
		rate := median(relay.rates)
		fmt.Printf("median   %-5s  %9s a second, %.0f Mbit/s (%s to %s)\n", relay.name, text.Count(uint64(rate)), rate*datagramSize*8/1e6,
			text.Count(uint64(slices.Min(relay.rates))), text.Count(uint64(slices.Max(relay.rates))))
	}
	if median(relays[0].rates) == 0 || median(relays[1].rates) == 0 {
		s.Fatalf("a relay passed no trial, so there is no ratio: give more -steps, or an idle machine")
	}
	fmt.Printf("umtp/socat = %.2f\n", median(relays[0].rates)/median(relays[1].rates))
}

// search returns the highest rate that passed, by halving as in RFC 2544.
func search(ceiling float64, steps int, passes func(rate float64) bool) float64 {
	low, high := 0.0, ceiling
	for range steps {
		if rate := (low + high) / 2; passes(rate) {
			low = rate
		} else {
			high = rate
		}
	}
	return low
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[len(sorted)/2] + sorted[(len(sorted)-1)/2]) / 2
}
