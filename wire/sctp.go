package wire

import (
	"encoding/binary"
	"hash/crc32"
)

// SCTP in UDP (RFC 6951 section 5.2; RFC 9260 section 3):
//
//	ports (2 each) | verification tag (4) | CRC32c (4) | chunk type | flags | length (2) | ...
const (
	sctpHeader      = 12
	sctpChunkHeader = 4
)

func isSCTP(p []byte, size int) bool {
	if len(p) < sctpHeader+sctpChunkHeader || be.Uint16(p) == 0 || be.Uint16(p[2:]) == 0 {
		return false
	}
	if length := int(be.Uint16(p[14:])); length < sctpChunkHeader || sctpHeader+length > size {
		return false
	}
	switch kind := p[12]; kind {
	case 0x40, 0x41, 0x80, 0x82, 0x84, 0xc0, 0xc1, 0xc2: // the extensions' chunks
		return true
	default:
		return kind <= 0x10
	}
}

// appendSCTP makes one DATA chunk.
func appendSCTP(b []byte, e Example) []byte {
	const port, whole, dataHeader = 5000, 0x03, 16
	start, length := len(b), max((e.Size-sctpHeader)&^3, dataHeader+4)
	b = be.AppendUint64(be.AppendUint32(b, port<<16|port), e.ID<<32|1<<32)
	b = be.AppendUint32(be.AppendUint16(append(b, 0, whole), uint16(length)), e.Count)
	b = e.AppendFiller(be.AppendUint64(b, uint64(uint16(e.Count))<<32), length-dataHeader)
	binary.LittleEndian.PutUint32(b[start+8:], crc32.Checksum(b[start:], crc32.MakeTable(crc32.Castagnoli)))
	return b
}
