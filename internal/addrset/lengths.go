package addrset

import (
	"net/netip"
	"sync/atomic"

	"classifier/internal/keyed"
)

// A look-up must try each prefix length that might cover the address. Feeds mix
// twenty or more lengths, but few of them occur near any one address, and these
// tables say which. A bit stays set when its prefix is removed, which costs a
// wasted probe and never a wrong answer.

// lengths4 has, for each IPv4 /16, a bit for each length of prefix that overlaps it.
type lengths4 [1 << 16]atomic.Uint32

func (t *lengths4) add(p netip.Prefix) {
	first := keyOfAddr(p.Addr()).low >> 16
	for i := range uint64(1) << max(0, 16-p.Bits()) {
		setBits(&t[first+i], 1<<p.Bits())
	}
}

// lengths6 splits the IPv6 lengths into eight bands of sixteen. A prefix sets
// its length's bit in a word that is chosen by the bits which all prefixes of its
// band have: for a /56, the first 48.
type lengths6 struct {
	bands  atomic.Uint32
	inBand [8]atomic.Uint32
	near   [1 << 16]atomic.Uint32
}

const bandWidth = 16

func (t *lengths6) word(addr key, band int) *atomic.Uint32 {
	block := addr.covering(uint(128 - band*bandWidth))
	return &t.near[uint16(keyed.Hash(block.high, block.low))]
}

func (t *lengths6) add(p netip.Prefix) {
	band, bit := p.Bits()/bandWidth, uint32(1)<<(p.Bits()%bandWidth)
	setBits(t.word(keyOfAddr(p.Addr()), band), bit)
	setBits(&t.inBand[band], bit)
	setBits(&t.bands, 1<<band)
}

// setBits leaves the cache line with its readers if the bits are set already.
func setBits(word *atomic.Uint32, bits uint32) {
	if word.Load()&bits != bits {
		word.Or(bits)
	}
}
