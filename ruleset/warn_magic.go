package ruleset

import (
	"fmt"

	"classifier/internal/app"
	"classifier/wire"
)

// findMagicPenalties looks for a datagram that passes with a magic number, is
// dropped without one, and would pass without one on any other port. That is
// what draft-herbert-udp-magic-numbers-00 section 3.2 advises against. Each
// warning rests on such a datagram, tried on the rules themselves.
func (w *warner) findMagicPenalties() {
	w.effort = warnEffort
	const plain, magic = uint64(wire.ClassUDP), uint64(wire.ClassMagic)
	var passers, magicPassers []int
	for i := range w.Rules {
		if r := &w.Rules[i]; r.Action >= Pass && r.match.region[dimClass].hasNumber(magic) {
			if passers = append(passers, i); !r.match.region[dimClass].hasNumber(plain) {
				magicPassers = append(magicPassers, i)
			}
		}
	}
	otherSrc, otherDst := w.leastNamedPort(dimSrcPort), w.leastNamedPort(dimDstPort)
	for i := range w.Rules {
		dropper := &w.Rules[i]
		if dropper.Action >= Pass || !dropper.match.region[dimClass].hasNumber(plain) {
			continue
		}
		// One of the two rules must tell the classes apart.
		candidates := passers
		if dropper.match.region[dimClass].hasNumber(magic) {
			candidates = magicPassers
		}
		drops := w.occurring(&dropper.match)
		drops[dimClass] = only(magic)
		for _, j := range candidates {
			if w.effort < 0 {
				w.report.Addf(dropper.at, "the rules overlap too much to check them all: from here on, drops for want of a magic number are not reported")
				return
			}
			if port := w.penalizedPort(i, drops, &w.Rules[j].match.region, otherSrc, otherDst); port != "" {
				w.report.Addf(dropper.at, "%s drops datagrams %s for want of a magic number, while UDP on other ports passes: "+
					"a missing magic number should be treated no worse than other UDP (draft-herbert-udp-magic-numbers section 3.2)",
					dropper.title(), port)
				break
			}
		}
	}
}

// penalizedPort tries the corners of what a dropping and a passing rule share.
func (w *warner) penalizedPort(dropper int, shared region, passes *region, otherSrc, otherDst uint16) string {
	if !w.overlap(&shared, passes) {
		return ""
	}
	for d := range dimensions {
		w.effort -= 4 * (len(shared[d]) + len(passes[d]))
		shared.narrow(d, passes[d])
	}
	if shared.empty() {
		return ""
	}
	passed := func(f Facts) bool { return w.Rules[w.match(&f)].Action >= Pass }
	for corner := range 4 {
		with := shared.corner(corner&1 == 1)
		with.setState(shared[dimState][0].first.low)
		if zone := uint64(corner >> 1); shared[dimZone].hasNumber(zone) {
			with.From = Zone(zone)
		}
		without := with
		with.App, without.Class, without.App, without.Detail = app.Magic, wire.ClassUDP, app.Unknown, 0
		if w.match(&without) != dropper || !passed(with) {
			continue
		}
		elsewhere := without
		if elsewhere.DstPort = otherDst; passed(elsewhere) {
			return fmt.Sprintf("to port %d", with.DstPort)
		}
		if elsewhere.SrcPort = otherSrc; passed(elsewhere) {
			return fmt.Sprintf("from port %d", with.SrcPort)
		}
	}
	return ""
}

// leastNamedPort stands for the draft's arbitrary other port.
func (w *warner) leastNamedPort(d dimension) uint16 {
	steps := make([]int32, noPort+2)
	for i := range w.Rules {
		for _, s := range w.Rules[i].match.region[d] {
			steps[s.first.low]++
			steps[s.last.low+1]--
		}
	}
	best, least, count := 0, int32(len(w.Rules)), steps[0]
	for port := 1; port < noPort; port++ {
		if count += steps[port]; count <= least {
			best, least = port, count
		}
	}
	return uint16(best)
}
