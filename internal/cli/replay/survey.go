package replay

import (
	"math/rand/v2"
	"slices"

	"classifier/dataplane"
	"classifier/internal/app"
	"classifier/wire"
)

const (
	// maxSamples bounds each of a survey's samples.
	maxSamples = 8192
	// headSize is the most bytes that a signature compares.
	headSize = 8
)

// survey samples the datagrams, for the parts of the summary that the engine does not count.
// Those with an unknown app have a sample of their own, so that a few among many are not lost.
type survey struct{ named, unknown sampler }

// specimen is what a sample keeps of a datagram.
type specimen struct {
	ports   [2]uint16
	head    [headSize]byte
	size    uint8 // of head
	dnsName string
}

// sampler keeps every datagram until it is full, and then one in two, one in four, and so on.
// It chooses at random, since traffic is often periodic, but alike in every run.
type sampler struct {
	kept     []specimen
	seen     uint64
	halvings uint8
	random   rand.PCG
	// texts has the DNS names that were met since the last halving, so that each is printed once.
	texts map[string]string
}

func (s *survey) take(frames []dataplane.Frame) {
	for i := range frames {
		f, sample := &frames[i], &s.named
		if f.Fate > dataplane.Dropped {
			continue
		}
		if f.UnknownApp() {
			sample = &s.unknown
		}
		if sample.seen++; sample.random.Uint64()&(1<<sample.halvings-1) == 0 {
			sample.add(f)
		}
	}
}

func (s *survey) sampled() bool { return s.named.halvings+s.unknown.halvings > 0 }

// add keeps a frame that is no datagram too, as an empty specimen, so that estimates hold.
func (s *sampler) add(f *dataplane.Frame) {
	var p wire.Packet
	p.Parse(f.Data, int(f.Length), f.Link)
	payload, one := p.Payload(f.Data), specimen{ports: [2]uint16{p.SrcPort, p.DstPort}}
	one.size = uint8(copy(one.head[:], payload))
	if q := (app.Question{}); f.Class == wire.ClassDNS && app.ReadQuestion(payload, &q) {
		one.dnsName = s.textOf(&q)
	}
	if s.kept = append(s.kept, one); len(s.kept) > maxSamples {
		s.kept = slices.DeleteFunc(s.kept, func(specimen) bool { return s.random.Uint64()&1 == 0 })
		s.halvings++
		clear(s.texts)
	}
}

func (s *sampler) textOf(q *app.Question) string {
	text, known := s.texts[string(q.Name[:q.Size])]
	if !known {
		if s.texts == nil {
			s.texts = map[string]string{}
		}
		text = q.String()
		s.texts[string(q.Name[:q.Size])] = text
	}
	return text
}

// estimate returns how many frames n specimens stand for.
func (s *sampler) estimate(n int) uint64 {
	return uint64(float64(n)*float64(s.seen)/float64(len(s.kept)) + 0.5)
}

// telling reports whether n specimens say anything. In a thinned sample, one that is alone
// may stand for no other.
func (s *sampler) telling(n int) bool { return s.halvings == 0 || n >= 4 }
