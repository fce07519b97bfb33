package app

import "classifier/wire"

// SamplePort returns the server port of the app's made-up traffic. It is 0 for an
// app that is a class, whose traffic package wire makes.
func (id ID) SamplePort() uint16 {
	switch {
	case id >= Count || apps[id].sample == nil:
		return 0
	case apps[id].usualPort != 0:
		return apps[id].usualPort
	}
	return apps[id].ports[0]
}

// AppendSample appends one payload of a made-up conversation, for an app that has
// a SamplePort. Payloads that carry data come near e.Size. The others have the
// size that their protocol gives them.
func (id ID) AppendSample(b []byte, e wire.Example) []byte { return apps[id].sample(b, e) }

// transaction is an identifier that a request shares with its response.
func transaction(e wire.Example) uint32 { return uint32(e.ID) + e.Count/2 }

// sender is an identifier that is not 0 and differs between a flow's two ends.
func sender(e wire.Example) uint32 {
	return pick(e, uint32(e.ID), ^uint32(e.ID)) | 1<<16
}

// receiver is the other end's sender.
func receiver(e wire.Example) uint32 {
	e.Reply = !e.Reply
	return sender(e)
}

// pick chooses by the direction.
func pick[T any](e wire.Example, request, reply T) T {
	if e.Reply {
		return reply
	}
	return request
}

// opens reports whether the packet is its side's part of a two-packet handshake.
func opens(e wire.Example) bool { return e.Count == 0 || e.Count == 1 && e.Reply }

func appendZeros(b []byte, n int) []byte { return append(b, make([]byte, n)...) }

// The addresses in samples are those for documentation (RFC 5737), and the time
// is the start of 2025.
const (
	sampleClient = "\xc0\x00\x02\x01"
	sampleServer = "\xc6\x33\x64\x01"
	sampleMAC    = "\x02\x00\x00\x00\x00\x01"
	sampleTime   = 1735689600
)
