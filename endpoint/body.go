package endpoint

import (
	"bytes"
	"hash/crc32"
)

// A body is the data that a probe sends inside each protocol:
//
//	"ping" | version 1 | 0 | mark (6) | run (4) | sequence number (4) | filler
//
// An echo turns "ping" into "pong", and with UDP options fills in the mark. The
// version falls where SPUD has reserved bits, so that no path takes a PLUS
// probe for SPUD.
const (
	MinSize = 20
	MaxSize = 65000

	requestPrefix = "ping\x01"
	answerPrefix  = "pong\x01"
	markAt        = 6
	runAt         = 12
	seqAt         = 16
)

type body []byte

func newBody(run, seq uint32, size int) body {
	b := make([]byte, size)
	copy(b, requestPrefix)
	be.PutUint32(b[runAt:], run)
	be.PutUint32(b[seqAt:], seq)
	for i := MinSize; i < size; i++ {
		b[i] = byte(i)
	}
	return b
}

func (b body) starts(prefix string) bool {
	return len(b) >= MinSize && string(b[:len(prefix)]) == prefix
}

func (b body) isRequest() bool { return b.starts(requestPrefix) }
func (b body) isAnswer() bool  { return b.starts(answerPrefix) }

// seq returns the sequence number of an intact body of this run. A request
// counts too, since any other echo service sends it back as it was.
func (b body) seq(run uint32, size int) (uint32, bool) {
	if !b.isAnswer() && !b.isRequest() {
		return 0, false
	}
	seq := be.Uint32(b[seqAt:])
	return seq, bytes.Equal(b[runAt:], newBody(run, seq, size)[runAt:])
}

// answer returns a copy, which is an answer if b was a request.
func (b body) answer() body {
	out := body(bytes.Clone(b))
	if out.isRequest() {
		copy(out, answerPrefix)
	}
	return out
}

// mark is the size and the CRC-32 of a surplus area. That of none is zero.
type mark [6]byte

func markOf(area []byte) (m mark) {
	be.PutUint16(m[:], uint16(len(area)))
	be.PutUint32(m[2:], crc32.ChecksumIEEE(area))
	return m
}

func (b body) mark() mark     { return mark(b[markAt:]) }
func (b body) setMark(m mark) { copy(b[markAt:], m[:]) }
