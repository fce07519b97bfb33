package capture

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"classifier/wire"
)

// layout builds files by hand, in one byte order.
type layout struct{ binary.ByteOrder }

var little, big = layout{binary.LittleEndian}, layout{binary.BigEndian}

// pack takes an int for 32 bits, and a string for its bytes.
func (l layout) pack(fields ...any) string {
	var b []byte
	for _, field := range fields {
		switch v := field.(type) {
		case int:
			field = uint32(v)
		case string:
			field = []byte(v)
		}
		b = must(binary.Append(b, l.ByteOrder, field))
	}
	return string(b)
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func padded(s string) string { return s + "\x00\x00\x00"[:-len(s)&3] }

func (l layout) pcap(magic, snapLength, link int) string {
	return l.pack(magic, uint16(2), uint16(4), 0, 0, snapLength, link)
}

func (l layout) block(kind int, fields ...any) string {
	body := padded(l.pack(fields...))
	return l.pack(kind, len(body)+12, body, len(body)+12)
}

func (l layout) section() string {
	return l.block(0x0a0d0d0a, 0x1a2b3c4d, uint16(1), uint16(0), int64(-1))
}

func (l layout) option(code uint16, value any) string {
	return padded(l.pack(code, uint16(len(l.pack(value))), value))
}

func (l layout) iface(link uint16, snapLength int, options ...string) string {
	return l.block(1, link, uint16(0), snapLength, strings.Join(options, ""))
}

func (l layout) enhanced(id, stamp int, data string) string {
	return l.block(6, id, stamp>>32, stamp, len(data), len(data), data)
}

func frame(seconds, nanoseconds int64, data string, length int, link wire.Link) Frame {
	return Frame{time.Unix(seconds, nanoseconds), []byte(data), length, link}
}

// readAll returns copies of the frames, and the error unless it is io.EOF.
func readAll(in io.Reader) (frames []Frame, err error) {
	r, err := NewReader(in, "x")
	if err != nil {
		return nil, err
	}
	defer r.Close()
	for {
		f, err := r.Next()
		if err == io.EOF {
			return frames, nil
		} else if err != nil {
			return frames, err
		}
		f.Data = append([]byte{}, f.Data...)
		frames = append(frames, f)
	}
}

func gzipped(s string) string {
	var b bytes.Buffer
	z := gzip.NewWriter(&b)
	must(z.Write([]byte(s)))
	must(0, z.Close())
	return b.String()
}

func zstded(s string) string {
	return string(must(zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1))).EncodeAll([]byte(s), nil))
}

type goodFile struct {
	why, file string
	want      []Frame
}

