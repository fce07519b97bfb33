package workload

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"

	"classifier/capture"
	"classifier/ruleset"
	"classifier/wire"
)

// Firewall is the two-rule stateful ruleset. It ends in its list of rules.
const Firewall = `version: 1
default: drop
rules:
  - {name: replies, match: {state: established}, action: pass}
  - {name: outbound, match: {from: inside}, action: pass}
`

// UMTPBinding is the line that a ruleset needs to see made-up UMTP.
var UMTPBinding = fmt.Sprintf("bindings: [{port: %d, class: umtp}]\n", capture.UMTPPort)

// ruleClasses are those that the C baseline can tell, in the order of its bits.
// Probes leave out the last, PLUS, for which only the appliance works out an HMAC.
var ruleClasses = []string{"udp", "spud", "magic", "stun", "plus"}

const (
	anyClass    = 1<<5 - 1
	probeClass  = 1<<4 - 1
	fromInside  = 64
	fromOutside = 128
)

// span is a range of addresses or ports, with both its ends.
type span struct{ low, high uint32 }

func (s span) has(n uint32) bool        { return n-s.low <= s.high-s.low }
func (s span) draw(r *rand.Rand) uint32 { return s.low + uint32(r.Uint64N(uint64(s.high-s.low)+1)) }
func (s span) prefixLength() int        { return bits.LeadingZeros32(s.high - s.low) }

var anyAddress, anyPort = span{0, 1<<32 - 1}, span{0, 1<<16 - 1}

type rule struct {
	fields  [4]span // source, destination, and their ports
	classes uint8
	pass    bool
}

// Rules is an access list over IPv4.
type Rules []rule

// VariedRules makes rules in the manner of ClassBench (Taylor and Turner, 2007):
// nested prefixes from a few sites, wildcards, and its five kinds of port range.
// As in a real list, the broadest come last.
func VariedRules(count int) Rules {
	r := rand.New(rand.NewPCG(1, uint64(count)))
	sources, destinations := hosts(r, 10<<24, 8), hosts(r, 172<<24|16<<16, 4)
	rules := make(Rules, count)
	for i := range rules {
		narrow := []int{32, 32, 32, 30, 28, 27, 26, 24, 24, 24, 23, 22}
		if i >= count-count/50 {
			narrow = []int{20, 18, 16}
		}
		lengths := [2]int{pick(r, narrow), pick(r, []int{0, 0, 12, 16, 16, 20, 22, 24, 24, 28, 32, 32})}
		first := r.IntN(2)
		rules[i] = rule{
			fields: [4]span{
				prefix(pick(r, sources), lengths[first]), prefix(pick(r, destinations), lengths[1-first]),
				ports(r, 75), ports(r, 15),
			},
			classes: anyClass, pass: r.IntN(4) > 0,
		}
		if r.IntN(3) == 0 {
			rules[i].classes = 1<<r.IntN(4) | uint8(r.IntN(2))<<r.IntN(5)
		}
	}
	return rules
}

// WideRules makes rules that no one field tells apart: each has a sixteenth to a
// half of the addresses at each end, and 3,000 to 20,000 of the ports. The
// broadest come last.
func WideRules(count int) Rules {
	r := rand.New(rand.NewPCG(7, uint64(count)))
	wide := func() span {
		width := 3000 + r.Uint32N(17_000)
		low := r.Uint32N(anyPort.high - width)
		return span{low, low + width}
	}
	rules := make(Rules, count)
	for i := range rules {
		src, dst := prefix(10<<24|r.Uint32N(1<<24), 9+r.IntN(4)), prefix(172<<24|16<<16|r.Uint32N(1<<20), 13+r.IntN(4))
		rules[i] = rule{fields: [4]span{src, dst, wide(), wide()}, classes: anyClass, pass: r.IntN(4) > 0}
	}
	slices.SortStableFunc(rules, func(a, b rule) int { return cmp.Compare(a.volume(), b.volume()) })
	return rules
}

func (r rule) volume() float64 {
	volume := 1.0
	for _, f := range r.fields {
		volume *= float64(f.high-f.low) + 1
	}
	return volume
}

// LargestRuleset is at the limits of a ruleset: 60,000 varied rules, each with
// as many source addresses as 16 MiB and 1.5 million values allow.
func LargestRuleset() string {
	const rules, mostAddresses = 60_000, 13
	r := rand.New(rand.NewPCG(8, 0))
	var b strings.Builder
	b.WriteString("version: 1\ndefault: drop\nrules:\n")
	for i, rule := range VariedRules(rules) {
		dst, ports := rule.fields[1], rule.fields[3]
		fmt.Fprintf(&b, "  - {action: pass, match: {dst: %s/%d, dst_port: %d-%d, src: [%s", address(dst.low), dst.prefixLength(), ports.low, ports.high, address(r.Uint32()))
		for n := 1; n < mostAddresses && b.Len()+len(", 255.255.255.255]}}\n") < (i+1)*(ruleset.MaxSize/rules); n++ {
			fmt.Fprintf(&b, ", %s", address(r.Uint32()))
		}
		b.WriteString("]}}\n")
	}
	return b.String()
}

func pick[T any](r *rand.Rand, from []T) T { return from[r.IntN(len(from))] }

// hosts returns addresses that cluster in subnets, and those in /16 sites.
func hosts(r *rand.Rand, network uint32, siteBits int) (all []uint32) {
	for range 16 {
		site := network | r.Uint32N(1<<siteBits)<<16
		for range 32 {
			subnet := site | r.Uint32N(256)<<8
			for range 8 {
				all = append(all, subnet|r.Uint32N(256))
			}
		}
	}
	return all
}

