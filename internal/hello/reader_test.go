package hello

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"classifier/internal/hello/hellotest"
)

type client = hellotest.Client

var crypto = hellotest.Crypto

// answers feeds one connection, and gives for each datagram "-" if the hello is
// incomplete, "!" if it is unreadable, or the name and how many datagrams it covers.
func answers(r *Reader, connection uint64, datagrams ...[]byte) string {
	var all []string
	for _, d := range datagrams {
		switch status, names := r.Read(connection, d, 0); status {
		case Incomplete:
			all = append(all, "-")
		case Unreadable:
			all = append(all, "!")
		case Complete:
			all = append(all, fmt.Sprintf("%s/%d", names.ServerNameString(), r.Covered()))
		}
	}
	return strings.Join(all, " ")
}

func list(datagrams ...[]byte) [][]byte { return datagrams }

// handshakePacket is a version 1 packet that only the endpoints can read.
var handshakePacket = append([]byte("\xe0\x00\x00\x00\x01\x01x\x00\x20"), make([]byte, 32)...)

type readerCase struct {
	why, want string
	datagrams [][]byte
}

func readerCases() []readerCase {
	a := client{ServerName: "a.test", ALPN: []string{"h3"}, ID: []byte("first id")}
	b := client{ServerName: "b.test", ALPN: []string{"h3"}, ID: []byte("other id")}
	with := func(c client, change func(*client)) client { change(&c); return c }
	long := func(c *client) { c.PostQuantum = true }
	hello, a2, b2 := a.Hello(), with(a, long).Initials(), with(b, long).Initials()
	forged := with(a, func(c *client) { c.ServerName = "b.test" }).Hello()
	cut := bytes.Index(hello, []byte("test")) // inside the name
	whole, head, tail := a.Packet(0, crypto(0, hello)), a.Packet(0, crypto(0, hello[:cut])), a.Packet(1, crypto(cut, hello[cut:]))
	answered := with(a, func(c *client) { c.ServerID = []byte("the server's") })
	retried := with(a, func(c *client) { c.ID, c.Token = []byte("from the retry"), make([]byte, 100) })
	oneHello := func(c client, more ...[]byte) [][]byte { return list(c.Packet(0, crypto(0, c.Hello(more...)))) }
	name := func(entries ...string) []byte {
		var all []byte
		for _, entry := range entries {
			all = slices.Concat(all, []byte{0}, hellotest.Vector([]byte(entry)))
		}
		return hellotest.Extension(0, hellotest.Vector(all))
	}
	damaged := slices.Clone(whole)
	damaged[50] ^= 1

	cases := []readerCase{
		{"capitals and a final dot", "a.test/1", hellotest.Initials("A.Test.")},
		{"no name", "/1", hellotest.Initials("")},
		{"bytes that a terminal would obey", `\027[2j\032\255\092/1`, hellotest.Initials("\x1b[2J \xff\\")},
		{"post-quantum", "- a.test/2", a2},
		{"post-quantum, backwards", "- a.test/2", list(a2[1], a2[0])},
		{"a duplicate", "- - a.test/3", list(a2[0], a2[0], a2[1])},
		{"cut inside the name", "- a.test/2", list(head, tail)},
		{"over 1,500 bytes", "a.test/1", with(a, func(c *client) { c.Padding, c.DatagramSize = 7000, 9000 }).Initials()},
		{"other frames first", "a.test/1", list(a.Packet(7, []byte{0, 0, 1, 2, 5, 0, 1, 0, 1, 1, 3, 0x40, 9, 0, 0, 0, 1, 2, 3}, make([]byte, 21), crypto(0, hello)))},
		{"two Initials in a datagram", "a.test/1", list(slices.Concat(tail, head))},
		{"other packets behind", "a.test/1", list(slices.Concat(whole, handshakePacket, []byte("\x40short")))},
		{"another packet in front", "a.test/1", list(slices.Concat(handshakePacket, whole))},
		{"zeros behind", "a.test/1", list(slices.Concat(whole, make([]byte, 900)))},
		{"a Retry", "a.test/1 a.test/1", list(whole, retried.Initials()[0])},
		{"a Retry before the hello is whole", "- a.test/1", list(head, retried.Initials()[0])},
		{"a changed ID in the hello", "- a.test/2", list(head, answered.Packet(1, crypto(cut, hello[cut:])))},
		{"an acknowledgement, then a retransmission", "a.test/1 a.test/1 a.test/1", list(whole, answered.Ack(1), tail)},
		{"a close", "a.test/1 a.test/1", list(whole, answered.Packet(1, []byte("\x1c\x0a\x00\x03bye")))},
		{"a change to version 2", "a.test/1 a.test/1", list(whole, with(answered, func(c *client) { c.Version = Version2 }).Ack(1))},
		{"a new connection, then the old one's acknowledgement", "a.test/1 b.test/1 a.test/1", list(whole, b.Initials()[0], answered.Ack(1))},
		{"two connections at once", "- - a.test/1 b.test/1 a.test/1", list(a2[0], b2[0], a2[1], b2[1], a2[0])},
		{"half a hello ahead of a whole one", "- a.test/1", list(b2[0], whole)},
		{"a second hello after a HelloRetryRequest", "a.test/1 - a.test/2",
			list(whole, answered.Packet(1, crypto(len(hello), hello[:cut])), answered.Packet(2, crypto(len(hello)+cut, hello[cut:])))},
		{"Encrypted Client Hello", "a.test/1", oneHello(a, hellotest.Extension(0xfe0d, name("inner.test")))},
		{"junk between the pieces", "- ! a.test/1", list(head, damaged, tail)},

		{"a second hello with another name", "a.test/1 !", list(whole, answered.Packet(1, crypto(len(hello), forged)))},
		{"a third hello", "!", list(a.Packet(0, crypto(0, slices.Repeat(hello, 3))))},
		{"an overlap that differs", "- ! !", list(head, a.Packet(1, crypto(0, forged[:cut])), tail)},
		{"an overlap that differs, in one packet", "!", list(a.Packet(0, crypto(0, hello), crypto(cut-2, []byte("b"))))},
		{"a retransmission that differs", "a.test/1 ! a.test/1", list(whole, a.Packet(1, crypto(0, forged)), whole)},
		{"two connections in a datagram", "!", list(slices.Concat(whole, b.Initials()[0]))},
		{"a damaged Initial behind a sound one", "!", list(slices.Concat(whole, damaged))},
		{"too many packets", "!", list(slices.Concat(slices.Repeat(handshakePacket, maxCoalesced), whole))},
		{"the name twice", "!", oneHello(a, name("b.test"))},
		{"two names in the list", "!", oneHello(client{}, name("a.test", "b.test"))},
		{"an empty name", "!", oneHello(client{}, name(""))},
		{"a zero in the name", "!", hellotest.Initials("b.test\x00.a.test")},
		{"a name too long", "!", hellotest.Initials(strings.Repeat("a", MaxServerName+1))},
		{"ALPN twice", "!", oneHello(a, hellotest.Extension(16, hellotest.Vector([]byte("\x02h2"))))},
		{"ALPN too long", "!", hellotest.Initials("a.test", strings.Repeat("a", 200), strings.Repeat("b", 54))},
		{"an extension past the end", "!", oneHello(a, []byte{0, 21, 0, 1})},
		{"a ServerHello", "!", list(a.Packet(0, crypto(0, []byte{2, 0, 0, 40})))},
		{"a hello too long", "!", list(a.Packet(0, crypto(0, []byte{1, 0, 0x80, 0})))},
		{"an offset too far", "!", list(a.Packet(0, crypto(MaxHello, []byte{1})))},
		{"a STREAM frame", "!", list(a.Packet(0, crypto(0, hello), []byte{8, 0}))},
		{"an ACK without end", "!", list(a.Packet(0, crypto(0, hello), []byte{2, 0, 0, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff}))},
		{"cut short", "!", list(whole[:len(whole)-1])},
		{"an acknowledgement alone", "!", list(answered.Ack(1))},
	}
	for _, version := range []uint32{Version1, Version2, Draft29, Draft29 + 3, draft33, Draft34} {
		cases = append(cases, readerCase{fmt.Sprintf("version %x", version), "a.test/1", with(a, func(c *client) { c.Version = version }).Initials()})
	}
	return cases
}

