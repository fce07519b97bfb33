package flood

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"
)

const typeA, typeMX, typeTXT, typeAAAA, typeHTTPS, typeANY = 1, 15, 16, 28, 65, 255

func (r random) dnsQuery(name string, dnsType int) []byte {
	b := append(r.bytes(2), 1, 0, 0, 1, 0, 0, 0, 0, 0, 0)
	for label := range strings.SplitSeq(name, ".") {
		b = append(append(b, byte(len(label))), label...)
	}
	return append(b, 0, 0, byte(dnsType), 0, 1)
}

// dnsAnswer turns a query into a response with text records of a size each.
func (r random) dnsAnswer(query []byte, records, size int) []byte {
	b := slices.Clone(query)
	b[2], b[3], b[7] = 0x81, 0x80, byte(records)
	for range records {
		b = append(b, 0xc0, 12, 0, typeTXT, 0, 1, 0, 0, 14, 16, 0, byte(size+1), byte(size))
		b = append(b, r.letters(size)...)
	}
	return b
}

// zoneQuery asks for one of the names that the target serves.
func (r random) zoneQuery() []byte {
	name := pick(r, "www.", "www.", "", "mail.", "api.", "play.", "cdn.") + pick(r, "example.com", "example.com", "example.net")
	return r.dnsQuery(name, pick(r, typeA, typeA, typeAAAA, typeHTTPS, typeMX, typeTXT))
}

// game is a packet of a made-up game: a magic number, a type and opaque state.
func (r random) game(low, high int) []byte {
	return append([]byte{'G', 'M', 7, byte(r.between(1, 6))}, r.bytes(r.between(low, high))...)
}

func (r random) quicShort(id []byte, size int) []byte {
	return slices.Concat([]byte{0x40 | byte(r.IntN(64))}, id, r.bytes(size-1-len(id)))
}

// quicInitial has the header of a client's first packet, and noise for its contents.
func (r random) quicInitial(id []byte, size int) []byte {
	b := slices.Concat([]byte{0xc0 | byte(r.IntN(16)), 0, 0, 0, 1, byte(len(id))}, id, []byte{0, 0})
	b = binary.BigEndian.AppendUint16(b, 0x4000|uint16(size-len(b)-2))
	return append(b, r.bytes(size-len(b))...)
}

func (r random) rtp(source []byte, sequence int) []byte {
	b := binary.BigEndian.AppendUint16([]byte{0x80, 111}, uint16(sequence))
	return slices.Concat(binary.BigEndian.AppendUint32(b, uint32(sequence*960)), source, r.bytes(r.between(40, 160)))
}

func (r random) ntp(mode byte) []byte {
	return slices.Concat([]byte{4<<3 | mode, 2, 6, 0xe9, 0, 0, 1, 0, 0, 0, 2, 0}, r.bytes(36))
}

// ntpMonitorList is one of the many answers to a single "monlist" request.
func (r random) ntpMonitorList() []byte {
	return append([]byte{0xd7, byte(r.IntN(100)), 3, 42, 0, 6, 0, 72}, r.bytes(6*72)...)
}

func (r random) ssdpAnswer() []byte {
	return []byte("HTTP/1.1 200 OK\r\nCACHE-CONTROL: max-age=1800\r\nST: upnp:rootdevice\r\nUSN: uuid:" + r.letters(32) +
		"\r\nEXT:\r\nSERVER: " + r.letters(r.between(10, 60)) + "\r\nLOCATION: http://10.0.0.1:5000/" + r.letters(r.between(4, 40)) + "\r\n\r\n")
}

func (r random) memcachedPiece() []byte {
	header := append(r.bytes(2), 0, byte(r.between(1, 199)), 0, 200, 0, 0)
	return append(header, r.letters(1392)...)
}

// cldapAnswer is an LDAP search result with one long attribute.
func (r random) cldapAnswer() []byte {
	wrap := func(tag byte, parts ...[]byte) []byte {
		body := slices.Concat(parts...)
		return append(binary.BigEndian.AppendUint32([]byte{tag, 0x84}, uint32(len(body))), body...)
	}
	attribute := wrap(0x30, []byte("\x04\x08netlogon"), wrap(0x31, wrap(4, r.bytes(r.between(1600, 3000)))))
	return wrap(0x30, []byte{2, 1, byte(r.between(1, 127))}, wrap(0x64, []byte{4, 0}, wrap(0x30, attribute)))
}

func (r random) chargen() []byte {
	var b []byte
	for line := r.IntN(95); len(b) < 1400; line++ {
		for i := range 72 {
			b = append(b, byte(' '+(line+i)%95))
		}
		b = append(b, '\r', '\n')
	}
	return b[:r.between(200, 1400)]
}

// a2sQuery asks a Source game server to describe itself.
func a2sQuery() []byte { return []byte("\xff\xff\xff\xffTSource Engine Query\x00") }

// marked is a game packet with a marker somewhere in it.
func (r random) marked() []byte {
	b := r.game(40, 200)
	copy(b[r.between(4, len(b)-8):], "stresser")
	return b
}

func filled(with byte, size int) []byte { return bytes.Repeat([]byte{with}, size) }
