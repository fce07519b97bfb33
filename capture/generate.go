package capture

import (
	"iter"
	"math/bits"
	"net/netip"
	"time"

	"classifier/wire"
)

const (
	ethernetHeader = 14

	hosts = 254 // of a /24
	// Clients take the ephemeral ports first, then those below, down to where
	// the built-in classes' own begin.
	firstEphemeral = 49152
	clientPorts    = 1<<16 - 10_000

	// InsideFlows is how many flows fit in 192.0.2.0/24.
	InsideFlows = hosts * clientPorts

	golden = 0x9e3779b97f4a7c15
)

// Frames checks the spec, and returns its Ethernet frames. A frame's Data is
// valid until the next. Memory does not depend on the counts of flows and frames.
func (s Spec) Frames() (iter.Seq[Frame], error) {
	s, err := s.settled()
	if err != nil {
		return nil, err
	}
	order, err := schedule(s.Mix, s.Flows)
	if err != nil {
		return nil, err
	}
	return func(yield func(Frame) bool) {
		g := generator{Spec: s, key: scramble(s.Seed + golden), order: order, yield: yield}
		g.run()
	}, nil
}

type generator struct {
	Spec
	key   uint64
	order []*kind
	yield func(Frame) bool
	sent  uint64

	payload, surplus, frame []byte
}

func (g *generator) run() {
	flows := uint64(g.Flows)
	for round := uint64(0); round == 0 || round == 1 && g.Replies || g.Packets > 0; round++ {
		for i := range flows {
			flow := i
			if g.Shuffle {
				flow = permute(i, flows, scramble(g.key+round))
			}
			if !g.send(flow, round) {
				return
			}
		}
	}
}

// send makes a flow's datagram of one round, and reports whether to go on.
func (g *generator) send(flow, round uint64) bool {
	k := g.order[flow%uint64(len(g.order))]
	e := wire.Example{ID: scramble(g.key ^ flow), Count: uint32(min(round, 1<<31+round%2))}
	turn := round
	if g.Shuffle && round > 1 { // once the flows are confirmed, each round mixes directions too
		turn += e.ID >> 63
	}
	e.Reply = g.Replies && turn%2 == 1

	// Multiples of the golden ratio spread evenly, whatever the period of the mix.
	v6 := float64(flow*golden>>11)/(1<<53) < g.IPv6
	d := wire.Datagram{Src: client(flow, v6), Dst: server(e.ID, k.port, v6)}
	if k.group.IsValid() {
		v6, e.Reply = false, false
		d.Src, d.Dst = client(flow, v6), netip.AddrPortFrom(k.group, k.port)
	}
	if e.Reply {
		d.Src, d.Dst = d.Dst, d.Src
	}
	size := g.Sizes[scramble(g.key+g.sent*golden)%uint64(len(g.Sizes))]
	if e.Size = size - ethernetHeader - wire.IPv4Header - wire.UDPHeader; v6 {
		e.Size -= wire.IPv6Header - wire.IPv4Header
	}
	if k.dialect == wire.DialectAuto {
		g.payload = k.payload(g.payload[:0], e)
	} else {
		d.Surplus = g.withOptions(k, e)
	}
	d.Payload = g.payload
	g.frame = d.AppendFrame(g.frame[:0])
	if k.damage == nil {
		g.frame = pad(g.frame, size)
		return g.emit(g.frame)
	}
	for _, frame := range k.damage(g.frame, e) {
		if !g.emit(pad(frame, size)) {
			return false
		}
	}
	return true
}

// withOptions makes a payload, and returns a surplus area with an experiment.
func (g *generator) withOptions(k *kind, e wire.Example) []byte {
	const surplusSize = 6 // in both formats, behind a payload of even size
	e.Size = (e.Size - surplusSize) &^ 1
	g.payload = k.payload(g.payload[:0], e)
	g.surplus = wire.AppendOptions(g.surplus[:0], k.dialect, len(g.payload), experiment)
	return g.surplus
}

var experiment = wire.Option{Kind: wire.OptionExperiment, Data: []byte{0xe1, 0x01}}

// pad makes up with Ethernet padding what a protocol's alignment left over.
func pad(frame []byte, size int) []byte {
	return append(frame, make([]byte, max(size-len(frame), 0))...)
}

func (g *generator) emit(frame []byte) bool {
	at := g.Start.Add(time.Duration(float64(g.sent) * (1e9 / g.Rate)))
	g.sent++
	return g.yield(Frame{Time: at, Data: frame, Length: len(frame), Link: wire.LinkEthernet}) && g.sent != g.Packets
}

// client gives each flow an address and port of its own.
func client(flow uint64, v6 bool) netip.AddrPort {
	block, host, slot := flow/InsideFlows, byte(1+flow%hosts), flow/hosts%clientPorts
	port := uint16(firstEphemeral + slot)
	if slot >= 1<<16-firstEphemeral {
		port = uint16(1<<16 - 1 - slot)
	}
	switch {
	case v6:
		return netip.AddrPortFrom(netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, 0, 1, 14: byte(block), 15: host}), port)
	case block > 0:
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte{198, 18, byte(block - 1), host}), port)
	}
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, host}), port)
}

func server(id uint64, port uint16, v6 bool) netip.AddrPort {
	host := byte(1 + id>>40%hosts)
	if v6 {
		return netip.AddrPortFrom(netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, 0, 2, 14: 1, 15: host}), port)
	}
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{198, 51, 100, host}), port)
}

// scramble is SplitMix64's finaliser: one to one, with every bit depending on all.
func scramble(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// permute is a shuffle of the numbers below n that needs no memory: a Feistel
// network, applied until it lands in range.
func permute(i, n, key uint64) uint64 {
	half := (bits.Len64(n-1) + 1) / 2
	mask := uint64(1)<<half - 1
	for {
		left, right := i>>half, i&mask
		for round := range uint64(4) {
			left, right = right, left^scramble(key+round*golden+right)&mask
		}
		if i = left<<half | right; i < n {
			return i
		}
	}
}
