package suggest

import (
	"fmt"
	"math"
	"net/netip"
	"strings"

	"classifier/dataplane"
	"classifier/internal/app"
	"classifier/wire"
)

// absent is the value of a field that a packet lacks.
const absent = -1

// packet is a UDP datagram, or its first fragment, as the search sees it.
type packet struct {
	values  [valueFields]int32
	payload []byte
	src     netip.Addr
	// hosts numbers the pair of addresses, whichever is the source. Packets of one
	// pair are much alike, so evidence is often counted in pairs.
	hosts int32
	frame int
	// answers is true if it answers an earlier packet. A server's answers to a
	// flood are not the flood, and stop with it.
	answers bool
}

// sample is the attack or the baseline.
type sample struct {
	Traffic
	train, heldOut []*packet
	isHeldOut      []bool // by frame
	notUDP         int
}

// dictionary numbers the names and addresses that are fields' values.
type dictionary struct {
	numbers map[string]int32
	texts   []string
}

func (d *dictionary) number(s string) int32 {
	n, ok := d.numbers[s]
	if !ok {
		if d.numbers == nil {
			d.numbers = map[string]int32{}
		}
		n = int32(len(d.texts))
		d.numbers[s], d.texts = n, append(d.texts, s)
	}
	return n
}

func newSample(what string, t Traffic, names *dictionary) (*sample, error) {
	s := &sample{Traffic: t, isHeldOut: make([]bool, len(t.Frames))}
	// With no flows, each packet gets the class of a flow's first. That is all that
	// the packets of a flood are, once a rule drops them.
	classes := make([]wire.Class, len(t.Frames))
	err := s.replay("{version: 1, default: drop, fragments: pass}", func(i int, v dataplane.Verdict, _ string) { classes[i] = v.Class })
	if err != nil {
		return nil, err
	}
	pairs, unanswered := map[[2]netip.Addr]int32{}, map[[2]netip.AddrPort]int{}
	for i, f := range t.Frames {
		var w wire.Packet
		w.Parse(f.Data, f.Length, f.Link)
		s.isHeldOut[i] = drawLot(&w, f.Data, i, 1<<32)%3 == 0
		if w.Class == wire.ClassNonUDP {
			s.notUDP++
		}
		if w.Class != wire.ClassUDP || !w.HasPorts {
			continue
		}
		src, dst := w.Addrs(f.Data)
		p := newPacket(&w, f.Data, classes[i], names)
		p.frame, p.src, p.values[fieldDst] = i, src, names.number(dst.String())

		pair := [2]netip.Addr{src, dst}
		if dst.Less(src) {
			pair = [2]netip.Addr{dst, src}
		}
		if pairs[pair] == 0 {
			pairs[pair] = int32(len(pairs) + 1)
		}
		p.hosts = pairs[pair]

		from, to := netip.AddrPortFrom(src, w.SrcPort), netip.AddrPortFrom(dst, w.DstPort)
		if p.answers = from != to && unanswered[[2]netip.AddrPort{to, from}] > 0; p.answers {
			unanswered[[2]netip.AddrPort{to, from}]--
		} else {
			unanswered[[2]netip.AddrPort{from, to}]++
		}
		if t.Answers != nil {
			p.answers = t.Answers[i]
		}

		if s.isHeldOut[i] {
			s.heldOut = append(s.heldOut, p)
		} else {
			s.train = append(s.train, p)
		}
	}
	if n := len(s.train) + len(s.heldOut); n < MinDatagrams || len(s.train) == 0 || len(s.heldOut) == 0 {
		return nil, fmt.Errorf("the %s has too few different UDP datagrams (%s in %s frames): capture at least %d, and better many thousands",
			what, count(n), count(len(t.Frames)), MinDatagrams)
	}
	return s, nil
}

func newPacket(w *wire.Packet, frame []byte, class wire.Class, names *dictionary) *packet {
	p := &packet{payload: w.Payload(frame)}
	for f := range p.values {
		p.values[f] = absent
	}
	p.values[fieldSrcPort], p.values[fieldDstPort] = int32(w.SrcPort), int32(w.DstPort)
	// Segmentation offload leaves longer datagrams in a capture than a wire can carry.
	p.values[fieldLength] = int32(min(w.Size, math.MaxUint16))
	const ttlAt, hopLimitAt = 8, 7
	if p.values[fieldTTL] = int32(frame[w.IP+ttlAt]); w.Version == 6 {
		p.values[fieldTTL] = int32(frame[w.IP+hopLimitAt])
	}
	id, message, _ := app.Identify(p.payload, w.Size, w.SrcPort, w.DstPort, class, 0, app.Flow{})
	if p.values[fieldApp] = int32(id); message != app.NoMessage {
		p.values[fieldMessage] = int32(id)<<2 | int32(message)
	}
	var q app.Question
	if class == wire.ClassDNS && app.ReadQuestion(p.payload, &q) {
		p.values[fieldDNSType] = int32(q.Type)
		p.setNames(string(q.Name[:q.Size]), names)
	}
	return p
}

// setNames records a DNS name and the zones above it, as far as they are plain
// enough to print in a rule.
func (p *packet) setNames(name string, names *dictionary) {
	if isPlainName(name) {
		p.values[fieldDNSName] = names.number(name)
	}
	labels := strings.Split(name, ".")
	for depth, f := range [...]field{fieldZone2, fieldZone3, fieldZone4} {
		if below := len(labels) - depth - 2; below > 0 {
			if zone := strings.Join(labels[below:], "."); isPlainName(zone) {
				p.values[f] = names.number("*." + zone)
			}
		}
	}
}

func isPlainName(name string) bool {
	return name != "" && len(name) <= 253 && strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789-_.") == ""
}

func filter(packets []*packet, keep func(*packet) bool) []*packet {
	var kept []*packet
	for _, p := range packets {
		if keep(p) {
			kept = append(kept, p)
		}
	}
	return kept
}

// thin returns about most of the packets, if there are more.
func thin(packets []*packet, most int) []*packet {
	if len(packets) <= most {
		return packets
	}
	return filter(packets, func(p *packet) bool { return mix(uint64(p.frame)<<1)%uint64(len(packets)) < uint64(most) })
}

// countPairs returns how many pairs of hosts the packets pass between, or most if that is less.
func countPairs(packets []*packet, most int) int {
	seen := map[int32]bool{}
	for i := 0; i < len(packets) && len(seen) < most; i++ {
		seen[packets[i].hosts] = true
	}
	return len(seen)
}

// commonest returns the key that most packets have, and their number. Of equals
// it returns the one that got there first.
func commonest[K comparable](packets []*packet, key func(*packet) K) (best K, most int) {
	counts := map[K]int{}
	for _, p := range packets {
		k := key(p)
		if counts[k]++; counts[k] > most {
			best, most = k, counts[k]
		}
	}
	return best, most
}
