package wire

// This is as much CBOR (RFC 8949) as the packet path needs. No library reads or
// writes it without allocating.

// CBORMajor is a major type, in the top bits of an item's first byte.
type CBORMajor byte

// The major types that declarations use, and the whole of the item "true".
const (
	CBORUint  CBORMajor = 0 << 5
	CBORBytes CBORMajor = 2 << 5
	CBORText  CBORMajor = 3 << 5
	CBORMap   CBORMajor = 5 << 5

	CBORTrue = 0xf5
)

const (
	cborArray  CBORMajor = 4 << 5
	cborTag    CBORMajor = 6 << 5
	cborSimple CBORMajor = 7 << 5

	cborBreak    = 0xff
	maxCBORDepth = 32
)

// AppendCBOR appends the head of an item: its value, size or number of pairs.
func AppendCBOR(b []byte, major CBORMajor, n uint64) []byte {
	switch first := byte(major); {
	case n < 24:
		return append(b, first|byte(n))
	case n < 1<<8:
		return append(b, first|24, byte(n))
	case n < 1<<16:
		return be.AppendUint16(append(b, first|25), uint16(n))
	case n < 1<<32:
		return be.AppendUint32(append(b, first|26), uint32(n))
	default:
		return be.AppendUint64(append(b, first|27), n)
	}
}

// AppendCBORText appends a text string.
func AppendCBORText(b []byte, s string) []byte {
	return append(AppendCBOR(b, CBORText, uint64(len(s))), s...)
}

// cborReader walks items that fill size bytes, of which b holds the first.
type cborReader struct {
	b        []byte
	at, size int
	cut      bool // it stopped for want of bytes that b lacks
}

func (r *cborReader) have(n int) bool {
	if r.at+n <= len(r.b) {
		return true
	}
	r.cut = r.at+n <= r.size
	return false
}

func (r *cborReader) head() (major CBORMajor, n uint64, indefinite, ok bool) {
	if !r.have(1) {
		return 0, 0, false, false
	}
	major, info := CBORMajor(r.b[r.at]&0xe0), r.b[r.at]&0x1f
	r.at++
	switch {
	case info < 24:
		return major, uint64(info), false, true
	case info > 27:
		return major, 0, true, info == 31 && major >= CBORBytes && major <= CBORMap
	}
	width := 1 << (info - 24)
	if !r.have(width) {
		return 0, 0, false, false
	}
	for _, c := range r.b[r.at : r.at+width] {
		n = n<<8 | uint64(c)
	}
	r.at += width
	return major, n, false, major != cborSimple || width > 1 || n >= 32
}

// end steps over a break code, if one is next.
func (r *cborReader) end() bool {
	if r.at < len(r.b) && r.b[r.at] == cborBreak {
		r.at++
		return true
	}
	return false
}

// skip steps over one well-formed item.
func (r *cborReader) skip(depth int) bool {
	major, n, indefinite, ok := r.head()
	switch {
	case !ok:
		return false
	case major == CBORBytes, major == CBORText:
		return r.skipString(major, n, indefinite)
	case major == cborTag:
		n = 1
	case major != cborArray && major != CBORMap:
		return true
	}
	if depth == maxCBORDepth || n > uint64(r.size-r.at) {
		return false
	}
	for ; n > 0 || indefinite && !r.end(); n -= min(n, 1) {
		if !r.skip(depth+1) || major == CBORMap && !r.skip(depth+1) {
			return false
		}
	}
	return true
}

func (r *cborReader) skipString(major CBORMajor, n uint64, indefinite bool) bool {
	if !indefinite {
		if n > uint64(r.size-r.at) {
			return false
		}
		r.at += int(n)
		return true
	}
	for !r.end() {
		chunk, n, nested, ok := r.head()
		if !ok || nested || chunk != major || !r.skipString(major, n, false) {
			return false
		}
	}
	return true
}

func isCBORMap(b []byte, size int) bool {
	if len(b) > 0 && CBORMajor(b[0]&0xe0) != CBORMap {
		return false
	}
	r := cborReader{b: b, size: size}
	return r.skip(0) && r.at == size || r.cut
}

// cborPairs steps through the pairs of a map.
type cborPairs struct {
	cborReader
	left       uint64
	indefinite bool
}

// readCBORPairs starts on the map m. Any other item has no pairs.
func readCBORPairs(m []byte) cborPairs {
	r := cborReader{b: m, size: len(m)}
	major, pairs, indefinite, ok := r.head()
	if !ok || major != CBORMap {
		return cborPairs{}
	}
	return cborPairs{r, pairs, indefinite}
}

// next returns a pair, or nil at the map's end or at an item that is not well-formed.
func (p *cborPairs) next() (key, value []byte) {
	if p.left == 0 && (!p.indefinite || p.end()) {
		return nil, nil
	}
	p.left -= min(p.left, 1)
	start := p.at
	if !p.skip(1) {
		return nil, nil
	}
	middle := p.at
	if !p.skip(1) {
		return nil, nil
	}
	return p.b[start:middle], p.b[middle:p.at]
}

// cborHead reads the head of a well-formed item.
func cborHead(item []byte) (major CBORMajor, n uint64) {
	r := cborReader{b: item, size: len(item)}
	major, n, _, _ = r.head()
	return major, n
}

// cborString returns the bytes of a well-formed item if it is a definite string
// of the major type, and not empty.
func cborString(item []byte, want CBORMajor) []byte {
	if major, n := cborHead(item); major == want && n > 0 {
		return item[len(item)-int(n):]
	}
	return nil
}
