package hello

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
)

// keys protect a client's Initial packets (RFC 9001 section 5.2).
type keys struct {
	packet, header [16]byte
	iv             [12]byte
}

// schedule is what a version's keys are derived with.
type schedule struct {
	salt               hmacKey
	packet, iv, header []byte
}

var (
	scheduleDraft29  = newSchedule("\xaf\xbf\xec\x28\x99\x93\xd2\x4c\x9e\x97\x86\xf1\x9c\x61\x11\xe0\x43\x90\xa8\x99", "quic")
	scheduleVersion1 = newSchedule("\x38\x76\x2c\xf7\xf5\x59\x34\xb3\x4d\x17\x9a\xe6\xa4\xc8\x0c\xad\xcc\xbb\x7f\x0a", "quic")
	scheduleVersion2 = newSchedule("\x0d\xed\xe3\xde\xf7\x00\xa6\xdb\x81\x93\x81\xbe\x6e\x26\x9d\xcb\xf9\xbd\x2e\xd9", "quicv2")

	clientLabel = label("client in", sha256.Size)
)

func newSchedule(salt, prefix string) *schedule {
	s := &schedule{packet: label(prefix+" key", 16), iv: label(prefix+" iv", 12), header: label(prefix+" hp", 16)}
	s.salt.set([]byte(salt))
	return s
}

// label is the input of HKDF-Expand-Label's first block (RFC 8446 section 7.1),
// which is the only one that these keys need.
func label(name string, size byte) []byte {
	name = "tls13 " + name
	return append(append([]byte{0, size, byte(len(name))}, name...), 0, 1)
}

func deriveKeys(version uint32, id *connectionID) (k keys) {
	s := scheduleVersion1
	switch {
	case version == Version2:
		s = scheduleVersion2
	case version >= Draft29 && version < draft33:
		s = scheduleDraft29
	}
	mac := s.salt
	mac.set(mac.sum(id.bytes[:id.size]))
	mac.set(mac.sum(clientLabel))
	copy(k.packet[:], mac.sum(s.packet))
	copy(k.iv[:], mac.sum(s.iv))
	copy(k.header[:], mac.sum(s.header))
	return k
}

// hmacKey computes HMAC-SHA-256 (RFC 2104) where keys and messages have at most 32
// bytes. Each hello needs five of them under three keys, and crypto/hkdf would
// allocate two hashes and two pads for every one.
type hmacKey struct {
	inner, outer [sha256.BlockSize + sha256.Size]byte
	result       [sha256.Size]byte
}

func (h *hmacKey) set(key []byte) {
	var padded [sha256.BlockSize]byte
	copy(padded[:], key)
	for i := 0; i < len(padded); i += 8 {
		word := be.Uint64(padded[i:])
		be.PutUint64(h.inner[i:], word^0x3636363636363636)
		be.PutUint64(h.outer[i:], word^0x5c5c5c5c5c5c5c5c)
	}
}

// sum's result lasts until the next call.
func (h *hmacKey) sum(message []byte) []byte {
	size := sha256.BlockSize + copy(h.inner[sha256.BlockSize:], message)
	*(*[sha256.Size]byte)(h.outer[sha256.BlockSize:]) = sha256.Sum256(h.inner[:size])
	h.result = sha256.Sum256(h.outer[:])
	return h.result[:]
}

// opener decrypts packets. It keeps the ciphers of the last keys, since the
// datagrams of one hello mostly come together.
type opener struct {
	keys   keys
	mask   cipher.Block
	cipher cipher.AEAD

	// Reused for each packet.
	header, frames []byte
	block          [aes.BlockSize]byte
}

// open returns the frames of a packet whose number starts at p[number], or false
// if these are not its keys. The frames last until the next call, and p is unchanged.
func (o *opener) open(k *keys, p []byte, number int) ([]byte, bool) {
	const longestNumber = 4
	if len(p) < number+longestNumber+aes.BlockSize || !o.use(k) {
		return nil, false
	}
	o.mask.Encrypt(o.block[:], p[number+longestNumber:])
	mask, first := o.block, p[0]^o.block[0]&0x0f
	size := 1 + int(first&3)
	o.header = append(o.header[:0], p[:number+size]...)
	o.header[0] = first

	// The number is taken as it stands. Clients start low, or send all its bytes.
	nonce := o.block[:copy(o.block[:], k.iv[:])]
	for i := range size {
		o.header[number+i] ^= mask[1+i]
		nonce[len(nonce)-size+i] ^= o.header[number+i]
	}
	if cap(o.frames) < len(p) {
		o.frames = make([]byte, 0, 2*len(p))
	}
	frames, err := o.cipher.Open(o.frames, nonce, p[number+size:], o.header)
	return frames, err == nil
}

// use fails only where Go is set to allow nothing but FIPS 140 modes.
func (o *opener) use(k *keys) bool {
	if o.cipher != nil && o.keys == *k {
		return true
	}
	o.keys, o.cipher = *k, nil
	block, err := aes.NewCipher(o.keys.packet[:])
	if err == nil {
		o.mask, err = aes.NewCipher(o.keys.header[:])
	}
	if err == nil {
		o.cipher, err = cipher.NewGCM(block)
	}
	return err == nil
}
