// Package hellotest makes the protected Initial packets of a QUIC client, for
// tests, the demo and benchmarks. It shares no code with package hello, so that
// each checks the other.
package hellotest

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"slices"
)

var be = binary.BigEndian

const (
	version2      = 0x6b3343cf
	leastDatagram = 1200
	tagSize       = 16
)

// Client describes one connection attempt. The zero value sends a hello of
// version 1 with no name, in one datagram of 1,200 bytes.
type Client struct {
	ServerName string
	ALPN       []string
	// PostQuantum adds an X25519MLKEM768 key share, so that the hello takes two datagrams.
	PostQuantum bool
	// Padding makes the hello this many bytes longer, ahead of the name.
	Padding int

	Version uint32
	// ID is the first destination connection ID, which decides the keys. If it is
	// nil, it is made from the hello, so that different hellos are different connections.
	ID []byte
	// ServerID, if not nil, is sent in place of ID, as it is once the server has answered.
	ServerID []byte
	SourceID []byte
	Token    []byte
	// DatagramSize is what Initials pads each datagram to. It is from 1,200 to 16,000.
	DatagramSize int
}

// Initials returns the one datagram of a client that asks for this name.
func Initials(serverName string, alpn ...string) [][]byte {
	return Client{ServerName: serverName, ALPN: alpn}.Initials()
}

// Initials returns the UDP payloads that carry the hello, in order.
func (c Client) Initials() [][]byte {
	const mostFrameHeader = 1 + 4 + 4
	size := max(c.DatagramSize, leastDatagram)
	room := size - len(c.header(0, 0)) - tagSize
	var datagrams [][]byte
	offset := 0
	for data := range slices.Chunk(c.Hello(), room-mostFrameHeader) {
		frames := Crypto(offset, data)
		datagrams = append(datagrams, c.Packet(uint32(len(datagrams)), frames, make([]byte, room-len(frames))))
		offset += len(data)
	}
	return datagrams
}

// Ack returns a datagram that only acknowledges the server's first Initial.
func (c Client) Ack(number uint32) []byte {
	ack := []byte{2, 0, 0, 0, 0}
	return c.Packet(number, ack, make([]byte, leastDatagram-len(c.header(0, 0))-len(ack)-tagSize))
}

// Hello returns the TLS ClientHello, with any further extensions at its end.
func (c Client) Hello(more ...[]byte) []byte {
	const x25519, hybrid = "\x00\x1d", "\x11\xec"
	groups, shares := []byte(x25519), slices.Concat([]byte(x25519), Vector(slices.Repeat([]byte{9}, 32)))
	if c.PostQuantum {
		groups = slices.Concat([]byte(hybrid), groups)
		shares = slices.Concat([]byte(hybrid), Vector(slices.Repeat([]byte{9}, 1184+32)), shares)
	}
	extensions := [][]byte{
		Extension(43, []byte{2, 3, 4}),                                          // TLS 1.3
		Extension(13, Vector([]byte{4, 3, 8, 4, 8, 7})),                         // signature algorithms
		Extension(10, Vector(groups)),                                           // groups
		Extension(51, Vector(shares)),                                           // key shares
		Extension(57, append([]byte{15, byte(len(c.SourceID))}, c.SourceID...)), // transport parameters
	}
	if c.Padding > 0 {
		extensions = append(extensions, Extension(21, make([]byte, max(c.Padding-4, 0))))
	}
	if c.ServerName != "" {
		extensions = append(extensions, Extension(0, Vector([]byte{0}, Vector([]byte(c.ServerName)))))
	}
	var list []byte
	for _, protocol := range c.ALPN {
		list = append(append(list, byte(len(protocol))), protocol...)
	}
	if list != nil {
		extensions = append(extensions, Extension(16, Vector(list)))
	}
	random := sha256.Sum256(c.ID)
	body := slices.Concat([]byte{3, 3}, random[:], []byte{0}, Vector([]byte{0x13, 1, 0x13, 2, 0x13, 3}), []byte{1, 0},
		Vector(append(extensions, more...)...))
	return append(be.AppendUint32(nil, 1<<24|uint32(len(body))), body...)
}

