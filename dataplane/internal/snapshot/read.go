package snapshot

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
)

// Reader reads a flow file, as far as it is sound.
type Reader struct {
	Header
	// Time is that of the last sound block, in Unix milliseconds.
	Time int64
	// Damage says why the rest of the file cannot be read, or is nil. It is no damage
	// that a journal ends within a block, since a crash may cut a write short.
	Damage error

	file   *io.SectionReader
	blocks []int64 // where those with records begin
	buf    []byte
}

// Open checks a file whose magic and version are right. It fails only if the header is damaged.
func Open(file *io.SectionReader) (*Reader, error) {
	r := &Reader{file: file, buf: make([]byte, blockHeaderSize+maxBlockSize+crc32.Size)}
	header := r.buf[:headerSize]
	if _, err := file.ReadAt(header, 0); err != nil || !sound(header) {
		return nil, errors.New("it is damaged: the checksum of its header is wrong")
	}
	rest := header[len(Magic)+4:]
	r.Header = Header{Secret: [32]byte(rest), Stopped: rest[32] == 1, AppVersion: rest[33]}
	for at := int64(headerSize); ; {
		records, time, err := r.readBlock(at)
		switch {
		case errors.Is(err, io.EOF) && !r.Stopped:
			return r, nil
		case errors.Is(err, io.EOF):
			err = errors.New("it is cut short")
		}
		if err != nil {
			r.Damage = fmt.Errorf("it is damaged from byte %d on: %w", at, err)
			return r, nil
		}
		if r.Time = time; len(records) > 0 {
			r.blocks = append(r.blocks, at)
		} else if r.Stopped {
			return r, nil
		}
		at += int64(blockHeaderSize + len(records) + crc32.Size)
	}
}

// sound reports whether bytes end with their checksum.
func sound(b []byte) bool {
	body := len(b) - crc32.Size
	return crc32.Checksum(b[:body], castagnoli) == be.Uint32(b[body:])
}

func (r *Reader) readBlock(at int64) (records []byte, time int64, err error) {
	if _, err := r.file.ReadAt(r.buf[:blockHeaderSize], at); err != nil {
		return nil, 0, err
	}
	size := be.Uint32(r.buf)
	if size > maxBlockSize {
		return nil, 0, errors.New("a block has an impossible size")
	}
	block := r.buf[:blockHeaderSize+size+crc32.Size]
	if n, err := r.file.ReadAt(block, at); n < len(block) {
		return nil, 0, err
	}
	if !sound(block) {
		return nil, 0, errors.New("a checksum is wrong")
	}
	return block[blockHeaderSize:][:size], int64(be.Uint64(block[4:])), nil
}

// Flows visits each flow that has not ended. A journal's come newest first. What visit is
// given is valid until it returns.
func (r *Reader) Flows(visit func(*Flow) error) error {
	blocks := slices.Clone(r.blocks)
	if !r.Stopped {
		slices.Reverse(blocks)
	}
	seen := map[uint64]uint64{} // a bit for each slot
	var flows []Flow
	for _, at := range blocks {
		records, _, err := r.readBlock(at)
		if err != nil {
			return err
		}
		var ok bool
		if flows, ok = decodeBlock(flows[:0], records); !ok {
			return fmt.Errorf("the block at byte %d makes no sense", at)
		}
		for i := range flows {
			f := &flows[i]
			if !r.Stopped {
				f = &flows[len(flows)-1-i]
				word, bit := seen[f.Slot/64], uint64(1)<<(f.Slot%64)
				if word&bit != 0 {
					continue
				}
				seen[f.Slot/64] = word | bit
			}
			if f.Profile == nil {
				continue
			}
			if err := visit(f); err != nil {
				return err
			}
		}
	}
	return nil
}

func decodeBlock(flows []Flow, records []byte) (_ []Flow, ok bool) {
	in := fields{rest: records}
	profiles := []*Profile{nil}
	var slot uint64
	var started int64
	for len(in.rest) > 0 {
		slot += uint64(in.signed())
		number := in.number()
		if number == uint64(len(profiles)) {
			profiles = append(profiles, in.profile())
		} else if number > uint64(len(profiles)) {
			return nil, false
		}
		flows = append(flows, Flow{Slot: slot, Profile: profiles[number]})
		if f := &flows[len(flows)-1]; f.Profile != nil {
			in.flow(f, started)
			started = f.Started
		}
	}
	return flows, !in.bad
}

// fields reads the fields of records. After a bad one it is empty, and gives zeros.
type fields struct {
	rest []byte
	bad  bool
}

func (in *fields) fail() { in.rest, in.bad = nil, true }

var zeros [16]byte

// bytes returns the next n bytes. If they may not be there, n is at most 16.
func (in *fields) bytes(n int) []byte {
	if n > len(in.rest) {
		in.fail()
		return zeros[:n]
	}
	b := in.rest[:n]
	in.rest = in.rest[n:]
	return b
}

func (in *fields) number() uint64 {
	n, size := binary.Uvarint(in.rest)
	if size <= 0 {
		in.fail()
		return 0
	}
	in.rest = in.rest[size:]
	return n
}

func (in *fields) signed() int64 {
	n := in.number()
	return int64(n>>1) ^ -int64(n&1)
}

func (in *fields) name() []byte {
	size := in.number()
	if size > uint64(min(len(in.rest), maxName)) {
		in.fail()
		return nil
	}
	return in.bytes(int(size))
}

func (in *fields) profile() *Profile {
	p := &Profile{
		Sort: uint8(in.number()), State: uint8(in.number()), Flags: Flags(in.number()), Timeout: uint32(in.number()),
		VLAN: uint16(in.number()), InnerVLAN: uint16(in.number()),
	}
	for _, name := range p.names() {
		*name = string(in.name())
	}
	if p.Sort < Tuple || p.Sort > Association {
		in.fail()
	}
	return p
}

func (in *fields) flow(f *Flow, before int64) {
	flags := f.Profile.Flags
	start := flags.addressStart()
	copy(f.Src[start:], in.bytes(16-start))
	copy(f.Dst[start:], in.bytes(16-start))
	f.SrcPort, f.DstPort = be.Uint16(in.bytes(2)), be.Uint16(in.bytes(2))
	if f.Profile.Sort != Tuple {
		f.ID = be.Uint64(in.bytes(8))
	}
	for i := range f.Traffic {
		f.Traffic[i] = in.number()
	}
	f.Started = before + in.signed()
	f.Last = f.Started + in.signed()
	if flags&Active == 0 {
		f.Expires = f.Last + in.signed()
	}
	if flags&HasDeclared != 0 {
		f.Declared = [2]uint32{be.Uint32(in.bytes(4)), be.Uint32(in.bytes(4))}
	}
	if flags&HasMemory != 0 {
		f.Memory = be.Uint64(in.bytes(8))
	}
	if flags&HasHop != 0 {
		f.HopMAC = [6]byte(in.bytes(6))
	}
	if flags&HasNames != 0 {
		f.ServerName, f.ALPN = in.name(), in.name()
	}
}