func goodFiles(l layout) []goodFile {
	other := map[layout]layout{little: big, big: little}[l]
	record, one := l.pack(7, 9, 3, 5, "abc"), []Frame{frame(7, 9000, "abc", 5, 1)}
	start := l.section() + l.iface(1, 0)
	return []goodFile{
		{"microseconds", l.pcap(0xa1b2c3d4, 65535, 1) + record, one},
		{"nanoseconds", l.pcap(0xa1b23c4d, 65535, 1) + record, []Frame{frame(7, 9, "abc", 5, 1)}},
		{"no frames", l.pcap(0xa1b2c3d4, 65535, 1), nil},
		{"FCS bits", l.pcap(0xa1b2c3d4, 65535, 0x24000001) + record, one},
		{"a snap length below the frame", l.pcap(0xa1b2c3d4, 2, 1) + record, one},
		{"a huge snap length", l.pcap(0xa1b2c3d4, 0xffffffff, 1) + record, one},
		{"modified", l.pcap(0xa1b2cd34, 65535, 1) + l.pack(7, 9, 3, 5, 1, 2, "abc"), one},
		{"version 2.2", l.pack(0xa1b2c3d4, uint16(2), uint16(2), 0, 0, 96, 1, 7, 9, 5, 3, "abc"), one},
		{"raw IP as 12", l.pcap(0xa1b2c3d4, 96, 12) + record, []Frame{frame(7, 9000, "abc", 5, 101)}},
		{"a length of 0, after 2038, an empty frame", l.pcap(0xa1b2c3d4, 96, 1) + l.pack(0x90000000, 0, 1, 0, "a", 1, 0, 0, 0),
			[]Frame{frame(0x90000000, 0, "a", 1, 1), frame(1, 0, "", 0, 1)}},

		{"a section alone", l.section(), nil},
		{"links and units", start + l.iface(14, 0, l.option(2, "tun"), l.option(9, byte(9))) + l.iface(113, 0, l.option(9, byte(0x8a))) +
			l.enhanced(1, 5e9+1, "a") + l.enhanced(0, 2e6+1, "bc") + l.enhanced(2, 3<<10|512, "def"),
			[]Frame{frame(5, 1, "a", 1, 101), frame(2, 1000, "bc", 2, 1), frame(3, 5e8, "def", 3, 113)}},
		{"picoseconds and an offset", l.section() + l.iface(1, 0, l.option(9, byte(12)), l.option(14, int64(-2))) + l.enhanced(0, 9e12+7000, "a"),
			[]Frame{frame(7, 7, "a", 1, 1)}},
		{"a time out of range", l.section() + l.iface(1, 0, l.option(9, byte(0))) + l.enhanced(0, -1, "a"),
			[]Frame{frame(maxSeconds, 0, "a", 1, 1)}},
		{"blocks to skip", l.section() + l.block(10, "secrets") + l.iface(1, 0) + l.block(0x40000bad, "x") + l.enhanced(0, 0, "a") + l.block(5, 0, 0, 0),
			[]Frame{frame(0, 0, "a", 1, 1)}},
		{"a section in the other order", start + l.enhanced(0, 0, "a") + other.section() + other.iface(0, 0) + other.enhanced(0, 1e6, "b"),
			[]Frame{frame(0, 0, "a", 1, 1), frame(1, 0, "b", 1, 0)}},
		{"obsolete and simple blocks", l.section() + l.iface(1, 6) + l.block(2, uint16(0), uint16(9), 0, 4_000_000, 2, 8, "ab") + l.block(3, 1, "c") + l.block(3, 90, "defghi"),
			[]Frame{frame(4, 0, "ab", 8, 1), frame(4, 0, "c", 1, 1), frame(4, 0, "defghi", 90, 1)}},
		{"a frame with options", start + l.block(6, 0, 0, 0, 1, 1, padded("a"), l.option(1, "note")), []Frame{frame(0, 0, "a", 1, 1)}},
		{"a length without its padding", start + l.pack(6, 33, 0, 0, 0, 1, 1, padded("a"), 33), []Frame{frame(0, 0, "a", 1, 1)}},
	}
}

func TestReadsEveryKindOfFile(t *testing.T) {
	for _, l := range []layout{little, big} {
		for _, c := range goodFiles(l) {
			half := len(c.file) / 2
			for how, in := range map[string]io.Reader{
				"plain":          strings.NewReader(c.file),
				"byte by byte":   iotest.OneByteReader(strings.NewReader(c.file)),
				"gzip, in parts": strings.NewReader(gzipped(c.file[:half]) + gzipped(c.file[half:])),
				"zstd":           strings.NewReader(zstded(c.file)),
				"pzstd":          strings.NewReader(little.pack(0x184d2a50, 4, 0) + zstded(c.file)),
			} {
				if got, err := readAll(in); err != nil || !reflect.DeepEqual(got, c.want) {
					t.Errorf("%s, %v, %s: got %v, %v; want %v", c.why, l, how, got, err, c.want)
				}
			}
		}
	}
}

