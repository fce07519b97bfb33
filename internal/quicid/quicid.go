// Package quicid reads the server ID that a QUIC server has put, in the clear, in
// its connection IDs (draft-ietf-quic-load-balancers):
//
//	config ID (3 bits) length or random (5 bits) | server ID | nonce (4 or more)
//
// It relies only on what all QUIC versions share (RFC 8999), and is safe on an lcore.
package quicid

const (
	// MaxConfigID is the highest config ID. The one above it marks a connection ID
	// as unroutable, and such packets are balanced by their addresses and ports.
	MaxConfigID = 6
	// MaxServerID is the longest server ID that leaves room for a nonce in 20 bytes.
	MaxServerID = 15

	leastNonce = 4
	longBit    = 0x80
)

// Destination returns the destination connection ID of a UDP payload's first
// packet, or nil if it is cut short. A short header does not say how long its ID
// is, so for one of those the result is all that follows the first byte.
func Destination(payload []byte) []byte {
	const idAt = 6 // behind the first byte, the version and the ID's length
	switch {
	case len(payload) == 0:
		return nil
	case payload[0]&longBit == 0:
		return payload[1:]
	case len(payload) < idAt || len(payload) < idAt+int(payload[idAt-1]):
		return nil
	}
	return payload[idAt:][:payload[idAt-1]]
}

// ServerID returns the server ID, of length bytes, in a payload's destination
// connection ID. It reports false if that ID is of another configuration, is
// marked unroutable, or is too short.
//
// A client picks the ID of its first packets at random, so the result may name no
// server. The caller then balances the packet as it would any other.
func ServerID(payload []byte, configID, length int) (id []byte, ok bool) {
	cid := Destination(payload)
	if length < 1 || length > MaxServerID || configID > MaxConfigID || len(cid) < 1+length+leastNonce || int(cid[0]>>5) != configID {
		return nil, false
	}
	return cid[1 : 1+length], true
}
