package capture

import (
	"errors"
	"fmt"
	"io"
	"math/bits"
	"slices"
	"time"

	"classifier/wire"
)

// A pcapng file is blocks, in the byte order of the section header before them:
//
//	type | total length | body, padded to 4 bytes | total length
const (
	blockSection   = 0x0a0d0d0a
	blockInterface = 1
	blockObsolete  = 2 // the packet block of the first drafts
	blockSimple    = 3
	blockEnhanced  = 6

	byteOrderMagic = 0x1a2b3c4d
	blockOverhead  = 12

	optionEnd        = 0
	optionComment    = 1
	optionName       = 2
	optionResolution = 9
	optionOffset     = 14

	// maxBlock bounds the blocks that are read. One that is skipped may have any size.
	maxBlock      = MaxFrame + 1<<20
	maxInterfaces = 1 << 16
	// maxSeconds keeps a time in nanoseconds within an int64.
	maxSeconds = 9_000_000_000
)

type ngSection struct {
	interfaces []ngInterface
	last       time.Time // for simple packet blocks, which have no time
}

type ngInterface struct {
	link       wire.Link
	snapLength uint32
	perSecond  uint64 // units of its timestamps
	offset     int64  // seconds to add to them
}

// readNGHeader reads up to the first packet, so that the interfaces are known.
func (r *Reader) readNGHeader() error {
	r.ng.last = time.Unix(0, 0)
	kind, size, err := r.blockHeader()
	if err == nil {
		err = r.otherBlock(kind, size)
	}
	if err != nil {
		return err
	}
	if _, _, err := r.seekPacket(); err != nil && err != io.EOF {
		r.fail(err)
	}
	if all := r.ng.interfaces; len(all) > 0 && !slices.ContainsFunc(all, func(i ngInterface) bool { return i.link.Known() }) {
		return unknownLink(all[0].link)
	}
	return nil
}

// blockHeader looks at the next block without taking it.
func (r *Reader) blockHeader() (kind uint32, size int64, err error) {
	b, err := r.src.peek(blockOverhead)
	if err != nil {
		return 0, 0, err
	}
	if kind = r.uint32(b); kind == blockSection {
		if r.bigEndian = le.Uint32(b[8:]) != byteOrderMagic; r.uint32(b[8:]) != byteOrderMagic {
			return 0, 0, errors.New("not a pcapng section: it has no byte-order mark")
		}
	}
	// Some writers leave the padding out of the length.
	if size = (int64(r.uint32(b[4:])) + 3) &^ 3; size < blockOverhead {
		return 0, 0, damagedBlock("is shorter than its own header")
	}
	return kind, size, nil
}

func damagedBlock(how string) error {
	return fmt.Errorf("a block %s: the file is damaged", how)
}

// body takes a block, and returns what lies between its two lengths.
func (r *Reader) body(size int64, least int) ([]byte, error) {
	if size > maxBlock {
		return nil, damagedBlock(fmt.Sprintf("claims %d bytes, over the limit of %d MiB", size, maxBlock>>20))
	}
	b, err := r.src.peek(int(size))
	switch {
	case err != nil:
		return nil, err
	case (int64(r.uint32(b[size-4:]))+3)&^3 != size:
		return nil, damagedBlock("has two lengths that differ")
	case len(b)-blockOverhead < least:
		return nil, damagedBlock("is too short for its type")
	}
	r.src.start += len(b)
	return b[8 : size-4], nil
}

// seekPacket takes all blocks before the next packet.
func (r *Reader) seekPacket() (kind uint32, size int64, err error) {
	for {
		kind, size, err = r.blockHeader()
		if err != nil || kind == blockEnhanced || kind == blockSimple || kind == blockObsolete {
			return kind, size, err
		}
		if err := r.otherBlock(kind, size); err != nil {
			return 0, 0, err
		}
	}
}

func (r *Reader) otherBlock(kind uint32, size int64) error {
	switch kind {
	case blockSection:
		b, err := r.body(size, 16)
		if err != nil {
			return err
		}
		if major := r.uint16(b[4:]); major != 1 {
			return fmt.Errorf("unknown pcapng version %d.%d", major, r.uint16(b[6:]))
		}
		r.ng.interfaces = r.ng.interfaces[:0]
		return nil
	case blockInterface:
		b, err := r.body(size, 8)
		if err != nil {
			return err
		}
		return r.addInterface(b)
	}
	return r.src.skip(size)
}

func (r *Reader) addInterface(b []byte) error {
	if len(r.ng.interfaces) == maxInterfaces {
		return fmt.Errorf("a section has more than the limit of %d interfaces", maxInterfaces)
	}
	in := ngInterface{link: linkOf(r.uint16(b)), snapLength: r.uint32(b[4:]), perSecond: 1e6}
	for b = b[8:]; len(b) >= 4; {
		code, size := r.uint16(b), int(r.uint16(b[2:]))
		if code == optionEnd || 4+size > len(b) {
			break
		}
		switch value := b[4 : 4+size]; {
		case code == optionResolution && size == 1:
			if in.perSecond = unitsPerSecond(value[0]); in.perSecond == 0 {
				return damagedBlock("gives an interface a time unit too small to count in")
			}
		case code == optionOffset && size == 8:
			offset := le.Uint64(value)
			if r.bigEndian {
				offset = bits.ReverseBytes64(offset)
			}
			in.offset = min(max(int64(offset), -maxSeconds), maxSeconds)
		}
		b = b[4+(size+3)&^3:]
	}
	r.ng.interfaces = append(r.ng.interfaces, in)
	return nil
}