func TestReader(t *testing.T) {
	for _, c := range readerCases() {
		before := slices.Concat(c.datagrams...)
		if got := answers(NewReader(Limits{}), 1, c.datagrams...); got != c.want {
			t.Errorf("%s: got %q, want %q", c.why, got, c.want)
		}
		if !bytes.Equal(before, slices.Concat(c.datagrams...)) {
			t.Errorf("%s: a datagram was changed", c.why)
		}
		if slices.ContainsFunc(c.datagrams, func(d []byte) bool { return !IsInitial(d) }) {
			t.Errorf("%s: IsInitial missed a datagram", c.why)
		}
	}
}

func TestIsInitialRefusesOtherPackets(t *testing.T) {
	for _, p := range []string{
		"", "\x40\x00\x00\x00\x01\x00\x00", "\xf0\x00\x00\x00\x01\x00\x00", "\xc0\x6b\x33\x43\xcf\x00\x00", "\xc0\xff\x00\x00\x1c\x00\x00",
		"\xc0\xff\x00\x00\x23\x00\x00", "\xc0\x00\x00\x00\x01\x15\x00", string(handshakePacket), string(handshakePacket[:20]),
	} {
		if IsInitial([]byte(p)) {
			t.Errorf("%x is an Initial", p)
		}
	}
}

