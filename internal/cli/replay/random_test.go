package replay

import (
	"encoding/binary"
	"math/rand/v2"
	"testing"

	"classifier/dataplane"
	"classifier/wire"
)

// A wrong label is worse than udp.
func TestTenMillionRandomPayloads(t *testing.T) {
	const (
		payloads   = 10_000_000
		ip, udp    = 14, 14 + wire.IPv4Header
		start      = udp + wire.UDPHeader
		maxPayload = 1472
		unassigned = 49152
	)
	set := rules(passAll)
	policy := must(dataplane.NewPolicy(set, must(portsFor(set)), 1))
	engine := must(dataplane.New(dataplane.Options{Policy: policy, MaxFlows: 4096, PassWhenFull: true}))
	defer engine.Close()

	noise, r := rand.NewChaCha8([32]byte{}), rand.New(rand.NewPCG(1, 2))
	burst := make([]dataplane.Frame, 50)
	for i := range burst {
		burst[i].Data = datagram(1, maxPayload)
		must(noise.Read(burst[i].Data[start:]))
	}
	for range payloads / len(burst) {
		for i := range burst {
			// Half are short, where a length is likeliest to fit by chance.
			size := r.IntN([]int{160, maxPayload}[i%2] + 1)
			data := burst[i].Data[:start+size]
			must(noise.Read(data[start : start+min(size, 64)])) // the rest stays random from before
			binary.BigEndian.PutUint16(data[ip+2:], uint16(len(data)-ip))
			binary.BigEndian.PutUint32(data[udp:], r.Uint32()|unassigned<<16|unassigned)
			binary.BigEndian.PutUint16(data[udp+4:], uint16(len(data)-udp))
			burst[i] = dataplane.Frame{Data: data, Length: uint32(len(data)), Link: wire.LinkEthernet}
		}
		engine.Process(burst, 1)
	}
	classes := engine.Counters().Classes
	if plain := classes[wire.ClassUDP].Passed; plain < payloads-1 {
		t.Errorf("%d payloads got a class: %v", payloads-plain, classes)
	}
}