// Vector joins its parts behind a two-byte length.
func Vector(parts ...[]byte) []byte {
	joined := slices.Concat(parts...)
	return append(be.AppendUint16(nil, uint16(len(joined))), joined...)
}

// Extension returns a TLS extension.
func Extension(kind uint16, value []byte) []byte {
	return append(be.AppendUint16(nil, kind), Vector(value)...)
}

// Crypto returns a CRYPTO frame.
func Crypto(offset int, data []byte) []byte {
	return append(appendVarint(appendVarint([]byte{6}, offset), len(data)), data...)
}

func appendVarint(b []byte, n int) []byte {
	switch {
	case n < 1<<6:
		return append(b, byte(n))
	case n < 1<<14:
		return be.AppendUint16(b, 1<<14|uint16(n))
	}
	return be.AppendUint32(b, 2<<30|uint32(n))
}

// Packet returns one protected Initial packet with these frames, of at most
// 16,000 bytes. It adds no padding.
func (c Client) Packet(number uint32, frames ...[]byte) []byte {
	plain := slices.Concat(frames...)
	header := c.header(number, len(plain))
	key, nonce, maskKey := c.keys()
	be.PutUint32(nonce[8:], be.Uint32(nonce[8:])^number)
	packet := must(cipher.NewGCM(must(aes.NewCipher(key)))).Seal(slices.Clone(header), nonce, plain, header)

	var mask [aes.BlockSize]byte
	must(aes.NewCipher(maskKey)).Encrypt(mask[:], packet[len(header):])
	packet[0] ^= mask[0] & 0x0f
	be.PutUint32(packet[len(header)-4:], number^be.Uint32(mask[1:]))
	return packet
}

func (c Client) header(number uint32, frames int) []byte {
	first, destination := byte(0xc3), c.ServerID
	if c.Version == version2 {
		first = 0xd3
	}
	if destination == nil {
		destination = c.firstID()
	}
	b := be.AppendUint32([]byte{first}, max(c.Version, 1))
	b = append(append(b, byte(len(destination))), destination...)
	b = append(append(b, byte(len(c.SourceID))), c.SourceID...)
	b = append(appendVarint(b, len(c.Token)), c.Token...)
	return be.AppendUint32(be.AppendUint16(b, 1<<14|uint16(4+frames+tagSize)), number)
}

func (c Client) firstID() []byte {
	if c.ID != nil {
		return c.ID
	}
	sum := sha256.Sum256(c.Hello())
	return sum[:8]
}

// keys follows RFC 9001 section 5.2 and RFC 9369 section 3.3.
func (c Client) keys() (key, iv, maskKey []byte) {
	salt, prefix := "38762cf7f55934b34d179ae6a4c80cadccbb7f0a", "quic "
	switch {
	case c.Version == version2:
		salt, prefix = "0dede3def700a6db819381be6e269dcbf9bd2ed9", "quicv2 "
	case c.Version >= 0xff000000+29 && c.Version <= 0xff000000+32:
		salt = "afbfec289993d24c9e9786f19c6111e04390a899"
	}
	expand := func(secret []byte, label string, size int) []byte {
		info := append([]byte{0, byte(size), byte(6 + len(label))}, "tls13 "+label+"\x00"...)
		return must(hkdf.Expand(sha256.New, secret, string(info), size))
	}
	secret := expand(must(hkdf.Extract(sha256.New, c.firstID(), must(hex.DecodeString(salt)))), "client in", 32)
	return expand(secret, prefix+"key", 16), expand(secret, prefix+"iv", 12), expand(secret, prefix+"hp", 16)
}

// must is for calls that fail only on a key of the wrong size.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
