package capture

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

const (
	// windowSize keeps the bytes in the CPU's cache between the read and their use.
	windowSize = 256 << 10
	// maxZstdWindow is what `zstd --long` and `zstd --ultra -22` use.
	maxZstdWindow = 128 << 20
)

// source is a window on a capture's uncompressed bytes.
type source struct {
	in         io.Reader
	buf        []byte
	start, end int
	err        error // what in gave after buf[:end]
	beforeRead func()
}

// peek returns the next n bytes. It fails with io.EOF only where no byte is left.
func (s *source) peek(n int) ([]byte, error) {
	if s.end-s.start < n {
		if err := s.fill(n); err != nil {
			return nil, err
		}
	}
	return s.buf[s.start : s.start+n], nil
}

func (s *source) fill(n int) error {
	if s.beforeRead != nil {
		s.beforeRead()
	}
	left := s.buf[s.start:s.end]
	if n > len(s.buf) {
		s.buf = make([]byte, n+max(n/2, windowSize))
	}
	s.start, s.end = 0, copy(s.buf, left)
	for s.end < n && s.err == nil {
		var got int
		got, s.err = s.in.Read(s.buf[s.end:])
		s.end += got
	}
	switch {
	case s.end >= n:
		return nil
	case s.err == io.EOF && s.end > 0:
		return io.ErrUnexpectedEOF
	}
	return s.err
}

// skip steps over n bytes without keeping them.
func (s *source) skip(n int64) error {
	for n > 0 {
		if _, err := s.peek(1); err != nil {
			return midRecord(err)
		}
		step := min(n, int64(s.end-s.start))
		s.start += int(step)
		n -= step
	}
	return nil
}

// midRecord is for a read that the end of the file may not interrupt.
func midRecord(err error) error {
	if err == io.EOF {
		return io.ErrUnexpectedEOF
	}
	return err
}

// countingReader counts a file's own bytes, before decompression.
type countingReader struct {
	in    io.Reader
	count int64
}

func (c *countingReader) Read(p []byte) (int, error) {
	n, err := c.in.Read(p)
	c.count += int64(n)
	return n, err
}

// cancellableFile is for a file whose reads never wait long.
type cancellableFile struct {
	ctx  context.Context
	file io.Reader
}

func (c cancellableFile) Read(p []byte) (int, error) {
	if err := c.ctx.Err(); err != nil {
		return 0, err
	}
	return c.file.Read(p)
}

func (cancellableFile) Close() error { return nil }

// cancellablePipe leaves the waiting to a goroutine, since nothing interrupts a
// read of an inherited pipe.
func cancellablePipe(ctx context.Context, pipe io.Reader) io.ReadCloser {
	out, in := io.Pipe()
	stop := context.AfterFunc(ctx, func() { in.CloseWithError(ctx.Err()) })
	go func() {
		_, err := io.Copy(in, pipe)
		in.CloseWithError(err)
		stop()
	}()
	return out
}

// decompress undoes gzip or zstd, going by the first bytes, not the name.
func decompress(in io.Reader) (out io.Reader, release func(), err error) {
	buffered := bufio.NewReaderSize(in, 32<<10)
	head, err := buffered.Peek(4)
	if err != nil && err != io.EOF {
		return nil, nil, err
	}
	switch {
	case bytes.HasPrefix(head, []byte("\x1f\x8b")):
		z, err := gzip.NewReader(buffered)
		if err != nil {
			return nil, nil, fmt.Errorf("its gzip header is damaged: %w", err)
		}
		return z, func() {}, nil
	case string(head) == "\x28\xb5\x2f\xfd", isZstdSkippable(head):
		z, err := zstd.NewReader(buffered, zstd.WithDecoderConcurrency(1), zstd.WithDecoderLowmem(true),
			zstd.WithDecoderMaxWindow(maxZstdWindow), zstd.WithDecoderMaxMemory(maxZstdWindow))
		if err != nil {
			return nil, nil, err
		}
		return zstdReader{z}, z.Close, nil
	}
	return buffered, func() {}, nil
}

// isZstdSkippable knows the frame that pzstd puts first (RFC 8878 section 3.1.2).
func isZstdSkippable(head []byte) bool {
	return len(head) == 4 && head[0]&0xf0 == 0x50 && string(head[1:]) == "\x2a\x4d\x18"
}

// zstdReader gives the decoder's refusal of a large window a cure.
type zstdReader struct{ *zstd.Decoder }

func (z zstdReader) Read(p []byte) (int, error) {
	n, err := z.Decoder.Read(p)
	if errors.Is(err, zstd.ErrWindowSizeExceeded) || errors.Is(err, zstd.ErrDecoderSizeExceeded) {
		err = fmt.Errorf("its zstd window is over the limit of %d MiB: pipe it in from `zstd -dc --long=31`", maxZstdWindow>>20)
	}
	return n, err
}

// notCapture says what a file is instead, where its first bytes tell.
func notCapture(head []byte) error {
	const convert = ": convert it with `editcap -F pcapng`"
	for _, other := range []struct{ magic, is string }{
		{"\xfd7zX", "compressed with xz: pipe it in from `xz -dc`"},
		{"BZh", "compressed with bzip2: pipe it in from `bzip2 -dc`"},
		{"\x04\x22\x4d\x18", "compressed with lz4: pipe it in from `lz4 -dc`"},
		{"\x1f\x8b", "compressed twice: pipe it in from `gzip -dc`"},
		{"PK\x03\x04", "a zip archive: unpack it first"},
		{"snoo", "a snoop file" + convert},
		{"GMBU", "a Network Monitor file" + convert},
		{"XCP\x00", "a NetXRay file" + convert},
	} {
		if bytes.HasPrefix(head, []byte(other.magic)) {
			return fmt.Errorf("not a pcap or pcapng capture; it is %s", other.is)
		}
	}
	return fmt.Errorf("not a pcap or pcapng capture: it starts with the bytes %x", head)
}
