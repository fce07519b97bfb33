package capture

import (
	"fmt"
	"math/bits"
	"time"

	"classifier/wire"
)

// A pcap file is a header and records, in its writer's byte order:
//
//	header: magic | major (2) minor (2) | reserved (8) | snap length | FCS bits (2) link type (2)
//	record: seconds | fraction | captured length | original length | data
const (
	pcapMicro    = 0xa1b2c3d4
	pcapNano     = 0xa1b23c4d
	pcapModified = 0xa1b2cd34 // of patched Linux libpcaps and some routers: 8 more bytes a record

	pcapHeaderSize = 24
	pcapRecordSize = 16
)

type pcapFile struct {
	link       wire.Link
	recordSize int
	tick       int64 // nanoseconds in one unit of the fraction
	// Before version 2.4, the two lengths may stand the other way round.
	maySwap bool
}

func (r *Reader) readPcapHeader(head []byte) error {
	magic := le.Uint32(head)
	if r.bigEndian = head[0] == 0xa1; r.bigEndian {
		magic = bits.ReverseBytes32(magic)
	}
	r.pcap = pcapFile{recordSize: pcapRecordSize, tick: 1000}
	switch magic {
	case pcapMicro:
	case pcapNano:
		r.pcap.tick = 1
	case pcapModified:
		r.pcap.recordSize += 8
	default:
		return notCapture(head)
	}
	h, err := r.src.peek(pcapHeaderSize)
	if err != nil {
		return err
	}
	r.src.start += pcapHeaderSize
	major, minor := r.uint16(h[4:]), r.uint16(h[6:])
	if major != 2 {
		return fmt.Errorf("unknown pcap version %d.%d: convert it with `editcap -F pcapng`", major, minor)
	}
	r.pcap.maySwap = minor < 4
	// The snap length is not held against the records: many writers exceed it.
	if r.pcap.link = linkOf(uint16(r.uint32(h[20:]))); !r.pcap.link.Known() {
		return unknownLink(r.pcap.link)
	}
	return nil
}

func (r *Reader) nextPcap(f *Frame) error {
	size := r.pcap.recordSize
	b, err := r.src.peek(size)
	if err != nil {
		return err
	}
	captured, length := r.uint32(b[8:]), r.uint32(b[12:])
	if r.pcap.maySwap && captured > length {
		captured, length = length, captured
	}
	if captured > MaxFrame {
		return frameTooLarge(captured)
	}
	if b, err = r.src.peek(size + int(captured)); err != nil {
		return err
	}
	r.src.start += len(b)
	f.Time = time.Unix(int64(r.uint32(b)), int64(r.uint32(b[4:]))*r.pcap.tick)
	f.Data, f.Link = b[size:len(b):len(b)], r.pcap.link
	f.Length = wireLength(length, f.Data)
	return nil
}

func frameTooLarge(size uint32) error {
	return fmt.Errorf("a frame claims %d bytes, over the limit of %d MiB: the file is damaged", size, MaxFrame>>20)
}

func appendPcapHeader(b []byte, link wire.Link, micro bool) []byte {
	// Readers built on libpcap refuse a larger snap length for most link types.
	const snapLength = 256 << 10
	magic := uint32(pcapNano)
	if micro {
		magic = pcapMicro
	}
	b = le.AppendUint16(le.AppendUint16(le.AppendUint32(b, magic), 2), 4)
	return le.AppendUint32(le.AppendUint32(le.AppendUint64(b, 0), snapLength), uint32(link))
}

func appendPcapRecord(b []byte, f *Frame, micro bool) []byte {
	fraction := f.Time.Nanosecond()
	if micro {
		fraction /= 1000
	}
	b = le.AppendUint32(le.AppendUint32(b, uint32(min(max(f.Time.Unix(), 0), 1<<32-1))), uint32(fraction))
	b = le.AppendUint32(le.AppendUint32(b, uint32(len(f.Data))), uint32(max(f.Length, len(f.Data))))
	return append(b, f.Data...)
}