// The hello must be complete exactly when a plain array of flags says so.
func TestShuffledAndOverlappingFrames(t *testing.T) {
	random, r := rand.New(rand.NewPCG(1, 2)), NewReader(Limits{})
	for connection := range uint64(200) {
		c := client{ServerName: "a.test", Padding: random.IntN(5000), ID: []byte("some id!")}
		hello := c.Hello()
		have := make([]bool, len(hello))
		for number := uint32(0); slices.Contains(have, false); number++ {
			var frames [][]byte
			for range 1 + random.IntN(8) {
				at := random.IntN(len(hello)+200) - 200
				from, to := max(at, 0), min(max(at+1+random.IntN(400), 0), len(hello))
				frames = append(frames, crypto(from, hello[from:to]))
				for i := from; i < to; i++ {
					have[i] = true
				}
			}
			want := "-"
			if !slices.Contains(have, false) {
				want = fmt.Sprint("a.test/", number+1)
			}
			if got := answers(r, connection, c.Packet(number, frames...)); got != want {
				t.Fatalf("connection %d, packet %d: got %q, want %q", connection, number, got, want)
			}
		}
		at := random.IntN(len(hello))
		if got := answers(r, connection, c.Packet(0, crypto(at, []byte{^hello[at]}))); got != "!" {
			t.Fatalf("connection %d: a change at %d gave %q", connection, at, got)
		}
	}
}

func TestManyConnectionsFromOneSocket(t *testing.T) {
	r := NewReader(Limits{})
	for _, acknowledge := range []bool{false, true} {
		for i := range 100 {
			c := client{ServerName: fmt.Sprint("host", i), SourceID: []byte{byte(i)}}
			datagram := c.Initials()[0]
			if c.ServerID = []byte("server"); acknowledge {
				datagram = c.Ack(1)
			}
			if got := answers(r, 1, datagram); got != c.ServerName+"/1" {
				t.Fatalf("%s: got %q", c.ServerName, got)
			}
		}
	}
	if r.Forget(1); r.Memory() != 0 || len(r.table.byKey)+len(r.table.latest) != 0 {
		t.Errorf("%d bytes are left after Forget", r.Memory())
	}
}

func TestSilentConnectionsExpire(t *testing.T) {
	r, pieces := NewReader(Limits{}), client{PostQuantum: true}.Initials()
	r.Read(1, pieces[0], 0)
	r.Read(2, pieces[0], 0)
	if status, _ := r.Read(1, pieces[1], int64(lifetime)); status != Complete {
		t.Errorf("in time: %v", status)
	}
	if status, _ := r.Read(2, pieces[1], int64(lifetime+time.Second)); status != Incomplete {
		t.Errorf("too late: %v", status)
	}
}

func heapInUse() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

