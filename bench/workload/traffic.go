// Package workload makes the benchmark's seeded inputs: traffic and rules. It
// runs nothing.
package workload

import (
	"errors"
	"iter"
	"net/netip"
	"slices"
	"time"

	"classifier/capture"
	"classifier/dataplane"
	"classifier/wire"
)

// Offsets in an untagged Ethernet frame.
const (
	ipAt    = 14
	tupleAt = ipAt + 12 // IPv4's addresses, and then the ports
	src6At  = ipAt + 8
)

// Frames is traffic. A frame is valid until the next.
type Frames = iter.Seq[[]byte]

// File is traffic on disk.
type File struct {
	Path   string
	Frames int
}

// Write makes a pcap file.
func Write(path string, frames Frames) (File, error) {
	w, err := capture.Create(path)
	if err != nil {
		return File{}, err
	}
	f := File{Path: path}
	for frame := range frames {
		if err = w.Write(capture.Frame{Time: time.Unix(1, 0), Data: frame, Length: len(frame), Link: wire.LinkEthernet}); err != nil {
			break
		}
		f.Frames++
	}
	return f, errors.Join(err, w.Close())
}

func ofSpec(s capture.Spec) Frames {
	frames, err := s.Frames()
	if err != nil {
		panic(err) // every spec is written in this file
	}
	return func(yield func([]byte) bool) {
		for f := range frames {
			if !yield(f.Data) {
				return
			}
		}
	}
}

func only(kind string) []capture.Share { return []capture.Share{{Kind: kind, Weight: 1}} }

func filter(frames Frames, keep func(i int, frame []byte) bool) Frames {
	return func(yield func([]byte) bool) {
		i := 0
		for frame := range frames {
			if keep(i, frame) && !yield(frame) {
				return
			}
			i++
		}
	}
}

// Round is one smallest IPv4 frame for each of some flows of a kind. Each round
// has the same flows in another order, and round 0 opens them.
func Round(kind string, flows, round int) Frames {
	all := ofSpec(capture.Spec{Mix: only(kind), Flows: flows, Shuffle: true, Packets: uint64(flows * (round + 1))})
	return filter(all, func(i int, _ []byte) bool { return i >= flows*round })
}

// Queue is the IPv4 frames that symmetric RSS would put on one of some queues.
func Queue(frames Frames, queue, queues int) Frames {
	key := dataplane.RSSKey(40)
	return filter(frames, func(_ int, frame []byte) bool {
		return dataplane.RSSOwner(dataplane.Toeplitz(key, frame[tupleAt:tupleAt+12]), queues) == queue
	})
}

// Conversations returns two lots of shuffled traffic in both directions, with as
// many flows and frames, of the same sizes: every class over IPv4 and IPv6, and
// SPUD over IPv4 alone.
func Conversations(flows, rounds int) (mix, single Frames) {
	spec := capture.Spec{Flows: flows, Packets: uint64(flows * rounds), IPv6: 0.5, Replies: true, Shuffle: true}
	mix = ofSpec(spec)
	for frame := range mix {
		spec.Sizes = append(spec.Sizes, len(frame))
	}
	// Replayed, each tube's open and ack would come round again and again, and
	// slow the traffic that the mix is held against.
	const handshake = 2
	spec.Mix, spec.IPv6, spec.Packets = only("spud"), 0, uint64(flows*(handshake+rounds))
	return mix, filter(ofSpec(spec), func(i int, _ []byte) bool { return i >= handshake*flows })
}

// MixClasses returns the classes that the mix of Conversations has.
func MixClasses() []string {
	var classes []string
	for _, share := range capture.DefaultMix() {
		if slices.Contains(wire.ClassNames(), share.Kind) {
			classes = append(classes, share.Kind)
		}
	}
	return classes
}

// Side is the frames of Conversations that come from inside, or from outside.
func Side(frames Frames, inside bool) Frames {
	v4, v6 := netip.MustParsePrefix("192.0.2.0/24"), netip.MustParsePrefix("2001:db8:1::/48")
	return filter(frames, func(_ int, frame []byte) bool {
		if frame[ipAt]>>4 == 6 {
			return v6.Contains(netip.AddrFrom16([16]byte(frame[src6At:]))) == inside
		}
		return v4.Contains(netip.AddrFrom4([4]byte(frame[tupleAt:]))) == inside
	})
}

// Crowd is one frame for each of some SPUD tubes or PLUS tokens, which share one
// 5-tuple unless they are spread.
func Crowd(kind string, flows int, spread bool) Frames {
	return func(yield func([]byte) bool) {
		var frame []byte
		for i := range flows {
			place := 0
			if spread {
				place = i
			}
			id := uint64(i) * 0x9e3779b97f4a7c15 // odd, so that the low 24 bits differ too
			payload := wire.AppendSPUD(nil, id, wire.SPUDData, wire.SPUDNone)
			if kind == "plus" {
				payload = wire.AppendPLUSInitiator(nil, uint32(id)&0xffffff, 0)
			}
			frame = smallest(frame, wire.Datagram{
				Src: netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, byte(1 + place%254)}), uint16(20000+place/254)),
				Dst: netip.MustParseAddrPort("198.51.100.1:1402"), Payload: payload,
			})
			if !yield(frame) {
				return
			}
		}
	}
}

// smallest writes a datagram over buffer, padded to Ethernet's least size.
func smallest(buffer []byte, d wire.Datagram) []byte {
	frame := d.AppendFrame(buffer[:0])
	return append(frame, make([]byte, max(0, capture.MinSize-len(frame)))...)
}
