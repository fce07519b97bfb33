package snapshot

import (
	"encoding/binary"
	"hash/crc32"
	"io"
)

// Writer writes a flow file. It keeps its first error, and writes nothing after it.
type Writer struct {
	out io.Writer
	err error

	block    []byte
	profiles map[Profile]uint64
	slot     uint64
	started  int64
}

// NewWriter begins a file.
func NewWriter(out io.Writer, h Header) *Writer {
	w := &Writer{out: out, block: make([]byte, blockHeaderSize, maxBlockSize), profiles: map[Profile]uint64{}}
	b := append(be.AppendUint32([]byte(Magic), Version), h.Secret[:]...)
	if b = append(b, 0, h.AppVersion); h.Stopped {
		b[len(b)-2] = 1
	}
	w.write(b)
	return w
}

func (w *Writer) write(b []byte) {
	if w.err == nil {
		_, w.err = w.out.Write(be.AppendUint32(b, crc32.Checksum(b, castagnoli)))
	}
}

// Add adds a record, at a time in Unix milliseconds.
func (w *Writer) Add(f *Flow, now int64) {
	w.block, w.slot = binary.AppendVarint(w.block, int64(f.Slot-w.slot)), f.Slot
	if f.Profile == nil {
		w.block = append(w.block, 0)
	} else {
		w.block = w.appendFlow(w.appendProfile(w.block, f.Profile), f)
	}
	if len(w.block) >= blockSize {
		_ = w.Flush(now) // the caller's own Flush returns the error
	}
}

// Pending reports whether some records have not been written yet.
func (w *Writer) Pending() bool { return len(w.block) > blockHeaderSize }

// Flush writes a block, even an empty one, and returns the first error so far.
func (w *Writer) Flush(now int64) error {
	be.PutUint32(w.block, uint32(len(w.block)-blockHeaderSize))
	be.PutUint64(w.block[4:], uint64(now))
	w.write(w.block)
	w.block, w.slot, w.started = w.block[:blockHeaderSize], 0, 0
	clear(w.profiles)
	return w.err
}

func (w *Writer) appendProfile(b []byte, p *Profile) []byte {
	if number, ok := w.profiles[*p]; ok {
		return binary.AppendUvarint(b, number)
	}
	number := uint64(len(w.profiles) + 1)
	w.profiles[*p] = number
	for _, n := range [...]uint64{number, uint64(p.Sort), uint64(p.State), uint64(p.Flags), uint64(p.Timeout), uint64(p.VLAN), uint64(p.InnerVLAN)} {
		b = binary.AppendUvarint(b, n)
	}
	for _, name := range p.names() {
		b = appendName(b, *name)
	}
	return b
}

func appendName[T string | []byte](b []byte, name T) []byte {
	name = name[:min(len(name), maxName)]
	return append(binary.AppendUvarint(b, uint64(len(name))), name...)
}

func (w *Writer) appendFlow(b []byte, f *Flow) []byte {
	flags := f.Profile.Flags
	b = append(append(b, f.Src[flags.addressStart():]...), f.Dst[flags.addressStart():]...)
	b = be.AppendUint16(be.AppendUint16(b, f.SrcPort), f.DstPort)
	if f.Profile.Sort != Tuple {
		b = be.AppendUint64(b, f.ID)
	}
	for _, n := range f.Traffic {
		b = binary.AppendUvarint(b, n)
	}
	b = binary.AppendVarint(binary.AppendVarint(b, f.Started-w.started), f.Last-f.Started)
	w.started = f.Started
	if flags&Active == 0 {
		b = binary.AppendVarint(b, f.Expires-f.Last)
	}
	if flags&HasDeclared != 0 {
		b = be.AppendUint32(be.AppendUint32(b, f.Declared[0]), f.Declared[1])
	}
	if flags&HasMemory != 0 {
		b = be.AppendUint64(b, f.Memory)
	}
	if flags&HasHop != 0 {
		b = append(b, f.HopMAC[:]...)
	}
	if flags&HasNames != 0 {
		b = appendName(appendName(b, f.ServerName), f.ALPN)
	}
	return b
}