// unitsPerSecond reads if_tsresol. It returns 0 where 64 bits are too few.
func unitsPerSecond(resolution byte) uint64 {
	if resolution&0x80 != 0 {
		return 1 << (resolution & 0x7f)
	}
	if resolution > 19 {
		return 0
	}
	units := uint64(1)
	for range resolution {
		units *= 10
	}
	return units
}

func (in *ngInterface) time(stamp uint64) time.Time {
	hi, lo := bits.Mul64(stamp%in.perSecond, 1e9)
	nanoseconds, _ := bits.Div64(hi, lo, in.perSecond)
	seconds := int64(min(stamp/in.perSecond, 2*maxSeconds)) + in.offset
	return time.Unix(min(max(seconds, 0), maxSeconds), int64(nanoseconds))
}

func (r *Reader) nextNG(f *Frame) error {
	kind, size, err := r.seekPacket()
	if err != nil {
		return err
	}
	header := 20 // interface | time (8) | captured length | original length
	if kind == blockSimple {
		header = 4 // original length
	}
	b, err := r.body(size, header)
	if err != nil {
		return err
	}
	var id uint32
	switch kind {
	case blockEnhanced:
		id = r.uint32(b)
	case blockObsolete:
		id = uint32(r.uint16(b))
	}
	if id >= uint32(len(r.ng.interfaces)) {
		return damagedBlock(fmt.Sprintf("has a frame of interface %d, which was never described", id))
	}
	in, data, length := &r.ng.interfaces[id], b[header:], r.uint32(b[header-4:])
	captured := min(length, uint32(len(data)))
	if kind != blockSimple {
		captured = r.uint32(b[12:])
		r.ng.last = in.time(uint64(r.uint32(b[4:]))<<32 | uint64(r.uint32(b[8:])))
	} else if in.snapLength != 0 {
		captured = min(captured, in.snapLength)
	}
	switch {
	case captured > MaxFrame:
		return frameTooLarge(captured)
	case int(captured) > len(data):
		return damagedBlock("is shorter than the frame that it holds")
	}
	f.Time, f.Data, f.Link = r.ng.last, data[:captured:captured], in.link
	f.Length = wireLength(length, f.Data)
	return nil
}

// endBlock finishes the block that starts at b[start].
func endBlock(b []byte, start int) []byte {
	size := uint32(len(b) - start + 4)
	le.PutUint32(b[start+4:], size)
	return le.AppendUint32(b, size)
}

func beginBlock(b []byte, kind uint32) []byte { return le.AppendUint64(b, uint64(kind)) }

func appendPadding(b []byte, size int) []byte { return append(b, "\x00\x00\x00"[:-size&3]...) }

func appendOption(b []byte, code uint16, value string) []byte {
	value = value[:min(len(value), 0xffff)]
	b = le.AppendUint16(le.AppendUint16(b, code), uint16(len(value)))
	return appendPadding(append(b, value...), len(value))
}

func appendSection(b []byte) []byte {
	const version, unknownLength = 1, 1<<64 - 1
	start := len(b)
	b = le.AppendUint32(le.AppendUint32(beginBlock(b, blockSection), byteOrderMagic), version)
	return endBlock(le.AppendUint64(b, unknownLength), start)
}

func appendInterface(b []byte, link wire.Link, name string) []byte {
	const nanoseconds = "\x09"
	start := len(b)
	b = le.AppendUint64(beginBlock(b, blockInterface), uint64(link)) // and no snap length
	if name != "" {
		b = appendOption(b, optionName, name)
	}
	b = appendOption(b, optionResolution, nanoseconds)
	return endBlock(appendOption(b, optionEnd, ""), start)
}

func appendEnhanced(b []byte, f *Frame, id uint32, comment string) []byte {
	start := len(b)
	stamp := uint64(min(max(f.Time.Unix(), 0), maxSeconds))*1e9 + uint64(f.Time.Nanosecond())
	b = le.AppendUint32(beginBlock(b, blockEnhanced), id)
	b = le.AppendUint32(le.AppendUint32(b, uint32(stamp>>32)), uint32(stamp))
	b = le.AppendUint32(le.AppendUint32(b, uint32(len(f.Data))), uint32(max(f.Length, len(f.Data))))
	b = appendPadding(append(b, f.Data...), len(f.Data))
	if comment != "" {
		b = appendOption(appendOption(b, optionComment, comment), optionEnd, "")
	}
	return endBlock(b, start)
}
