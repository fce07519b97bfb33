package app

import "classifier/wire"

// ONC RPC (RFC 5531 section 9), which carries portmap, NFS, mount and others:
//
//	XID | 0, call | 2 | program | version | procedure | credential flavor | length | ...
//	XID | 1, reply | 0, accepted | verifier flavor | length | verifier | status | ...
//	XID | 1, reply | 1, denied | reason | ...
//
// Every field has four bytes. A reply is mostly zeros, so away from portmap's and
// NFS's ports it needs a call before it.
func startsRPCCall(p []byte) bool { return len(p) >= 12 && be.Uint64(p[4:]) == 2 }

func tellRPC(p []byte, size int, c clues) finding {
	const leastCall, leastReply, firstProgram, mostAuth, accepted, denied = 40, 20, 100000, 400, 1 << 32, 1<<32 | 1
	known := c.onPort() || c.shown == shownRPC
	switch {
	case startsRPCCall(p):
		plausible := len(p) >= 32 && be32(p, 12) >= firstProgram && be32(p, 16) <= 0xffff && be32(p, 20) <= 0xffff && be32(p, 28) <= mostAuth
		return shownIf(size >= leastCall && (known || plausible), RPC, Request, shownRPC)
	case !known || len(p) < 16 || size < leastReply:
		return finding{}
	case be.Uint64(p[4:]) == accepted:
		return namedIf(len(p) < 20 || be32(p, 16) <= mostAuth, RPC, Response)
	}
	return namedIf(be.Uint64(p[4:]) == denied && be32(p, 12) <= 1, RPC, Response)
}

// appendRPC asks portmap for NFS's port.
func appendRPC(b []byte, e wire.Example) []byte {
	const portmap, getPort, nfs = 100000, 3, 100003
	b = be.AppendUint32(b, transaction(e))
	for _, word := range pick(e, []uint32{0, 2, portmap, 2, getPort, 0, 0, 0, 0, nfs, 3, wire.ProtocolUDP, 0}, []uint32{1, 0, 0, 0, 0, 2049}) {
		b = be.AppendUint32(b, word)
	}
	return b
}
