package examples_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/netip"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/dns/dnsmessage"

	"classifier/capture"
	"classifier/internal/app"
	"classifier/internal/cli/replay"
	"classifier/internal/hello/hellotest"
	"classifier/internal/report"
	"classifier/ruleset"
	"classifier/wire"
)

// traffic collects frames with what should become of them, and then classifies them all.
type traffic struct {
	now    time.Time
	frames []capture.Frame
	checks []func(*testing.T, []report.Record)
}

// The sources that are inside. DHCP clients have no address yet, or only a link-local one.
var inside = []netip.Prefix{
	netip.MustParsePrefix("192.0.2.0/24"), netip.MustParsePrefix("2001:db8:1::/48"),
	netip.MustParsePrefix("0.0.0.0/32"), netip.MustParsePrefix("fe80::1/128"),
}

func (tr *traffic) wait(d time.Duration) { tr.now = tr.now.Add(d) }

func (tr *traffic) add(frame []byte) {
	tr.frames = append(tr.frames, capture.Frame{Time: tr.now, Data: frame, Length: len(frame), Link: wire.LinkEthernet})
}

// expect adds a frame. Its outcome is the verdict, the rule, and the port if a rule chose one.
func (tr *traffic) expect(outcome string, frame []byte) {
	_, _, line, _ := runtime.Caller(1)
	at := len(tr.frames)
	tr.add(frame)
	tr.wait(time.Millisecond)
	tr.checks = append(tr.checks, func(t *testing.T, records []report.Record) {
		r := records[at]
		if got := strings.TrimSpace(r.Verdict + " " + r.Rule + " " + r.To); got != outcome {
			t.Errorf("line %d: got %s (app %s), want %s", line, got, r.App, outcome)
		}
	})
}

// flood adds n frames over one second. The number that pass must be within 10% of want.
func (tr *traffic) flood(n, want int, frame func(i int) []byte) {
	_, _, line, _ := runtime.Caller(1)
	at := len(tr.frames)
	for i := range n {
		tr.add(frame(i))
		tr.wait(time.Second / time.Duration(n))
	}
	tr.checks = append(tr.checks, func(t *testing.T, records []report.Record) {
		passed := 0
		for _, r := range records[at : at+n] {
			if r.Verdict == "pass" {
				passed++
			}
		}
		if passed < want-want/10 || passed > want+want/10 {
			t.Errorf("line %d: %d of %d passed, want about %d", line, passed, n, want)
		}
	})
}

// classify runs the traffic through a ruleset, makes the checks, and returns the summary.
func classify(t *testing.T, rules string, fill func(*traffic)) *replay.Summary {
	t.Helper()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	tr := &traffic{now: time.Unix(1e9, 0)}
	fill(tr)
	var file, lines bytes.Buffer
	w := capture.NewPcapngWriter(&file)
	for _, f := range tr.frames {
		check(w.Write(f))
	}
	check(w.Close())
	in, err := capture.NewReader(&file, "traffic")
	check(err)
	defer func() { _ = in.Close() }()
	set, err := ruleset.Parse("ruleset", []byte(rules))
	check(err)
	if warnings := set.Warnings(); len(warnings) > 0 {
		t.Error(warnings)
	}
	r, err := replay.New(replay.Options{Rules: set, Inside: inside, MaxFlows: 50_000})
	check(err)
	summary, err := r.Run(in, replay.Output{Lines: &lines, JSON: true})
	check(err)
	records, decoder := make([]report.Record, len(tr.frames)), json.NewDecoder(&lines)
	for i := range records {
		check(decoder.Decode(&records[i]))
	}
	for _, c := range tr.checks {
		c(t, records)
	}
	return summary
}

func udp(src, dst string, payload []byte, vlans ...uint16) []byte {
	return wire.Datagram{Src: netip.MustParseAddrPort(src), Dst: netip.MustParseAddrPort(dst), Payload: payload, VLANs: vlans}.AppendFrame(nil)
}

// tcp returns an IPv4 frame of TCP: a datagram with its protocol number and header checksum changed.
func tcp(src, dst string) []byte {
	const protocol, checksum = 23, 24
	frame := udp(src, dst, make([]byte, 12))
	sum := uint32(frame[checksum])<<8 + uint32(frame[checksum+1]) + 17 - 6
	sum += sum >> 16
	frame[protocol], frame[checksum], frame[checksum+1] = 6, byte(sum>>8), byte(sum)
	return frame
}

func same(frame []byte) func(int) []byte { return func(int) []byte { return frame } }

// forged returns a different source, in a different /24, for each i.
func forged(i int) string { return fmt.Sprintf("10.%d.%d.1:50000", i>>8, i&255) }

func request(id app.ID) []byte { return id.AppendSample(nil, wire.Example{ID: 1, Size: 100}) }
func response(id app.ID) []byte {
	return id.AppendSample(nil, wire.Example{ID: 1, Size: 100, Count: 1, Reply: true})
}
func first(c wire.Class) []byte { return c.AppendExample(nil, wire.Example{ID: 1, Size: 200}) }
func hello(name string) []byte  { return hellotest.Initials(name, "h3")[0] }

func dns(name string, kind dnsmessage.Type, isAnswer bool) []byte {
	message, err := (&dnsmessage.Message{
		Header:    dnsmessage.Header{ID: 7, Response: isAnswer},
		Questions: []dnsmessage.Question{{Name: dnsmessage.MustNewName(name + "."), Type: kind, Class: dnsmessage.ClassINET}},
	}).Pack()
	if err != nil {
		panic(err)
	}
	return message
}

var (
	query  = dns("www.example.com", dnsmessage.TypeA, false)
	answer = dns("www.example.com", dnsmessage.TypeA, true)
	noise  = bytes.Repeat([]byte{0xee}, 100)
	// These are QUIC packets with a short header, with and without the fixed bit.
	short   = append([]byte{0x5a}, noise...)
	greased = append([]byte{0x1a}, noise...)
)