func prefix(address uint32, length int) span {
	rest := anyAddress.high >> length
	return span{address &^ rest, address | rest}
}

func ports(r *rand.Rand, percentWild int) span {
	low := 1024 + r.Uint32N(60000)
	switch kind := r.IntN(10); {
	case r.IntN(100) < percentWild:
		return anyPort
	case kind == 0:
		return span{0, 1023}
	case kind <= 2:
		return span{1024, anyPort.high}
	case kind <= 4:
		return span{low, low + r.Uint32N(2000)}
	case kind <= 6:
		low = pick(r, []uint32{53, 67, 123, 161, 443, 500, 514, 1194, 1402, 3478, 4500, 5060})
	}
	return span{low, low}
}

func address(n uint32) netip.Addr {
	return netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(nil, n)))
}

// YAML returns the rules as a ruleset. The rule for replies comes last, so that
// established flows cannot skip the list.
func (rules Rules) YAML() string {
	var b strings.Builder
	b.WriteString("version: 1\ndefault: drop\nrules:\n")
	for _, r := range rules {
		var match, classes []string
		for i, name := range []string{"src", "dst", "src_port", "dst_port"} {
			if f := r.fields[i]; i < 2 && f != anyAddress {
				match = append(match, fmt.Sprintf("%s: %s/%d", name, address(f.low), f.prefixLength()))
			} else if i >= 2 && f != anyPort {
				match = append(match, fmt.Sprintf("%s: %d-%d", name, f.low, f.high))
			}
		}
		for bit, name := range ruleClasses {
			if r.classes>>bit&1 == 1 {
				classes = append(classes, name)
			}
		}
		if r.classes != anyClass {
			match = append(match, "class: ["+strings.Join(classes, ", ")+"]")
		}
		fmt.Fprintf(&b, "  - {match: {%s}, action: %s}\n", strings.Join(match, ", "), map[bool]string{true: "pass", false: "drop"}[r.pass])
	}
	return b.String() + "  - {name: replies, match: {state: established}, action: pass}\n"
}

// FirewallACL is Firewall for the C baseline, which passes live flows by itself.
var FirewallACL = rule{[4]span{anyAddress, anyAddress, anyPort, anyPort}, anyClass, true}.acl(fromInside)

// ACL returns the rules for the C baseline.
func (rules Rules) ACL() string {
	var b strings.Builder
	for _, r := range rules {
		b.WriteString(r.acl(fromInside | fromOutside))
	}
	return b.String()
}

func (r rule) acl(zones uint8) string {
	f := r.fields
	return fmt.Sprintf("%d %d/%d %d/%d %d-%d %d-%d %d\n", r.classes|zones, f[0].low, f[0].prefixLength(), f[1].low, f[1].prefixLength(),
		f[2].low, f[2].high, f[3].low, f[3].high, map[bool]int{true: 1}[r.pass])
}

// Probe is the first packet of a flow, and the rule that it must take.
type Probe struct {
	fields [4]uint32
	class  int
	Rule   int
	Passes bool
}

// Probes returns packets of different flows, each aimed at a rule drawn at random.
// An earlier rule may catch it.
func (rules Rules) Probes(count int) []Probe {
	r := rand.New(rand.NewPCG(2, uint64(count)))
	var assigned []uint32 // on these, plain UDP might be taken for another class
	for class := range wire.ClassNames() {
		assigned = append(assigned, uint32(wire.Class(class).ExamplePort()))
	}
	probes, seen := make([]Probe, 0, count), map[[4]uint32]bool{}
	for len(probes) < count {
		aim := &rules[r.IntN(len(rules))]
		var p Probe
		for p.class = r.IntN(8); aim.classes&probeClass>>p.class&1 == 0; {
			p.class = r.IntN(8)
		}
		for i, f := range aim.fields {
			p.fields[i] = f.draw(r)
		}
		if seen[p.fields] || p.class == 0 && (slices.Contains(assigned, p.fields[2]) || slices.Contains(assigned, p.fields[3])) {
			continue
		}
		for !rules[p.Rule].matches(&p) {
			p.Rule++
		}
		seen[p.fields], p.Passes = true, rules[p.Rule].pass
		probes = append(probes, p)
	}
	return probes
}

func (r *rule) matches(p *Probe) bool {
	return r.fields[0].has(p.fields[0]) && r.fields[1].has(p.fields[1]) &&
		r.fields[2].has(p.fields[2]) && r.fields[3].has(p.fields[3]) && r.classes>>p.class&1 == 1
}

// ProbeFrames returns the probes as traffic.
func ProbeFrames(probes []Probe) Frames {
	stun := wire.Class(slices.Index(wire.ClassNames(), "stun"))
	return func(yield func([]byte) bool) {
		var frame []byte
		for i, p := range probes {
			payload := []byte("data, and no more.")
			switch ruleClasses[p.class] {
			case "spud":
				payload = wire.AppendSPUD(nil, uint64(i), wire.SPUDOpen, wire.SPUDNone)
			case "magic":
				payload = wire.NewMagic(6080).Append(nil)
			case "stun":
				payload = stun.AppendExample(nil, wire.Example{ID: uint64(i)})
			}
			frame = smallest(frame, wire.Datagram{
				Src: netip.AddrPortFrom(address(p.fields[0]), uint16(p.fields[2])),
				Dst: netip.AddrPortFrom(address(p.fields[1]), uint16(p.fields[3])), Payload: payload,
			})
			if !yield(frame) {
				return
			}
		}
	}
}
