package replay

import (
	"encoding/hex"
	"fmt"
	"math/bits"
	"slices"
	"strings"

	"classifier/ruleset"
)

const (
	maxUnknownPorts   = 10
	signaturesPerPort = 3

	// A signature compares at least leastBytes, and fits at least leastSpecimens and
	// leastShare of its port's datagrams. Less than that is likely to be chance.
	leastBytes     = 2
	leastSpecimens = 4
	leastShare     = 0.1
	// keptShare is how many of its datagrams a signature must keep to gain a byte that it does not need.
	keptShare = 0.95
)

// UnknownPort is the datagrams with an unknown app that have one port at either end.
type UnknownPort struct {
	Port       uint16      `json:"port"`
	Packets    uint64      `json:"packets"`
	Signatures []Signature `json:"signatures"`
}

// Signature is an entry for a ruleset's signatures, and the share of its port's unknown
// datagrams that it names.
type Signature struct {
	Name   string  `json:"name"`
	Offset int     `json:"offset"`
	Value  string  `json:"value"`
	Mask   string  `json:"mask,omitempty"`
	Share  float64 `json:"share"`
}

func (s Signature) yaml() string {
	line := "{name: " + s.Name
	if s.Offset > 0 {
		line += fmt.Sprintf(", offset: %d", s.Offset)
	}
	if line += fmt.Sprintf(", value: %q", s.Value); s.Mask != "" {
		line += fmt.Sprintf(", mask: %q", s.Mask)
	}
	return line + "}"
}

// pattern is some of a payload's first bytes.
type pattern struct {
	value [headSize]byte
	fixed uint8 // a bit for each byte that counts
}

func (p pattern) fits(s specimen) bool {
	for rest := p.fixed; rest != 0; rest &= rest - 1 {
		if at := bits.TrailingZeros8(rest); at >= int(s.size) || s.head[at] != p.value[at] {
			return false
		}
	}
	return true
}

// extend adds the byte that most of the specimens share, and returns those that have it.
func (p pattern) extend(specimens []specimen) (pattern, []specimen) {
	var counts [headSize][256]int
	for _, s := range specimens {
		for at, b := range s.head[:s.size] {
			counts[at][b]++
		}
	}
	best, most := p, 0
	for at := range counts {
		for b, n := range &counts[at] {
			if p.fixed>>at&1 == 0 && n > most {
				best, most = p, n
				best.value[at], best.fixed = byte(b), p.fixed|1<<at
			}
		}
	}
	if most == 0 {
		return p, nil
	}
	return best, slices.DeleteFunc(slices.Clone(specimens), func(s specimen) bool { return !best.fits(s) })
}

// commonPattern finds bytes that at least least of the specimens share. A signature holds on
// every port and comes before the built-in classes, so it must fit no datagram that has a name.
func commonPattern(specimens, named []specimen, least int) (p pattern, fitted int) {
	for {
		longer, rest := p.extend(specimens)
		costly := len(rest) < least || float64(len(rest)) < keptShare*float64(len(specimens))
		switch {
		case costly && bits.OnesCount8(p.fixed) >= leastBytes && !slices.ContainsFunc(named, p.fits):
			return p, len(specimens)
		case len(rest) < least:
			return p, 0
		}
		p, specimens = longer, rest
	}
}

func (p pattern) signature(name string, share float64) Signature {
	first, end := bits.TrailingZeros8(p.fixed), bits.Len8(p.fixed)
	var mask [headSize]byte
	for at := range mask {
		mask[at] = 0xff * (p.fixed >> at & 1)
	}
	s := Signature{Name: name, Offset: first, Value: hex.EncodeToString(p.value[first:end]), Mask: hex.EncodeToString(mask[first:end]), Share: share}
	if !strings.Contains(s.Mask, "0") {
		s.Mask = ""
	}
	return s
}

// busiestPort returns the port that most specimens have. Of equals it takes the lowest,
// which is more often the server's.
func busiestPort(specimens []specimen) uint16 {
	counts := make([]int32, 1<<16)
	for _, s := range specimens {
		if counts[s.ports[0]]++; s.ports[1] != s.ports[0] {
			counts[s.ports[1]]++
		}
	}
	return uint16(slices.Index(counts, slices.Max(counts)))
}

// unknownPorts counts each datagram once, under the busier of its ports. The signatures'
// names differ from those that the ruleset has.
func (s *survey) unknownPorts(existing []ruleset.Signature) []UnknownPort {
	taken, names := map[string]bool{}, map[pattern]string{}
	for _, signature := range existing {
		taken[signature.Name] = true
	}
	nameOf := func(p pattern, port uint16) string {
		for n, name := 2, fmt.Sprint("port-", port); names[p] == ""; n, name = n+1, fmt.Sprint("port-", port, "-", n) {
			if !taken[name] {
				names[p], taken[name] = name, true
			}
		}
		return names[p]
	}

	ports := []UnknownPort{}
	for rest := slices.Clone(s.unknown.kept); len(rest) > 0 && len(ports) < maxUnknownPorts; {
		port := busiestPort(rest)
		onPort := func(s specimen) bool { return s.ports[0] == port || s.ports[1] == port }
		group := slices.DeleteFunc(slices.Clone(rest), func(s specimen) bool { return !onPort(s) })
		rest = slices.DeleteFunc(rest, onPort)
		all := len(group)
		if !s.unknown.telling(all) {
			break
		}
		entry := UnknownPort{Port: port, Packets: s.unknown.estimate(all), Signatures: []Signature{}}
		for range signaturesPerPort {
			p, fitted := commonPattern(group, s.named.kept, max(leastSpecimens, int(leastShare*float64(all))))
			if fitted == 0 {
				break
			}
			entry.Signatures = append(entry.Signatures, p.signature(nameOf(p, port), float64(fitted)/float64(all)))
			group = slices.DeleteFunc(group, p.fits)
		}
		ports = append(ports, entry)
	}
	return ports
}
