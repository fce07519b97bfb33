package app

import "classifier/wire"

// mDNS (RFC 6762) and LLMNR (RFC 4795) have DNS's format and class. Their ports tell them apart.
const (
	dnsPort   = 53
	mdnsPort  = 5353
	llmnrPort = 5355
)

// dnsApps is indexed by what the flow has shown, counting from shownDNS.
var dnsApps = [...]ID{DNS, MDNS, LLMNR}

func ofDNS(p []byte, srcPort, dstPort uint16, now shown) finding {
	if now < shownDNS || now > shownLLMNR {
		now = dnsByPorts(srcPort, dstPort)
	}
	return finding{app: dnsApps[now-shownDNS], message: dnsMessage(p), shown: now}
}

func dnsByPorts(srcPort, dstPort uint16) shown {
	switch {
	case srcPort == dnsPort || dstPort == dnsPort: // a resolver's random port may be any
	case srcPort == mdnsPort || dstPort == mdnsPort:
		return shownMDNS
	case srcPort == llmnrPort || dstPort == llmnrPort:
		return shownLLMNR
	}
	return shownDNS
}

// OfFirstDNS returns the app and the Flow that Identify would, for a payload of class dns that has no
// flow. Nearly every query is one.
func OfFirstDNS(srcPort, dstPort uint16) (ID, Flow) {
	now := dnsByPorts(srcPort, dstPort)
	return dnsApps[now-shownDNS], Flow{Stage: Stage(now)}
}

func dnsMessage(p []byte) Message {
	if len(p) < 3 {
		return NoMessage
	}
	return Request + Message(p[2]>>7)
}

func appendMDNS(b []byte, e wire.Example) []byte {
	return appendLookup(b, e, 0x8400, "\x07printer\x05local\x00")
}

func appendLLMNR(b []byte, e wire.Example) []byte {
	return appendLookup(b, e, 0x8000, "\x07printer\x00")
}

// appendLookup asks for a name's IPv4 address, or gives it.
func appendLookup(b []byte, e wire.Example, responseFlags uint16, name string) []byte {
	const addressIN = "\x00\x01\x00\x01"
	b = be.AppendUint16(be.AppendUint16(b, uint16(transaction(e))), pick(e, 0, responseFlags))
	b = append(append(b, 0, 1, 0, pick[byte](e, 0, 1), 0, 0, 0, 0), name+addressIN...)
	return append(b, pick(e, "", "\xc0\x0c"+addressIN+"\x00\x00\x00\x0a\x00\x04"+sampleServer)...)
}
