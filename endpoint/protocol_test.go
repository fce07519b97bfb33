package endpoint

import (
	"encoding/hex"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"classifier/wire"
)

var (
	client = netip.MustParseAddrPort("192.0.2.1:50000")
	server = netip.MustParseAddrPort("192.0.2.2:1402")
	epoch  = time.Unix(1e9, 0)
)

func unhex(t *testing.T, s string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func newResponder(t testing.TB, protocol Protocol, change func(*EchoConfig)) responder {
	c := DefaultEchoConfig()
	if c.Protocol = protocol; change != nil {
		change(&c)
	}
	r, err := c.responder([]uint16{server.Port()})
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// step is a payload in hex, the answer to it, and part of what is reported.
type step struct{ in, out, says string }

func play(t *testing.T, react func(datagram) reaction, steps ...step) {
	t.Helper()
	for i, s := range steps {
		r := react(datagram{remote: client, payload: unhex(t, s.in)})
		var out string
		for _, d := range r.send {
			out += hex.EncodeToString(d.payload)
		}
		says := fmt.Sprint(r.events)
		if out != strings.ReplaceAll(s.out, " ", "") || !strings.Contains(says, s.says) || (s.says == "") != (r.events == nil) {
			t.Errorf("step %d: answered %q and said %s; want %q and %q", i+1, out, says, s.out, s.says)
		}
	}
}

func at(now time.Time, r responder) func(datagram) reaction {
	return func(d datagram) reaction { return r.answer(now, d) }
}

// The figure in section 3 of the SPUD draft.
func TestTubeStates(t *testing.T) {
	for state, want := range map[tubeState]string{ // on data, open, close, ack, and on sending open
		tubeUnknown:  "resuming running unknown resuming opening",
		tubeOpening:  "resuming opening unknown running opening",
		tubeResuming: "resuming running unknown running opening",
		tubeRunning:  "running running unknown running running",
	} {
		if got := fmt.Sprint(state.received(0), state.received(1), state.received(2), state.received(3), state.sentOpen()); got != want {
			t.Errorf("%s: got %s, want %s", state, got, want)
		}
	}
}

const (
	tube1  = "d80000d8 0000000000000001"
	tube2  = "d80000d8 0000000000000002"
	mtuMap = "a1 636d7475 190578"
	hiMap  = "a1 00 426869"
)

func TestSPUDResponder(t *testing.T) {
	r := newResponder(t, SPUD, func(c *EchoConfig) { c.MaxTubes = 1 })
	play(t, at(epoch, r),
		step{tube1 + "30" + mtuMap, "", "unknown tube"},
		step{tube1 + "41", "", "not SPUD"},
		step{tube1 + "40", tube1 + "c0", "opened"},
		step{tube1 + "40", tube1 + "c0", ""},
		step{tube1 + "00" + hiMap, tube1 + "00" + hiMap, ""},
		step{tube1 + "00 a100 820102", tube1 + "00 a100 820102", ""},
		step{tube1 + "10" + mtuMap, "", "path declaration: the MTU is 1400 bytes"},
		step{tube1 + "20" + mtuMap, "", "application declaration: the MTU"},
		step{tube1 + "30" + mtuMap, tube1 + "10" + mtuMap, "reflected"},
		step{tube1 + "90", "", "with the command close"},
		step{tube2 + "40", tube2 + "80", "--max-tubes"},
		step{tube2 + "40 a100 5818" + strings.Repeat("00", 24), tube2 + "80 a1 656572726f72 a1 612a 6e" + hex.EncodeToString([]byte("too many tubes")), "--max-tubes"},
		step{tube1 + "80 a1 656572726f72 a1 612a 631b5b48", "", `error: \x1b[H`},
		step{tube2 + "00" + hiMap, tube2 + "c0" + hiMap, "resumed"},
		step{tube2 + "40", tube2 + "c0", "opened"},
	)
	play(t, at(epoch.Add(tubeLifetime), r), step{tube1 + "40", tube1 + "c0", "opened"})
}

func TestSPUDInitiator(t *testing.T) {
	i := newSPUDInitiator(&ProbeConfig{AddressPath: true})
	i.tube = 1
	const cookieMap = "a1 66636f6f6b6965 4107"
	expect := func(command string) {
		t.Helper()
		if _, details := i.request(1, newBody(0, 1, MinSize)); details.Command != command {
			t.Errorf("sent %s, want %s", details.Command, command)
		}
	}
	expect("open")
	play(t, i.receive,
		step{tube2 + "c0", "", "for tube 0000000000000002"},
		step{tube1 + "10 a1 677761726e696e67 a1 612a 626e6f", "", "path declaration: warning: no"})
	expect("open")
	if r := i.receive(datagram{payload: unhex(t, tube1+"c0")}); r.reply == nil || r.reply.Seq != 1 {
		t.Errorf("a bare ack is no answer: %+v", r)
	}
	expect("data")
	play(t, i.receive,
		step{tube1 + "30" + mtuMap, tube1 + "10" + mtuMap, "reflected"},
		step{tube1 + "10" + cookieMap, tube1 + "20" + cookieMap, "cookie 07"},
		step{tube1 + "10" + cookieMap, "", "cookie 07"},
		step{tube1 + "c0 a100 54" + hex.EncodeToString(newBody(0, 2, MinSize).answer()), tube1 + "40", "resumed"},
		step{tube1 + "80 a1 656572726f72 a1 612a 626e6f", "", "closed the tube: error: no"})
	if i.farewell() != nil {
		t.Error("a closed tube is closed again")
	}
	expect("open")
}

func TestPLUS(t *testing.T) {
	play(t, at(epoch, newResponder(t, PLUS, nil)),
		step{"d80000d8 123456 05 6869", "2b69b6 05 6869", ""},
		step{"d80000d8 123456 45 6869", "", "X bit"},
		step{"d80000d8 123456 80", "", "reset association 123456"},
		step{"2b69b6 00 68696869", "", "not PLUS"})
	i := &plusInitiator{token: 0x123456, previous: 0x123456}
	play(t, i.receive,
		step{"2b69b7 80", "", "Indicator 2b69b7, not 2b69b6"},
		step{"2b69b6 c0", "", "X bit"},
		step{"2b69", "", "too few"})
	if got := hex.EncodeToString(i.farewell()); got != "d80000d812345680" {
		t.Errorf("farewell is %s", got)
	}
	play(t, i.receive, step{"2b69b6 80", "", "reset association 123456"})
	d, details := i.request(1, newBody(0, 1, MinSize))
	if details.Token == "123456" || wire.SPUD(d.payload).WellFormed(len(d.payload)) {
		t.Errorf("after a reset it sent %x", d.payload)
	}
}

func TestMagicResponder(t *testing.T) {
	const gue = "ffd871a2 217431f9"
	private, other := fmt.Sprintf("%x", wire.NewMagic(57344)), fmt.Sprintf("%x", wire.NewMagic(1))
	ping, pong := hex.EncodeToString(newBody(0, 1, MinSize)), hex.EncodeToString(newBody(0, 1, MinSize).answer())
	two := func(c *EchoConfig) { c.MagicTypes = []uint16{6080, 57344} }
	play(t, at(epoch, newResponder(t, Magic, two)),
		step{gue + "6869", gue + "6869", ""},
		step{private, private, ""},
		step{other, "", "magic type 1,"},
		step{"ffd871a2 217431f8", "", "without a magic number"})
	play(t, at(epoch, newResponder(t, Magic, func(c *EchoConfig) { two(c); c.MagicOptional = true })),
		step{gue, gue, ""},
		step{other, other, ""},
		step{gue + ping, gue + pong, ""},
		step{other + ping, other + ping, ""},
		step{other + pong, other + pong, ""},
		step{"6869", "6869", ""},
		step{pong, "", "another echo"})
}

func TestTwoEchoesDoNotTalk(t *testing.T) {
	for _, port := range []uint16{7, server.Port()} {
		d := datagram{remote: netip.AddrPortFrom(client.Addr(), port), payload: []byte("hi")}
		if r := newResponder(t, Options, nil).answer(epoch, d); r.send != nil {
			t.Errorf("answered port %d", port)
		}
	}
}

func TestOptionsResponder(t *testing.T) {
	ask := func(area []byte) reaction {
		d := datagram{remote: client, payload: newBody(0, 1, MinSize), surplus: wire.Surplus{Area: area, PayloadSize: MinSize, UDPChecksum: 1}}
		return newResponder(t, Options, nil).answer(epoch, d)
	}
	if r := ask([]byte{2, 0xff, 1}); len(r.send) != 1 || r.send[0].surplus.Area != nil || !strings.Contains(fmt.Sprint(r.events), "bad-checksum") {
		t.Errorf("a bad checksum: %+v", r)
	}
	if r := ask(wire.AppendOptions(nil, wire.DialectRFC9868, MinSize, wire.Option{Kind: 200})); r.send != nil {
		t.Errorf("an unsafe option: %+v", r)
	}
}

func TestProbeConfigMistakes(t *testing.T) {
	for want, change := range map[string]func(*ProbeConfig){
		"--protocol":         func(c *ProbeConfig) { c.Protocol = "quic" },
		"--size 3":           func(c *ProbeConfig) { c.Size = 3 },
		"--interval":         func(c *ProbeConfig) { c.Interval = 0 },
		"--tflags":           func(c *ProbeConfig) { c.TFlags = 64 },
		"padding":            func(c *ProbeConfig) { c.Protocol, c.Options = Options, []wire.Option{{Kind: 1}} },
		"cannot hold 1 byte": func(c *ProbeConfig) { c.Protocol, c.Options = Options, []wire.Option{{Kind: 4, Data: []byte{1}}} },
	} {
		c := DefaultProbeConfig()
		change(&c)
		if err := c.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// FuzzReceive gives one datagram to both halves of every protocol.
func FuzzReceive(f *testing.F) {
	b := newBody(0, 1, MinSize)
	f.Add(spudPacket(1, wire.SPUDData, wire.SPUDReflection, map[any]any{"cookie": []byte{1}}), []byte{})
	f.Add(spudPacket(1, wire.SPUDOpen, wire.SPUDNone, map[any]any{0: []byte(b)}), []byte{})
	f.Add(append(wire.AppendPLUSInitiator(nil, 1, 0), b...), []byte{})
	f.Add(append(wire.NewMagic(1).Append(nil), b...), []byte{})
	f.Add([]byte(b), wire.AppendOptions(nil, wire.DialectDraft03, 0))
	f.Fuzz(func(t *testing.T, payload, area []byte) {
		d := datagram{remote: client, payload: payload, surplus: wire.Surplus{Area: area, PayloadSize: len(payload)}}
		for _, protocol := range []Protocol{SPUD, PLUS, Magic, Options} {
			responder := newResponder(t, protocol, nil)
			responder.answer(epoch, datagram{remote: client, payload: spudPacket(1, wire.SPUDOpen, wire.SPUDNone, nil)})
			r, size := responder.answer(epoch, d), 0
			for _, answer := range r.send {
				size += answer.size()
			}
			if size > d.size() {
				t.Errorf("%s answers %d bytes with %d", protocol, d.size(), size)
			}
			c := DefaultProbeConfig()
			c.Protocol, c.AddressPath = protocol, true
			i, _ := c.initiator()
			if spud, ok := i.(*spudInitiator); ok {
				spud.tube = 1
			}
			i.request(1, b)
			heard := i.receive(d)
			heard.body.seq(0, MinSize)
			if line := fmt.Sprint(r.events, heard.events); strings.ContainsAny(line, "\x1b\n\r") {
				t.Errorf("unsafe for a terminal: %q", line)
			}
		}
	})
}

func TestParseSegmentChecksTheChecksum(t *testing.T) {
	segment := segmentOf(wire.Datagram{Src: client, Dst: server, Payload: []byte("hi"), Surplus: []byte{0}})
	if d, ok := parseSegment(segment, client.Addr(), server); !ok || string(d.payload) != "hi" || len(d.surplus.Area) != 1 {
		t.Errorf("got %+v, %v", d, ok)
	}
	segment[wire.UDPHeader]++
	if _, ok := parseSegment(segment, client.Addr(), server); ok {
		t.Error("took a damaged datagram")
	}
}

func FuzzParseSegment(f *testing.F) {
	f.Add(segmentOf(wire.Datagram{Src: client, Dst: server, Payload: []byte("hi"), Surplus: []byte{0}}))
	f.Fuzz(func(t *testing.T, b []byte) {
		appendICMP(nil, b)
		if d, ok := parseSegment(b, client.Addr(), server); ok && wire.UDPHeader+d.size() != len(b) {
			t.Errorf("%d bytes became %d", len(b), d.size())
		}
	})
}