func TestRefusals(t *testing.T) {
	l := little
	pcap, ng := l.pcap(0xa1b2c3d4, 96, 1)+l.pack(0, 0, 1, 1, "a"), l.section()+l.iface(1, 0)+l.enhanced(0, 0, "a")
	badSum := []byte(gzipped(pcap))
	badSum[len(badSum)-5] ^= 1
	for _, c := range []struct {
		file   string
		frames int
		want   string
	}{
		{"", 0, "x: not a pcap or pcapng capture: it is empty"},
		{"hi", 0, "starts with the bytes 6869"},
		{"version: 1\n", 0, "not a pcap or pcapng capture"},
		{"\n\r\r\nsome text, it seems", 0, "no byte-order mark"},
		{gzipped("some text"), 0, "not a pcap or pcapng capture"},
		{"\x1f\x8b\x00", 0, "gzip header"},
		{"\xfd7zXZ\x00", 0, "xz -dc"},
		{"snoop\x00\x00\x00", 0, "editcap"},
		{"\x28\xb5\x2f\xfd\x00\xa0\x01\x00\x00", 0, "window is over the limit"},
		{pcap[:20], 0, "cut off inside its header"},
		{l.pcap(0xa1b2c3d4, 96, 189), 0, "unknown link type 189 (USB)"},
		{l.section() + l.iface(147, 0), 0, "unknown link type 147:"},
		{l.pack(0xa1b2c3d4, uint16(3), uint16(0), 0, 0, 96, 1), 0, "pcap version 3.0"},
		{l.block(0x0a0d0d0a, 0x1a2b3c4d, uint16(2), uint16(0), int64(-1)), 0, "pcapng version 2.0"},
		{pcap + l.pack(0, 0, 0xfffffff0, 0), 1, "after frame 1: a frame claims 4294967280 bytes"},
		{string(badSum), 1, "checksum"},
		{ng + l.pack(6, 0xfffffff0, 0), 1, "over the limit"},
		{ng + l.pack(0xbad, 0xfffffff0, 0), 1, "cut off after frame 1"},
		{ng + l.pack(6, 0, 0), 1, "shorter than its own header"},
		{ng + l.pack(6, 12, 16), 1, "two lengths"},
		{ng + l.block(6, 0), 1, "too short for its type"},
		{ng + l.block(6, 0, 0, 0, 5, 5, "abcd"), 1, "shorter than the frame"},
		{ng + l.enhanced(1, 0, "a"), 1, "interface 1"},
		{ng + l.section() + l.enhanced(0, 0, "a"), 1, "interface 0"},
		{ng + l.iface(1, 0, l.option(9, byte(20))), 1, "time unit"},
		{ng + l.iface(1, 0, l.option(9, byte(0xc0))), 1, "time unit"},
		{ng + strings.Repeat(l.iface(1, 0), maxInterfaces), 1, "65536 interfaces"},
	} {
		got, err := readAll(strings.NewReader(c.file))
		if err == nil || !strings.Contains(err.Error(), c.want) || len(got) != c.frames {
			t.Errorf("got %d frames and %v; want %d and %q", len(got), err, c.frames, c.want)
		}
	}
}

func TestCutOffGivesAllThatCameBefore(t *testing.T) {
	l := little
	for _, c := range []struct{ header, record string }{
		{l.pcap(0xa1b2c3d4, 96, 1), l.pack(0, 0, 5, 5, "abcde")},
		{l.section() + l.iface(1, 0), l.enhanced(0, 0, "abcde")},
	} {
		file := c.header + strings.Repeat(c.record, 3)
		for n := range 3 * len(c.record) {
			got, err := readAll(strings.NewReader(file[:len(c.header)+n]))
			if len(got) != n/len(c.record) || errors.Is(err, ErrCutOff) != (n%len(c.record) != 0) {
				t.Errorf("%d bytes of records: %d frames and %v", n, len(got), err)
			}
		}
		long := c.header + strings.Repeat(c.record, 50_000)
		for _, packed := range []string{gzipped(long), zstded(long)} {
			if got, err := readAll(strings.NewReader(packed[:len(packed)-12])); len(got) < 25_000 || !errors.Is(err, ErrCutOff) {
				t.Errorf("compressed: %d frames and %v", len(got), err)
			}
		}
	}
}

func TestUnknownLinkBesideKnownOnesIsAWarning(t *testing.T) {
	l := little
	file := l.section() + l.iface(189, 0) + l.iface(192, 0) + l.enhanced(0, 0, "a") + l.enhanced(0, 0, "a") +
		l.enhanced(1, 0, l.pack(uint16(0), uint16(8), 187))
	r := must(NewReader(strings.NewReader(file), "x"))
	for range 3 {
		must(r.Next())
	}
	if w := r.Warnings(); len(w) != 2 || !strings.Contains(w[0], "189 (USB)") || !strings.Contains(w[1], "187") {
		t.Errorf("got %q", w)
	}
}

func TestOpenNamesTheFile(t *testing.T) {
	dir := t.TempDir()
	missing := filepath.Join(dir, "missing.pcap")
	if _, err := Open(missing); !errors.Is(err, os.ErrNotExist) || err.Error() != missing+": no such file or directory" {
		t.Errorf("got %v", err)
	}
	if _, err := Open(dir); err == nil || err.Error() != dir+": is a directory" {
		t.Errorf("got %v", err)
	}
}

