package app

import "classifier/wire"

// ESP in UDP (RFC 3948, RFC 4303 section 2), and the one byte, ff, that keeps a NAT's mapping alive:
//
//	SPI (4) | sequence (4) | ciphertext and tag, in whole words
const espLeast = 8 + 4 + 8

// espBulk leaves out what may start with the marker of IKE.
var espBulk = []bulkRule{
	{ESP, between(1, 0xff), anyByte, espLeast},
	{ESP, oneOf(0), between(1, 0xff), espLeast},
}

// ofESP sees only port 4500, and flows that have shown IKE behind its marker. Without
// IKE it takes a young sequence number, or two packets of one SPI.
func ofESP(p []byte, size int, c clues) finding {
	const firstSPI, young = 256, 1 << 20
	switch {
	case size == 1:
		return namedIf(has(p, 0, "\xff"), ESP, NoMessage)
	case len(p) < 8 || size < espLeast || be32(p, 0) < firstSPI:
		return finding{}
	case c.shown == shownESP:
		return finding{app: ESP}
	case size%4 != 0:
		return finding{}
	case be32(p, 4)-1 < young:
		return finding{app: ESP, shown: shownESP}
	}
	return c.advances(ESP, shownESP, be32(p, 0), be32(p, 4))
}

func appendESP(b []byte, e wire.Example) []byte {
	return e.AppendFiller(be.AppendUint32(be.AppendUint32(b, sender(e)|0xc0<<24), 1+e.Count), max(e.Size-8, 28)&^3)
}
