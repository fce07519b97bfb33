package capture

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/pcapgo"

	"classifier/wire"
)

func writeAll(w *Writer, frames []Frame) {
	for _, f := range frames {
		must(0, w.Write(f))
	}
	must(0, w.Close())
}

func TestTheNameChoosesTheFormat(t *testing.T) {
	for name, magic := range map[string]string{
		"a.pcap": "\x4d\x3c\xb2\xa1", "a": "\x4d\x3c\xb2\xa1", "a.PCAPNG": "\n\r\r\n",
		"a.pcap.gz": "\x1f\x8b", "a.pcapng.zst": "\x28\xb5\x2f\xfd",
	} {
		for _, want := range [][]Frame{variedFrames(wire.LinkRaw), nil} {
			path := filepath.Join(t.TempDir(), name)
			writeAll(must(Create(path)), want)
			file := must(os.ReadFile(path))
			got, err := readAll(bytes.NewReader(file))
			if err != nil || !reflect.DeepEqual(got, want) || !bytes.HasPrefix(file, []byte(magic)) {
				t.Errorf("%s: starts %x, has %d of %d frames, %v", name, file[:4], len(got), len(want), err)
			}
		}
	}
}

func TestGopacketReadsWhatIsWritten(t *testing.T) {
	want := variedFrames(wire.LinkEthernet)
	for name, open := range map[string]func(io.Reader) gopacket.PacketDataSource{
		"a.pcap": func(r io.Reader) gopacket.PacketDataSource { return must(pcapgo.NewReader(r)) },
		"a.pcapng": func(r io.Reader) gopacket.PacketDataSource {
			return must(pcapgo.NewNgReader(r, pcapgo.NgReaderOptions{}))
		},
	} {
		path := filepath.Join(t.TempDir(), name)
		writeAll(must(Create(path)), want)
		r := open(bytes.NewReader(must(os.ReadFile(path))))
		for i, f := range want {
			data, info, err := r.ReadPacketData()
			if err != nil || !bytes.Equal(data, f.Data) || info.Length != f.Length || !info.Timestamp.Equal(f.Time) {
				t.Fatalf("%s, frame %d: %+v, %v", name, i, info, err)
			}
		}
	}
}

func TestCommentsAndInterfaceNames(t *testing.T) {
	var file bytes.Buffer
	w, names := NewPcapngWriter(&file), []string{"lan", "wan", "lan"}
	for _, name := range names {
		must(0, w.WriteComment(frame(1, 2, "abc", 3, 1), name, "from "+name))
	}
	must(0, w.Flush())
	r := must(pcapgo.NewNgReader(&file, pcapgo.NgReaderOptions{}))
	for _, name := range names {
		_, info, options, err := r.ReadPacketDataWithOptions()
		if err != nil || must(r.Interface(info.InterfaceIndex)).Name != name || !reflect.DeepEqual(options.Comments, []string{"from " + name}) {
			t.Errorf("%s: %+v, %+v, %v", name, info, options, err)
		}
	}
	if r.NInterfaces() != 2 {
		t.Errorf("%d interfaces", r.NInterfaces())
	}
}

func TestCreateForFollowsItsInput(t *testing.T) {
	l := little
	header := l.pcap(0xa1b2c3d4, 1<<18, 113)
	mixed := l.section() + l.iface(1, 0) + l.iface(101, 0) + l.enhanced(0, 1, "a") + l.enhanced(1, 2, "b")
	for _, input := range []string{header, header + l.pack(7, 9, 3, 5, "abc"), mixed} {
		path := filepath.Join(t.TempDir(), "out.pcap")
		want := must(readAll(strings.NewReader(input)))
		writeAll(must(CreateFor(path, must(NewReader(strings.NewReader(input), "x")))), want)
		file := must(os.ReadFile(path))
		if got := must(readAll(bytes.NewReader(file))); !reflect.DeepEqual(got, want) || input != mixed && string(file) != input {
			t.Errorf("%x became %x", input, file)
		}
	}
}

func TestMadeUpTrafficHasMicrosecondsWhereTheyLoseNothing(t *testing.T) {
	const micro, nano = "\xd4\xc3\xb2\xa1", "\x4d\x3c\xb2\xa1"
	for _, c := range []struct {
		spec  Spec
		magic string
	}{
		{Spec{}, micro},
		{Spec{Rate: 0.001}, micro},
		{Spec{Rate: 250_000}, micro},
		{Spec{Rate: 3}, nano},
		{Spec{Rate: 2e6}, nano},
		{Spec{Start: time.Unix(1, 1)}, nano},
	} {
		c.spec.Packets = 50
		var want []Frame
		for f := range must(c.spec.Frames()) {
			f.Data = bytes.Clone(f.Data)
			want = append(want, f)
		}
		path := filepath.Join(t.TempDir(), "a.pcap")
		writeAll(must(CreateFromSpec(path, c.spec)), want)
		file := must(os.ReadFile(path))
		sameTimes := slices.EqualFunc(must(readAll(bytes.NewReader(file))), want, func(a, b Frame) bool { return a.Time.Equal(b.Time) })
		if !sameTimes || !bytes.HasPrefix(file, []byte(c.magic)) {
			t.Errorf("%+v: starts %x, want %x; the times were kept: %t", c.spec, file[:4], c.magic, sameTimes)
		}
	}
}

func TestWriteErrors(t *testing.T) {
	w := must(Create(filepath.Join(t.TempDir(), "a.pcap")))
	defer w.Close()
	must(0, w.Write(frame(0, 0, "a", 1, wire.LinkRaw)))
	if err := w.Write(frame(0, 0, "a", 1, wire.LinkEthernet)); err == nil || !strings.Contains(err.Error(), ".pcapng") {
		t.Errorf("a second link type: %v", err)
	}
	if err := w.Write(Frame{Data: make([]byte, MaxFrame+1), Link: wire.LinkRaw}); err == nil {
		t.Error("wrote a frame that cannot be read back")
	}
	if err := must(Create("/dev/full")).Close(); err == nil || err.Error() != "/dev/full: no space left on device" {
		t.Errorf("a full disk: %v", err)
	}
}
