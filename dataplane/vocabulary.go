package dataplane

import (
	"hash/crc32"
	"net/netip"

	"classifier/ruleset"
	"classifier/wire"
)

// pairs is part of a CBOR map.
type pairs struct {
	bytes []byte
	count int
}

func appendUint(b []byte, key string, n uint64) []byte {
	return wire.AppendCBOR(wire.AppendCBORText(b, key), wire.CBORUint, n)
}

func appendBytes(b []byte, key string, value []byte) []byte {
	return append(wire.AppendCBOR(wire.AppendCBORText(b, key), wire.CBORBytes, uint64(len(value))), value...)
}

func (p *pairs) number(key string, n uint64) {
	if n != 0 {
		p.bytes, p.count = appendUint(p.bytes, key, n), p.count+1
	}
}

func (p *pairs) text(key, s string) {
	if s != "" {
		p.bytes, p.count = wire.AppendCBORText(wire.AppendCBORText(p.bytes, key), s), p.count+1
	}
}

func (p *pairs) notice(n ruleset.Notice) {
	if p.text("url", n.URL); len(n.Warning) == 0 {
		return
	}
	p.bytes, p.count = wire.AppendCBOR(wire.AppendCBORText(p.bytes, "warning"), wire.CBORMap, uint64(len(n.Warning))), p.count+1
	for _, t := range n.Warning {
		p.bytes = wire.AppendCBORText(wire.AppendCBORText(p.bytes, t.Language), t.Text)
	}
}

// fixedDeclaration is the part of a path declaration that a ruleset fixes
// (draft-hildebrand-spud-prototype-02 section 8).
type fixedDeclaration struct {
	pairs
	ipaddr      [2]pairs // for IPv4 and IPv6 tubes
	fingerprint uint32
}

func newDeclaration(rules *ruleset.Set) (d fixedDeclaration) {
	s := &rules.SPUD
	if s.InactivityTimer {
		d.number("inactivity-timer", uint64(rules.Timeouts.Confirmed.Microseconds()))
	}
	d.number("mtu", s.MTU)
	d.number("latency", uint64(s.Latency.Microseconds()))
	d.number("ttl", uint64(s.TTL))
	d.text("description", s.Description)
	d.text("version", s.Version)
	d.notice(s.Notice)
	d.fingerprint = crc32.ChecksumIEEE(d.bytes)
	// An address of the other family still says who is speaking.
	for i, choices := range [2][2]netip.Addr{{s.Addr4, s.Addr6}, {s.Addr6, s.Addr4}} {
		for _, addr := range choices {
			if addr.IsValid() && d.ipaddr[i].count == 0 {
				d.ipaddr[i] = pairs{appendBytes(nil, "ipaddr", addr.AsSlice()), 1}
			}
		}
	}
	return d
}

// prohibition is the report of a rule that rejects (section 8.9).
func prohibition(n ruleset.Notice) (p pairs) {
	if len(n.Warning) == 0 {
		n.Warning = []ruleset.Translation{{Language: "*", Text: "administratively prohibited"}}
	}
	p.notice(n)
	return p
}
