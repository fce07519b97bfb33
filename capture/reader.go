package capture

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/bits"
	"os"

	"classifier/wire"
)

// ErrCutOff is wrapped by the error of a file that ends inside a frame or a
// block. Every frame before that has been returned.
var ErrCutOff = errors.New("the file is cut off")

var le = binary.LittleEndian

// Reader reads a pcap or pcapng capture, which gzip or zstd may have compressed.
// Its memory does not grow with the file.
type Reader struct {
	name      string
	closeFile func() error
	size      int64
	raw       countingReader
	release   func()
	src       source
	err       error // sticky
	frames    uint64
	links     linkNotes
	clock     clockNotes

	bigEndian bool
	isNG      bool
	pcap      pcapFile
	ng        ngSection
}

// Open opens a capture file, or standard input if path is "-".
func Open(path string) (*Reader, error) { return OpenContext(context.Background(), path) }

// OpenContext is Open for a reader that fails with ctx's error once that is
// done, even while it waits on a pipe.
func OpenContext(ctx context.Context, path string) (*Reader, error) {
	file, name, closeFile := os.Stdin, "standard input", func() error { return nil }
	if path != "-" {
		var err error
		if file, err = os.Open(path); err != nil {
			return nil, fileError(path, err)
		}
		name, closeFile = path, file.Close
	}
	var size int64
	var in io.ReadCloser = cancellableFile{ctx, file}
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
		size = info.Size()
	} else {
		in = cancellablePipe(ctx, file)
	}
	closeAll := func() error { return cmp.Or(in.Close(), closeFile()) }
	r, err := NewReader(in, name)
	if err != nil {
		return nil, cmp.Or(err, closeAll())
	}
	r.size, r.closeFile = size, closeAll
	return r, nil
}

// fileError names the file once, and not the system call.
func fileError(name string, err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return fmt.Errorf("%s: %w", name, err)
}

// NewReader reads a capture from in. Its errors start with name.
func NewReader(in io.Reader, name string) (*Reader, error) {
	r := &Reader{name: name, raw: countingReader{in: in}}
	var err error
	if r.src.in, r.release, err = decompress(&r.raw); err != nil {
		return nil, fileError(name, err)
	}
	if err := r.readHeader(); err != nil {
		r.release()
		return nil, fileError(name, err)
	}
	return r, nil
}

func (r *Reader) readHeader() error {
	magic, err := r.src.peek(4)
	switch {
	case err == io.EOF:
		return errors.New("not a pcap or pcapng capture: it is empty")
	case err == io.ErrUnexpectedEOF && r.src.end > 0:
		return notCapture(r.src.buf[:r.src.end])
	case err == nil && le.Uint32(magic) == blockSection:
		r.isNG = true
		err = r.readNGHeader()
	case err == nil:
		err = r.readPcapHeader(magic)
	}
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("%w inside its header", ErrCutOff)
	}
	return err
}

// Next returns the next frame, or io.EOF after the last. Its Data is valid
// until the next call; but see BeforeRead. Its Time lies between the years 1970
// and 2255, and may be earlier than that of the frame before.
func (r *Reader) Next() (f Frame, err error) {
	if r.err != nil {
		return f, r.err
	}
	if r.isNG {
		err = r.nextNG(&f)
	} else {
		err = r.nextPcap(&f)
	}
	if err != nil {
		r.fail(err)
		return Frame{}, r.err
	}
	r.frames++
	if f.Link != wire.LinkEthernet {
		r.links.note(&f)
	}
	r.clock.note(r.frames, f.Time.Unix())
	return f, nil
}

func (r *Reader) fail(err error) {
	where := fmt.Sprintf("after frame %d", r.frames)
	if r.frames == 0 {
		where = "before its first frame"
	}
	switch {
	case err == io.EOF:
		r.err = err
	case errors.Is(err, io.ErrUnexpectedEOF):
		r.err = fmt.Errorf("%s: %w %s", r.name, ErrCutOff, where)
	default:
		r.err = fileError(r.name+": cannot read on "+where, err)
	}
}

// BeforeRead has Next call f each time before it reads more of the file, which
// may block. The Data of all frames so far stays valid until f returns.
func (r *Reader) BeforeRead(f func()) { r.src.beforeRead = f }

// Name returns the file's path, or "standard input".
func (r *Reader) Name() string { return r.name }

// Progress returns how many of the file's bytes have been read, and its size,
// which is 0 for a pipe.
func (r *Reader) Progress() (read, size int64) { return r.raw.count, r.size }

// Warnings says which of the frames so far wire cannot read: those of unknown link
// types, and encrypted Wi-Fi. A file with no link type that can be read is refused
// when it is opened.
func (r *Reader) Warnings() []string { return r.named(r.links.warnings()) }

// ClockWarnings is for a caller that runs on the capture's clock. It says whether
// a frame that is stamped far ahead has stopped that clock.
func (r *Reader) ClockWarnings() []string { return r.named(r.clock.warnings()) }

func (r *Reader) named(warnings []string) []string {
	for i, warning := range warnings {
		warnings[i] = r.name + ": " + warning
	}
	return warnings
}

// Close releases the reader, and closes the file if Open opened one.
func (r *Reader) Close() error {
	r.release()
	r.err = fileError(r.name, fs.ErrClosed)
	if r.closeFile == nil {
		return nil
	}
	return r.closeFile()
}

func (r *Reader) uint16(b []byte) uint16 {
	if r.bigEndian {
		return bits.ReverseBytes16(le.Uint16(b))
	}
	return le.Uint16(b)
}

func (r *Reader) uint32(b []byte) uint32 {
	if r.bigEndian {
		return bits.ReverseBytes32(le.Uint32(b))
	}
	return le.Uint32(b)
}

// wireLength mends an original length that is less than what was captured.
func wireLength(length uint32, data []byte) int {
	return max(int(min(length, 1<<31-1)), len(data))
}
