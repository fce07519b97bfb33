package ruleset

import (
	"bytes"
	"encoding/binary"

	"classifier/internal/addrset"
	"classifier/internal/app"
	"classifier/internal/hello"
	"classifier/ruleset/internal/names"
	"classifier/wire"
)

// content is the test of a field that reads the Packet. One of its values must hold.
type content struct {
	field *field

	sets      []setUse
	patterns  []pattern
	dnsTypes  spans
	names     *names.List
	anyName   bool // the value "*"
	protocols [][]byte
}

type setUse struct {
	index int
	own   *addrset.List
}

// pattern is one value of the field `payload`.
type pattern struct {
	contains []byte // if not nil, the rest is unused
	// The value lies from offset to end, as big-endian words with zeros after it.
	offset, end int
	words       []maskedWord
}

type maskedWord struct {
	value, mask uint64
}

func (c *content) inSets(f *Facts, p *Packet) bool {
	at := f.address(c.field.dim)
	addr := [2]uint64{at.high, at.low}
	for _, use := range c.sets {
		if use.own != nil && use.own.Contains(addr, f.V6, p.Now) {
			return true
		}
		if use.index < len(p.Sets) && p.Sets[use.index] != nil && p.Sets[use.index].Contains(addr, f.V6, p.Now) {
			return true
		}
	}
	return false
}

func (c *content) inPayload(payload []byte) bool {
	for i := range c.patterns {
		p := &c.patterns[i]
		if p.contains != nil {
			if bytes.Contains(payload, p.contains) {
				return true
			}
			continue
		}
		same := len(payload) >= p.end
		for n := 0; same && n < len(p.words); n++ {
			same = wordAt(payload, p.offset+8*n)&p.words[n].mask == p.words[n].value
		}
		if same {
			return true
		}
	}
	return false
}

// wordAt reads eight bytes as a big-endian number, with zeros past the end of b.
func wordAt(b []byte, offset int) (word uint64) {
	if offset+8 <= len(b) {
		return binary.BigEndian.Uint64(b[offset:])
	}
	for i := offset; i < len(b); i++ {
		word |= uint64(b[i]) << (56 - 8*(i-offset))
	}
	return word
}

// readQuestion reads the first question of a packet of the class dns.
func readQuestion(f *Facts, p *Packet, q *app.Question) bool {
	return f.Class == wire.ClassDNS && app.ReadQuestion(p.Payload, q)
}

func (c *content) inQuestion(f *Facts, p *Packet) bool {
	var q app.Question
	switch {
	case !readQuestion(f, p, &q):
		return false
	case c.field.syntax == asDNSType:
		return c.dnsTypes.hasNumber(uint64(q.Type))
	}
	return c.hasName(q.Name[:q.Size])
}

func (c *content) hasName(name []byte) bool {
	return c.anyName && len(name) > 0 || c.names.Contains(name)
}

func (c *content) inHello(h *hello.Names) bool {
	switch {
	case h == nil:
		return false
	case c.field.syntax == asServerName:
		return c.hasName(h.ServerName())
	}
	for offered, rest := h.ALPN().Next(); len(offered) > 0; offered, rest = rest.Next() {
		for _, wanted := range c.protocols {
			if equalLower(offered, wanted) {
				return true
			}
		}
	}
	return false
}

// equalLower compares text with some that is in lower case, ignoring ASCII case.
func equalLower(text, lower []byte) bool {
	if len(text) != len(lower) {
		return false
	}
	for i, b := range text {
		if toLower(b) != lower[i] {
			return false
		}
	}
	return true
}

func toLower(b byte) byte {
	if b-'A' < 26 {
		return b + 'a' - 'A'
	}
	return b
}
