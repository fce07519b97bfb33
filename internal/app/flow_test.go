package app

import (
	"encoding/hex"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"classifier/wire"
)

const clientPort, otherPort = 50000, 40000

// conversation does for one flow what the engine does.
type conversation struct {
	client, server uint16
	flow           Flow
	sawLongHeader  bool
}

func to(server uint16) *conversation { return &conversation{client: clientPort, server: server} }

// send names a payload, and holds both fast paths to the answer.
func (c *conversation) send(t testing.TB, p []byte, size int, reply bool) (ID, Message) {
	src, dst, side := c.client, c.server, uint8(0)
	if reply {
		src, dst, side = dst, src, 1
	}
	p = slices.Clip(p)
	class := wire.Builtin(p, size, src, dst)
	c.sawLongHeader = c.sawLongHeader || class == wire.ClassQUIC
	if class == wire.ClassUDP && c.sawLongHeader && wire.QUICShort(p, size) {
		class = wire.ClassQUIC
	}
	id, message, flow := Identify(p, size, src, dst, class, side, c.flow)
	fast, fastMessage := Unsure, NoMessage
	if class != wire.ClassUDP {
		fast, fastMessage = OfBuiltin(c.flow.Stage, class, p)
	} else if len(p) >= headSize {
		fast = Settled(c.flow.Stage, be32(p, 0), size)
	}
	if fast != Unsure && (fast != id || fastMessage != message || flow != c.flow) {
		t.Fatalf("%x in %+v: the fast path says %v %v, and Identify %v %v %+v", p, c.flow, fast, fastMessage, id, message, flow)
	}
	if id >= Count || flow.Stage >= Stages || message > Response || message != NoMessage && !id.HasMessages() {
		t.Fatalf("%x in %+v: %d %d %+v", p, c.flow, id, message, flow)
	}
	c.flow = flow
	return id, message
}

// payload reads hex, 'text' in single quotes, and 00*40 for a repeated byte.
func payload(spelled string) (p []byte) {
	for i, part := range strings.Split(spelled, "'") {
		if i%2 == 1 {
			p = append(p, part...)
			continue
		}
		for word := range strings.FieldsSeq(part) {
			digits, times, repeated := strings.Cut(word, "*")
			bytes, err := hex.DecodeString(digits)
			if err != nil {
				panic(spelled + ": " + err.Error())
			}
			if repeated {
				n, _ := strconv.Atoi(times)
				bytes = slices.Repeat(bytes, n)
			}
			p = append(p, bytes...)
		}
	}
	return p
}

func answer(id ID, message Message) string {
	return strings.TrimSpace(id.String() + " " + message.String())
}

func fillRandom(r *rand.Rand, p []byte) []byte {
	for i := 0; i < len(p); i += 8 {
		var word [8]byte
		le.PutUint64(word[:], r.Uint64())
		copy(p[i:], word[:])
	}
	return p
}

func sampled() (ids []ID) {
	for id := range ID(Count) {
		if id.SamplePort() != 0 {
			ids = append(ids, id)
		}
	}
	return ids
}