func TestFloodsStayWithinTheirMemory(t *testing.T) {
	const memory = 4 << 20
	c := client{ServerName: "a.test", PostQuantum: true, ID: []byte("first id")}
	pieces := c.Initials()
	ack := client{ID: c.ID, ServerID: []byte("server")}.Ack(2)
	junk := slices.Clone(pieces[0])
	junk[100] ^= 1
	for _, flood := range []struct {
		why, named, unfinished string
		datagram               []byte
	}{
		{"junk", "a.test/1", "a.test/2", junk},
		{"far offsets", "a.test/1", "a.test/2", c.Packet(0, crypto(MaxHello-1, []byte{1}))},
		{"pings", "a.test/1", "-", c.Packet(0, []byte{1})},
		{"unfinished hellos", "a.test/1", "-", pieces[0]},
		{"whole hellos", "!", "a.test/2", hellotest.Initials("b.test")[0]},
	} {
		before, r := heapInUse(), NewReader(Limits{Memory: memory})
		answers(r, 1, pieces...)
		answers(r, 2, pieces[0])
		for connection := range uint64(10000) {
			r.Read(3+connection, flood.datagram, 0)
		}
		// The slack is for the allocator's rounding and the Reader's own buffers.
		if grown := heapInUse() - before; r.Memory() > memory || grown > r.Memory()*5/4+64<<10 {
			t.Errorf("%s: the heap grew by %d bytes, and the Reader counts %d", flood.why, grown, r.Memory())
		}
		if named, unfinished := answers(r, 1, ack), answers(r, 2, pieces[1]); named != flood.named || unfinished != flood.unfinished {
			t.Errorf("%s: got %q and %q, want %q and %q", flood.why, named, unfinished, flood.named, flood.unfinished)
		}
	}
}

func TestNames(t *testing.T) {
	_, got := NewReader(Limits{}).Read(1, hellotest.Initials("WWW.a.test", "h3", "\x0a\x0a", "doq")[0], 0)
	if want, _ := NewNames("www.a.test.", "h3", "\x0a\x0a", "doq"); *got != want {
		t.Errorf("got %q", got.ServerName())
	}
	if list := got.ALPNStrings(); !slices.Equal(list, []string{"h3", `\010\010`, "doq"}) {
		t.Errorf("got %q", list)
	}
	doq, h := []byte("doq"), []byte("h")
	if n := testing.AllocsPerRun(5, func() {
		if !got.Offers(doq) || got.Offers(h) {
			t.Error("Offers is wrong")
		}
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
	if _, ok := NewNames("a.test", ""); ok {
		t.Error("an empty protocol was accepted")
	}
}

func FuzzDatagram(f *testing.F) {
	for _, c := range readerCases() {
		f.Add(c.datagrams[0], c.datagrams[len(c.datagrams)-1])
	}
	f.Fuzz(func(t *testing.T, first, second []byte) {
		r := NewReader(Limits{})
		for _, d := range list(first, second) {
			if status, _ := r.Read(1, slices.Clip(d), 0); status != Unreadable && !IsInitial(d) {
				t.Errorf("%v, but not an Initial", status)
			}
		}
	})
}

// FuzzFrames gets behind the encryption. Whichever packet comes first, two that
// both end as Complete must agree on the names.
func FuzzFrames(f *testing.F) {
	c := client{ServerName: "a.test", ALPN: []string{"h3"}, ID: []byte("first id")}
	hello := c.Hello()
	f.Add(crypto(0, hello[:90]), crypto(80, hello[80:]))
	f.Add(crypto(0, hello), slices.Concat([]byte{3, 0, 0, 0, 0, 0, 0, 0, 0x1c, 0, 0, 0}, crypto(len(hello), hello)))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		packets, seen := list(c.Packet(0, first), c.Packet(1, second)), map[Names]bool{}
		for i := range packets {
			r := NewReader(Limits{})
			r.Read(1, packets[i], 0)
			if status, names := r.Read(1, packets[1-i], 0); status == Complete {
				seen[*names] = true
			}
		}
		if len(seen) > 1 {
			t.Error("the order of the packets changed the names")
		}
	})
}

// Each hello is a new connection's, so that no key is used twice in a row.
func BenchmarkHellos(b *testing.B) {
	for _, kind := range []string{"classical", "post-quantum", "junk"} {
		b.Run(kind, func(b *testing.B) {
			hellos, want := make([][][]byte, 1024), Complete
			for i := range hellos {
				hellos[i] = client{ServerName: fmt.Sprintf("host%d.example.com", i), ALPN: []string{"h3"}, PostQuantum: kind == "post-quantum"}.Initials()
				if kind == "junk" {
					hellos[i][0][100] ^= 1
					want = Unreadable
				}
			}
			r, status := NewReader(Limits{}), Incomplete
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				for _, d := range hellos[i%len(hellos)] {
					status, _ = r.Read(uint64(i), d, int64(i))
				}
				if status != want {
					b.Fatal(status)
				}
			}
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "hellos/s")
		})
	}
}
