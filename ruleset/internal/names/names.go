// Package names holds lists of DNS and TLS server names, in which a look-up costs
// the same however long the list is.
//
// A list is made of keys. The key "example.com" stands for that name alone, and
// ".example.com" for every name below it. Contains and Hash may run on an lcore.
package names

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"math/rand/v2"
	"slices"
)

// MaxSize is the longest key, in bytes.
const MaxSize = 255

// List is a set of keys that never changes.
type List struct {
	slots []slot   // open addressing, at most two thirds full
	text  []byte   // each key, after a byte with its size
	keys  []uint32 // where each key is in text, in their order
	// sizes has a bit for the size of each key, which spares most suffixes of a
	// name their hash.
	sizes [4]uint64
}

type slot struct {
	tag uint32 // the high half of the hash
	at  uint32 // where the key is in text; 0 for a free slot
}

// Builder collects the keys of a List. The zero value is ready.
type Builder struct {
	text []byte
	keys []uint32 // where each is in text
}

// Add adds a key in lower case, of at most MaxSize bytes.
func (b *Builder) Add(key string) {
	b.text = append(b.text, byte(len(key)))
	b.keys = append(b.keys, uint32(len(b.text)))
	b.text = append(b.text, key...)
}

// List returns the keys as a list.
func (b *Builder) List() *List {
	l := &List{text: b.text, keys: b.keys}
	slices.SortFunc(l.keys, func(i, j uint32) int { return bytes.Compare(l.key(i), l.key(j)) })
	l.keys = slices.CompactFunc(l.keys, func(i, j uint32) bool { return bytes.Equal(l.key(i), l.key(j)) })
	l.slots = make([]slot, 1<<bits.Len(uint(len(l.keys)*3/2)))
	for _, at := range l.keys {
		key := l.key(at)
		l.sizes[len(key)/64] |= 1 << (len(key) % 64)
		hash := Hash(key)
		*l.find(key, hash) = slot{uint32(hash >> 32), at}
	}
	return l
}

// Len returns the number of keys.
func (l *List) Len() int { return len(l.keys) }

// Contains reports whether a key stands for the name, which is in lower case and
// has no final dot.
func (l *List) Contains(name []byte) bool {
	for i := 0; i == 0 || i < len(name); i = NextSuffix(name, i) {
		key := name[i:]
		if size := uint8(len(key)); l.sizes[size/64]>>(size%64)&1 != 0 && l.find(key, Hash(key)).at != 0 {
			return true
		}
	}
	return false
}

// NextSuffix returns where the next key that could stand for a name starts, after
// the one at i. The first is at 0. After the last it returns len(name) or more.
func NextSuffix(name []byte, i int) int {
	for i++; i < len(name) && name[i] != '.'; {
		i++
	}
	return i
}

// Keys yields each key once, in the order of their bytes.
func (l *List) Keys(yield func([]byte) bool) {
	for _, at := range l.keys {
		if !yield(l.key(at)) {
			return
		}
	}
}

func (l *List) key(at uint32) []byte { return l.text[at:][:l.text[at-1]] }

// find returns the slot that holds a key, or the free one where it would go.
func (l *List) find(key []byte, hash uint64) *slot {
	for i := hash; ; i++ {
		s := &l.slots[i&uint64(len(l.slots)-1)]
		if s.at == 0 || s.tag == uint32(hash>>32) && bytes.Equal(l.key(s.at), key) {
			return s
		}
	}
}

// seed is random so that no list can be written to crowd one part of the table.
var seed = [2]uint64{rand.Uint64(), rand.Uint64()}

// Hash hashes a key. The result differs from one process to the next.
func Hash(key []byte) uint64 {
	hash := seed[0] + uint64(len(key))
	var last uint64
	if len(key) >= 8 {
		last = binary.LittleEndian.Uint64(key[len(key)-8:])
		for ; len(key) > 8; key = key[8:] {
			hash = fold(hash, binary.LittleEndian.Uint64(key))
		}
	} else {
		for _, b := range key {
			last = last<<8 | uint64(b)
		}
	}
	return fold(fold(hash, last), 0)
}

func fold(hash, word uint64) uint64 {
	high, low := bits.Mul64(hash^0x9e3779b97f4a7c15, word^seed[1])
	return high ^ low
}
