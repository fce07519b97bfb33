package capture

import (
	"cmp"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"strings"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"classifier/wire"
)

// Writer writes a pcap or pcapng capture. It buffers: Flush or Close it. After
// an error it writes nothing more.
type Writer struct {
	name    string
	out     io.Writer
	closers []io.Closer // outermost first
	buf     []byte
	err     error

	isNG       bool
	interfaces map[writtenInterface]uint32

	// A pcap file's header waits for the first frame, whose link type it takes.
	started bool
	link    wire.Link
	micro   bool
}

type writtenInterface struct {
	name string
	link wire.Link
}

// Create makes a capture file with times in nanoseconds: pcapng if its name
// ends in .pcapng, else pcap. A further .gz or .zst compresses it. The path "-"
// is standard output.
func Create(path string) (*Writer, error) {
	w := &Writer{name: "standard output", out: os.Stdout, link: wire.LinkEthernet}
	if path == "-" {
		return w, nil
	}
	file, err := os.Create(path)
	if err != nil {
		return nil, fileError(path, err)
	}
	w.name, w.out, w.closers = path, file, []io.Closer{file}
	name := strings.ToLower(path)
	var compressor io.WriteCloser
	switch filepath.Ext(name) {
	case ".gz":
		compressor = gzip.NewWriter(file)
	case ".zst", ".zstd":
		if compressor, err = zstd.NewWriter(file, zstd.WithEncoderConcurrency(1)); err != nil {
			return nil, cmp.Or(file.Close(), err)
		}
	}
	if compressor != nil {
		w.out, w.closers = compressor, []io.Closer{compressor, file}
		name = strings.TrimSuffix(name, filepath.Ext(name))
	}
	if filepath.Ext(name) == ".pcapng" {
		w.startNG()
	}
	return w, nil
}

// CreateFor is Create for frames from r. The file takes r's link type and, from
// pcap, its time unit. Where r has several link types, which pcap cannot hold,
// the file is pcapng whatever its name.
func CreateFor(path string, r *Reader) (*Writer, error) {
	w, err := Create(path)
	if err != nil {
		return nil, err
	}
	if !r.isNG {
		w.link, w.micro = r.pcap.link, r.pcap.tick != 1
	}
	for i, in := range r.ng.interfaces {
		if i == 0 {
			w.link = in.link
		} else if in.link != w.link && !w.isNG {
			w.startNG()
		}
	}
	return w, nil
}

// CreateFromSpec is Create for the frames of s. A pcap file has its times in
// microseconds if that loses nothing, because pktgen and other programs cannot
// read nanoseconds.
func CreateFromSpec(path string, s Spec) (*Writer, error) {
	s, err := s.settled()
	if err != nil {
		return nil, err
	}
	w, err := Create(path)
	if err != nil {
		return nil, err
	}
	w.micro = s.Start.Nanosecond()%1000 == 0 && math.Mod(1e9/s.Rate, 1000) == 0
	return w, nil
}

// NewPcapngWriter writes pcapng to out, which Close leaves open.
func NewPcapngWriter(out io.Writer) *Writer {
	w := &Writer{name: "capture", out: out, link: wire.LinkEthernet}
	w.startNG()
	return w
}

func (w *Writer) startNG() {
	w.isNG, w.interfaces = true, map[writtenInterface]uint32{}
	w.buf = appendSection(w.buf)
}

// Write adds a frame. A Length of 0 means that Data is the whole frame.
func (w *Writer) Write(f Frame) error { return w.WriteComment(f, "", "") }

// WriteComment adds a frame with the name of its interface and a comment, either
// of which may be empty. Only pcapng keeps them.
func (w *Writer) WriteComment(f Frame, interfaceName, comment string) error {
	switch {
	case w.err != nil:
		return w.err
	case len(f.Data) > MaxFrame:
		return fmt.Errorf("%s: a frame of %d bytes is over the limit of %d MiB", w.name, len(f.Data), MaxFrame>>20)
	case w.isNG:
		id := w.interfaceID(writtenInterface{interfaceName, f.Link})
		w.buf = appendEnhanced(w.buf, &f, id, comment)
	default:
		w.startPcap(f.Link)
		if f.Link != w.link {
			return fmt.Errorf("%s: pcap cannot mix link types %d and %d: end the name in .pcapng", w.name, w.link, f.Link)
		}
		w.buf = appendPcapRecord(w.buf, &f, w.micro)
	}
	if len(w.buf) < windowSize {
		return nil
	}
	return w.Flush()
}

func (w *Writer) interfaceID(in writtenInterface) uint32 {
	id, ok := w.interfaces[in]
	if !ok {
		id = uint32(len(w.interfaces))
		w.interfaces[in] = id
		w.buf = appendInterface(w.buf, in.link, in.name)
	}
	return id
}

func (w *Writer) startPcap(link wire.Link) {
	if !w.started {
		w.started, w.link = true, link
		w.buf = appendPcapHeader(w.buf, link, w.micro)
	}
}

// Flush writes out what is buffered.
func (w *Writer) Flush() error {
	if w.err == nil && len(w.buf) > 0 {
		if _, err := w.out.Write(w.buf); err != nil {
			w.err = fileError(w.name, err)
		}
		w.buf = w.buf[:0]
	}
	return w.err
}

// Close finishes the capture, which is valid even with no frames, and closes
// the file if Create made one.
func (w *Writer) Close() error {
	if !w.isNG {
		w.startPcap(w.link)
	} else if len(w.interfaces) == 0 { // libpcap refuses a file without one
		w.interfaceID(writtenInterface{link: w.link})
	}
	err := w.Flush()
	for _, c := range w.closers {
		if closeErr := c.Close(); closeErr != nil && err == nil {
			err = fileError(w.name, closeErr)
		}
	}
	w.closers, w.err = nil, fileError(w.name, fs.ErrClosed)
	return err
}
