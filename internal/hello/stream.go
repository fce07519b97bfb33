package hello

import (
	"bytes"
	"math/bits"
)

// stream puts a client's CRYPTO frames together.
type stream struct {
	data     []byte   // as far as the furthest byte received
	received []uint64 // a bit for each byte that data has room for
	whole    int      // how many bytes from the start have all come
}

// usualHello is room for any common client's hello, with post-quantum keys.
const usualHello = 4096

// memory is how many bytes the stream keeps.
func (s *stream) memory() int { return cap(s.data) + 8*cap(s.received) }

// add takes the pieces of one packet. It reports false if one contradicts bytes
// that came before, since nobody can tell which the server would believe.
func (s *stream) add(pieces []piece) bool {
	end, expected := len(s.data), 0
	for _, p := range pieces {
		end = max(end, p.offset+len(p.data))
		if p.offset == 0 && len(p.data) >= messageHeader {
			expected = min(messageSize(p.data), usualHello)
		}
	}
	if end > cap(s.data) {
		// Growing by a quarter at least bounds the copying that small steps can cause.
		words := (min(max(end, expected, cap(s.data)*5/4), MaxHello) + 63) / 64
		s.data = append(make([]byte, 0, 64*words), s.data...)
		s.received = append(make([]uint64, 0, words), s.received...)[:words]
	}
	for _, p := range pieces {
		s.data = s.data[:max(len(s.data), p.offset+len(p.data))]
		if !s.put(p.offset, p.data) {
			return false
		}
	}
	for s.whole < len(s.data) {
		run := bits.TrailingZeros64(^(s.received[s.whole/64] >> (s.whole % 64)))
		if run == 0 {
			break
		}
		s.whole += run
	}
	return true
}

// put goes by the 64 bytes that one word of received stands for.
func (s *stream) put(at int, data []byte) bool {
	for len(data) > 0 {
		size := min(len(data), 64-at%64)
		word, all := &s.received[at/64], ^uint64(0)>>(64-size)
		switch old := *word >> (at % 64) & all; old {
		case 0:
		case all:
			if !bytes.Equal(s.data[at:at+size], data[:size]) {
				return false
			}
		default:
			for ; old != 0; old &= old - 1 {
				if i := bits.TrailingZeros64(old); s.data[at+i] != data[i] {
					return false
				}
			}
		}
		copy(s.data[at:], data[:size])
		*word |= all << (at % 64)
		at, data = at+size, data[size:]
	}
	return true
}
