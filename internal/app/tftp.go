package app

import "classifier/wire"

// TFTP (RFC 1350, with the options of RFC 2347):
//
//	0001 read, 0002 write | file 00 | mode 00 | [option 00 value 00]...
//	0003 | block (2) | data          0004 | block (2)
//	0005 | code (2) | text 00        0006 | [option 00 value 00]...
//
// The server answers from a new port, so a transfer is a flow of its own that has
// only its first packets to go by.
const (
	tftpRead = 1 + iota
	tftpWrite
	tftpData
	tftpAck
	tftpError
	tftpOptionAck

	tftpHeader, tftpBlock = 4, 512
)

var tftpStarts = []start{{first: oneOf(0), second: between(tftpRead, tftpOptionAck)}}

func tellTFTP(p []byte, size int, c clues) finding {
	const lastErrorCode, mostName = 8, 512
	if len(p) < tftpHeader || p[0] != 0 {
		return finding{}
	}
	known, block := c.onPort() || c.shown == shownTFTP, uint32(be16(p, 2))
	switch p[1] {
	case tftpRead, tftpWrite:
		mode := 2 + after(upTo(p[2:], mostName), "\x00")
		ok := mode > 3 && (hasFolded(p, mode, "octet\x00") || hasFolded(p, mode, "netascii\x00") || hasFolded(p, mode, "mail\x00"))
		return shownIf(ok, TFTP, Request, shownTFTP)
	case tftpData:
		switch {
		case c.shown == shownTFTP && c.peer() == mark(TFTP, tftpServes): // an upload
			return finding{app: TFTP}
		case known || block == 1 && size <= tftpHeader+tftpBlock || c.peer() == mark(TFTP, block-1):
			return finding{app: TFTP, message: Response, shown: shownTFTP}
		case size >= tftpHeader+tftpBlock:
			return c.remember(mark(TFTP, block))
		}
	case tftpAck:
		switch {
		case size != tftpHeader && !known:
		case block == 0 && c.shown != shownTFTP:
			return tftpServer(c)
		case known || c.peer() == mark(TFTP, block):
			return finding{app: TFTP, shown: shownTFTP}
		default:
			return c.remember(mark(TFTP, block))
		}
	case tftpError:
		text := textSize(upTo(p[tftpHeader:], mostName))
		whole := text >= 4 && (has(p, tftpHeader+text, "\x00") && tftpHeader+text+2 >= size || tftpHeader+text == len(p) && len(p) < size)
		return shownIf(block <= lastErrorCode && (known || whole), TFTP, Response, shownTFTP)
	case tftpOptionAck:
		if known && isLower(p[2]|0x20) || isTFTPOption(p) {
			return tftpServer(c)
		}
	}
	return finding{}
}

// tftpServes is remembered of the side that accepted a request. It is no block number.
const tftpServes = 1 << 16

func tftpServer(c clues) finding {
	return finding{app: TFTP, message: Response, shown: shownTFTP, memory: c.remember(mark(TFTP, tftpServes)).memory}
}

func isTFTPOption(p []byte) bool {
	return hasFolded(p, 2, "blksize\x00") || hasFolded(p, 2, "tsize\x00") || hasFolded(p, 2, "timeout\x00") ||
		hasFolded(p, 2, "windowsize\x00") || hasFolded(p, 2, "multicast\x00") || hasFolded(p, 2, "rollover\x00")
}

// appendTFTP asks for a file that the server does not have.
func appendTFTP(b []byte, e wire.Example) []byte {
	return append(b, pick(e, "\x00\x01boot.img\x00octet\x00", "\x00\x05\x00\x01File not found\x00")...)
}
