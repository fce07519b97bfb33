package wire

// Pattern tests up to eight bytes with one load, one mask and one compare.
// Magic numbers and users' signatures are both patterns.
type Pattern struct {
	value, mask uint64
}

// NewPattern makes a pattern of up to eight bytes. A nil mask tests every bit;
// any other is as long as the value.
func NewPattern(value, mask []byte) Pattern {
	var p Pattern
	for i, v := range value {
		m := byte(0xff)
		if mask != nil {
			m = mask[i]
		}
		p.value |= uint64(v&m) << (56 - 8*i)
		p.mask |= uint64(m) << (56 - 8*i)
	}
	return p
}

// Match tests eight bytes, without a branch.
func (p Pattern) Match(b *[8]byte) bool {
	return be.Uint64(b[:])&p.mask == p.value
}

// MatchStart tests the start of b. Where b has fewer than eight bytes, it tests
// only those, so the caller checks that b reaches the end of the value.
func (p Pattern) MatchStart(b []byte) bool {
	if len(b) >= 8 {
		return p.Match((*[8]byte)(b))
	}
	var padded [8]byte
	copy(padded[:], b)
	present := ^(^uint64(0) >> (8 * len(b)))
	return Pattern{p.value & present, p.mask & present}.Match(&padded)
}