func TestCancellingEndsAWaitOnAPipe(t *testing.T) {
	out, in, err := os.Pipe()
	must(0, err)
	defer out.Close()
	defer in.Close()
	must(in.WriteString(goodFiles(little)[0].file))
	ctx, cancel := context.WithCancel(t.Context())
	r := must(OpenContext(ctx, fmt.Sprintf("/dev/fd/%d", out.Fd())))
	defer r.Close()
	must(r.Next())
	r.BeforeRead(cancel)
	if _, err := r.Next(); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

// repeated is a file of any length that takes no memory.
type repeated struct {
	part string
	at   int
}

func (r *repeated) Read(p []byte) (int, error) {
	n := copy(p, r.part[r.at:])
	r.at = (r.at + n) % len(r.part)
	return n, nil
}

func TestMemoryIsFlat(t *testing.T) {
	l := little
	for _, c := range []struct{ header, part string }{
		{l.pcap(0xa1b2c3d4, 96, 1), l.pack(0, 0, 1000, 1000, strings.Repeat("x", 1000))},
		{"", l.section() + l.iface(1, 0) + l.block(4, "names") + l.enhanced(0, 0, strings.Repeat("x", 1000))},
	} {
		r := must(NewReader(io.MultiReader(strings.NewReader(c.header), &repeated{part: c.part}), "x"))
		if n := testing.AllocsPerRun(2, func() {
			for range 5000 {
				must(r.Next())
			}
		}); n != 0 {
			t.Errorf("%v allocations", n)
		}
	}

	const huge = 200 << 20
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	got, err := readAll(io.MultiReader(
		strings.NewReader(l.section()+l.iface(1, 0)+l.pack(0xbad, huge)),
		io.LimitReader(&repeated{part: strings.Repeat("x", 1<<16)}, huge-8),
		strings.NewReader(l.enhanced(0, 0, "a"))))
	runtime.ReadMemStats(&after)
	if used := after.TotalAlloc - before.TotalAlloc; len(got) != 1 || err != nil || used > huge/20 {
		t.Errorf("past a huge block: %d frames, %v, %d bytes allocated", len(got), err, used)
	}
}

func TestFramesLastUntilBeforeRead(t *testing.T) {
	var file bytes.Buffer
	w, want := NewPcapngWriter(&file), variedFrames(1)
	for _, f := range want {
		must(0, w.Write(f))
	}
	must(0, w.Close())
	r := must(NewReader(&file, "x"))
	var held []Frame
	checked, reads := 0, 0
	r.BeforeRead(func() {
		if len(held) > 0 && !reflect.DeepEqual(held, want[checked:checked+len(held)]) {
			t.Fatalf("frames from %d on have changed", checked)
		}
		held, checked, reads = nil, checked+len(held), reads+1
	})
	for f, err := r.Next(); err == nil; f, err = r.Next() {
		held = append(held, f)
	}
	if checked != len(want) || reads < 3 {
		t.Errorf("%d of %d frames checked, in %d reads", checked, len(want), reads)
	}
}

// variedFrames has every alignment, a frame larger than the reader's window, and
// time that steps back.
func variedFrames(link wire.Link) []Frame {
	var frames []Frame
	for i := range 1200 {
		frames = append(frames, frame(1.7e9+int64(i%7), int64(i)*1001, strings.Repeat(string(rune('a'+i%26)), i+1), i+1+i%3, link))
	}
	return slices.Insert(frames, 600, frame(1.7e9, 0, strings.Repeat("z", windowSize), windowSize, link))
}

func TestReadsWhatGopacketWrites(t *testing.T) {
	var pcap, ng bytes.Buffer
	pw, nw := pcapgo.NewWriterNanos(&pcap), must(pcapgo.NewNgWriter(&ng, layers.LinkTypeLinuxSLL))
	must(0, pw.WriteFileHeader(1<<18, layers.LinkTypeLinuxSLL))
	want := variedFrames(wire.LinkCooked)
	for _, f := range want {
		info := gopacket.CaptureInfo{Timestamp: f.Time, CaptureLength: len(f.Data), Length: f.Length}
		must(0, errors.Join(pw.WritePacket(info, f.Data), nw.WritePacket(info, f.Data)))
	}
	must(0, nw.Flush())
	for _, file := range []io.Reader{&pcap, &ng} {
		if got, err := readAll(file); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%d frames, %v, or they differ", len(got), err)
		}
	}
}

func FuzzReader(f *testing.F) {
	for _, c := range append(goodFiles(little), goodFiles(big)...) {
		f.Add([]byte(c.file))
	}
	f.Add([]byte(gzipped(goodFiles(big)[0].file)))
	f.Add([]byte(zstded(goodFiles(big)[0].file)))
	f.Fuzz(func(t *testing.T, file []byte) {
		r, err := NewReader(bytes.NewReader(file), "x")
		if err != nil {
			return
		}
		defer r.Close()
		for range 1000 {
			f, err := r.Next()
			if err != nil {
				return
			}
			if f.Length < len(f.Data) || len(f.Data) > MaxFrame || f.Time.UnixNano() < 0 {
				t.Fatalf("%d of %d bytes at %v", len(f.Data), f.Length, f.Time)
			}
		}
	})
}
