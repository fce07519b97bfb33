// Package declare writes the CBOR of the path declarations that the appliance sends on SPUD
// tubes (draft-hildebrand-spud-prototype-02 section 8).
package declare

import (
	"hash/crc32"
	"net/netip"

	"classifier/ruleset"
	"classifier/wire"
)

// Pairs is part of a CBOR map.
type Pairs struct {
	Bytes []byte
	Count int
}

// AppendUint appends a pair whose value is a number.
func AppendUint(b []byte, key string, n uint64) []byte {
	return wire.AppendCBOR(wire.AppendCBORText(b, key), wire.CBORUint, n)
}

// AppendBytes appends a pair whose value is a byte string.
func AppendBytes(b []byte, key string, value []byte) []byte {
	return append(wire.AppendCBOR(wire.AppendCBORText(b, key), wire.CBORBytes, uint64(len(value))), value...)
}

func (p *Pairs) number(key string, n uint64) {
	if n != 0 {
		p.Bytes, p.Count = AppendUint(p.Bytes, key, n), p.Count+1
	}
}

func (p *Pairs) text(key, s string) {
	if s != "" {
		p.Bytes, p.Count = wire.AppendCBORText(wire.AppendCBORText(p.Bytes, key), s), p.Count+1
	}
}

func (p *Pairs) notice(n ruleset.Notice) {
	if p.text("url", n.URL); len(n.Warning) == 0 {
		return
	}
	p.Bytes, p.Count = wire.AppendCBOR(wire.AppendCBORText(p.Bytes, "warning"), wire.CBORMap, uint64(len(n.Warning))), p.Count+1
	for _, t := range n.Warning {
		p.Bytes = wire.AppendCBORText(wire.AppendCBORText(p.Bytes, t.Language), t.Text)
	}
}

// Fixed is the part of a path declaration that a ruleset fixes.
type Fixed struct {
	Pairs
	IPAddr      [2]Pairs // for IPv4 and IPv6 tubes
	Fingerprint uint32
}

// New returns the fixed part under a ruleset.
func New(rules *ruleset.Set) (d Fixed) {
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
	d.Fingerprint = crc32.ChecksumIEEE(d.Bytes)
	// An address of the other family still says who is speaking.
	for i, choices := range [2][2]netip.Addr{{s.Addr4, s.Addr6}, {s.Addr6, s.Addr4}} {
		for _, addr := range choices {
			if addr.IsValid() && d.IPAddr[i].Count == 0 {
				d.IPAddr[i] = Pairs{AppendBytes(nil, "ipaddr", addr.AsSlice()), 1}
			}
		}
	}
	return d
}

// Prohibition is the report of a rule that rejects (section 8.9).
func Prohibition(n ruleset.Notice) (p Pairs) {
	if len(n.Warning) == 0 {
		n.Warning = []ruleset.Translation{{Language: "*", Text: "administratively prohibited"}}
	}
	p.notice(n)
	return p
}
