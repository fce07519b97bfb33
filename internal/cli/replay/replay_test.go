package replay

import (
	"bytes"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"iter"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"classifier/capture"
	"classifier/internal/addrset"
	"classifier/ruleset"
	"classifier/wire"
)

var inside = []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24"), netip.MustParsePrefix("2001:db8:1::/48")}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func rules(yaml string) *ruleset.Set { return must(ruleset.Parse("rules", []byte(yaml))) }

// stream is a capture that is written as it is read.
func stream(frames iter.Seq[capture.Frame]) *capture.Reader {
	out, in := io.Pipe()
	go func() {
		w := capture.NewPcapngWriter(in)
		for f := range frames {
			if w.Write(f) != nil {
				break
			}
		}
		in.CloseWithError(w.Close())
	}()
	return must(capture.NewReader(out, "stream"))
}

// spaced gives frames times a gap apart.
func spaced(gap time.Duration, frames ...[]byte) iter.Seq[capture.Frame] {
	return func(yield func(capture.Frame) bool) {
		for i, data := range frames {
			if !yield(capture.Frame{Time: time.Unix(1e9, 0).Add(time.Duration(i) * gap), Data: data, Link: wire.LinkEthernet}) {
				return
			}
		}
	}
}

func datagram(dstPort uint16, size int) []byte {
	return wire.Datagram{
		Src: netip.MustParseAddrPort("192.0.2.1:50000"), Dst: netip.AddrPortFrom(netip.MustParseAddr("198.51.100.1"), dstPort),
		Payload: bytes.Repeat([]byte("x"), size),
	}.AppendFrame(nil)
}

func run(opts Options, in *capture.Reader, out Output) *Summary {
	r := must(New(opts))
	defer in.Close()
	return must(r.Run(in, out))
}

type object = map[string]any

func objects(lines []byte) (all []object) {
	for line := range bytes.Lines(lines) {
		var o object
		must(0, json.Unmarshal(line, &o))
		all = append(all, o)
	}
	return all
}

func records(opts Options, in *capture.Reader) []object {
	var lines bytes.Buffer
	run(opts, in, Output{Lines: &lines, JSON: true})
	return objects(lines.Bytes())
}

func covers(got, want any) bool {
	fields, ok := want.(object)
	if !ok {
		return reflect.DeepEqual(got, want)
	}
	have, ok := got.(object)
	for key, value := range fields {
		ok = ok && (key == "why" || covers(have[key], value))
	}
	return ok
}

// optionsOfCase reads a case's ruleset, and the flags of `classifier classify` that it may have.
func optionsOfCase(dir string) Options {
	opts := Options{Rules: must(ruleset.Load(dir + "/ruleset.yaml")), Inside: inside, Sets: map[string]*addrset.List{}}
	line, err := os.ReadFile(dir + "/flags")
	if errors.Is(err, os.ErrNotExist) {
		return opts
	}
	flags := flag.NewFlagSet(dir, flag.ContinueOnError)
	flags.IntVar(&opts.MaxFlows, "max-flows", 0, "")
	flags.Func("set", "", func(value string) (err error) {
		name, file, _ := strings.Cut(value, "=")
		opts.Sets[name], err = addrset.ReadFeed(bytes.NewReader(must(os.ReadFile(filepath.Join(dir, file)))))
		return err
	})
	must(0, flags.Parse(strings.Fields(string(must(line, err)))))
	return opts
}

func TestCases(t *testing.T) {
	inputs := must(filepath.Glob("../../../testdata/*/*/input.pcap"))
	if len(inputs) == 0 {
		t.Fatal("no cases")
	}
	for _, input := range inputs {
		dir := filepath.Dir(input)
		t.Run(filepath.Base(filepath.Dir(dir))+"/"+filepath.Base(dir), func(t *testing.T) {
			got := records(optionsOfCase(dir), must(capture.Open(input)))
			want := objects(must(os.ReadFile(dir + "/expected.jsonl")))
			if len(got) != len(want) {
				t.Fatalf("%d records for %d frames", len(got), len(want))
			}
			for i := range want {
				if !covers(got[i], want[i]) {
					t.Errorf("got  %v\nwant %v", got[i], want[i])
				}
			}
		})
	}
}

func TestMadeUpTrafficHasItsClass(t *testing.T) {
	set := rules(fmt.Sprintf(`{version: 1, default: drop, checksums: drop, bindings: [{port: %d, class: umtp}],
		rules: [{name: out, match: {from: inside}, action: pass}, {name: back, match: {state: established}, action: pass}]}`, capture.UMTPPort))
	for _, kind := range capture.Kinds() {
		spec := capture.Spec{
			Mix: []capture.Share{{Kind: kind, Weight: 1}}, Flows: 50, Packets: 400,
			Replies: true, Shuffle: true, IPv6: 0.5, Sizes: []int{60, 61, 99, 100, 590, 1514},
		}
		for i, got := range records(Options{Rules: set, Inside: inside}, stream(must(spec.Frames()))) {
			want := object{"class": kind, "verdict": "pass", "options": nil}
			switch dialect, hasOptions := strings.CutPrefix(kind, "options-"); {
			case hasOptions:
				want["class"], want["options"] = "udp", object{"dialect": dialect, "status": "ok"}
			case kind == "fragment" && i%2 == 0:
				want["class"] = "udp"
			case kind == "malformed":
				want["verdict"] = "drop"
			case kind == "spud" && i >= spec.Flows:
				want["spud"] = object{"tube_state": "running"}
			}
			if !covers(got, want) {
				t.Fatalf("%s: got %v, want %v", kind, got, want)
			}
		}
	}
}

const passPort1 = "{version: 1, default: drop, rules: [{name: one, match: {dst_port: 1}, action: pass}]}"

func TestEarlyFragmentsStayInOrder(t *testing.T) {
	good, bad := wire.Fragments(datagram(1, 150), 1, 64), wire.Fragments(datagram(2, 100), 2, 64)
	orphan, last := wire.Fragments(datagram(1, 100), 3, 64)[1], wire.Fragments(datagram(1, 100), 4, 64)[1]
	frames := slices.Collect(spaced(300*time.Millisecond,
		good[2], datagram(2, 1), bad[1], orphan, good[1], good[0], bad[0], datagram(1, 1), datagram(1, 2), datagram(1, 3), datagram(2, 4), last))
	want := strings.Fields("pass drop drop drop pass pass drop pass pass pass drop drop")

	var lines bytes.Buffer
	files := map[string]*bytes.Buffer{"pass": {}, "drop": {}}
	out := Output{Lines: &lines, JSON: true, Passed: capture.NewPcapngWriter(files["pass"]), Dropped: capture.NewPcapngWriter(files["drop"])}
	s := run(Options{Rules: rules(passPort1)}, stream(slices.Values(frames)), out)
	got := objects(lines.Bytes())
	if len(got) != len(want) || s.Passed != 6 || s.Dropped != 6 || s.Drops["fragment-orphan"] != 2 {
		t.Fatalf("%d records; summary %+v", len(got), s)
	}
	written := map[string]*capture.Reader{"pass": must(capture.NewReader(files["pass"], "")), "drop": must(capture.NewReader(files["drop"], ""))}
	for i, verdict := range want {
		if !covers(got[i], object{"frame": float64(i + 1), "verdict": verdict}) {
			t.Errorf("got %v, want frame %d to %s", got[i], i+1, verdict)
		}
		if f := must(written[verdict].Next()); !bytes.Equal(f.Data, frames[i].Data) || !f.Time.Equal(frames[i].Time) {
			t.Errorf("frame %d was written as %v", i+1, f)
		}
	}
}

func TestATinyFirstPieceHidesNoBuiltInClass(t *testing.T) {
	for _, share := range capture.DefaultMix() {
		if !slices.Contains(wire.ClassNames()[wire.ClassQUIC:], share.Kind) {
			continue
		}
		set := rules(fmt.Sprintf("{version: 1, default: pass, rules: [{name: ban, match: {class: %s}, action: drop}]}", share.Kind))
		for f := range must(capture.Spec{Mix: []capture.Share{share}, Sizes: []int{200}}.Frames()) {
			for _, size := range []int{8, 16, 24} {
				if s := run(Options{Rules: set}, stream(spaced(0, wire.Fragments(f.Data, 1, size)...)), Output{}); s.Passed != 0 {
					t.Errorf("%s in pieces of %d bytes: %d passed", share.Kind, size, s.Passed)
				}
			}
		}
	}
}

// lineCounter checks that frame numbers count up.
type lineCounter struct{ lines int }

func (c *lineCounter) Write(p []byte) (int, error) {
	for line := range bytes.Lines(p) {
		if c.lines++; !bytes.HasPrefix(line, fmt.Appendf(nil, `{"frame":%d,`, c.lines)) {
			return 0, fmt.Errorf("line %d is %s", c.lines, line)
		}
	}
	return len(p), nil
}

// On a clock that stands still only the backlog's limit ends a wait, and it must
// spare a piece that has only just come.
func TestBacklogIsBounded(t *testing.T) {
	filler, late := datagram(1, 9000), wire.Fragments(datagram(1, 100), 2, 64)
	perBacklog := maxBacklog / (len(filler) + frameOverhead)
	frames := slices.Concat(
		[][]byte{wire.Fragments(datagram(1, 100), 1, 64)[1]}, slices.Repeat([][]byte{filler}, perBacklog-10),
		late[1:], slices.Repeat([][]byte{filler}, 20), late[:1],
		[][]byte{wire.Fragments(datagram(1, 100), 3, 64)[1]}, slices.Repeat([][]byte{filler}, 5*perBacklog))
	var counter lineCounter
	var peak uint64
	calls := 0
	measure := func(uint64) {
		if calls++; calls%100 == 0 {
			var m runtime.MemStats
			runtime.GC()
			runtime.ReadMemStats(&m)
			peak = max(peak, m.HeapAlloc)
		}
	}
	for _, out := range []Output{{}, {Lines: &counter, JSON: true, Passed: capture.NewPcapngWriter(io.Discard), Progress: measure}} {
		s := run(Options{Rules: rules(passPort1)}, stream(spaced(0, frames...)), out)
		if s.Dropped != 2 || s.Passed != uint64(len(frames)-2) {
			t.Errorf("%d passed and %d dropped, of %d", s.Passed, s.Dropped, len(frames))
		}
	}
	if counter.lines != len(frames) || peak < maxBacklog/4 || peak > 2*maxBacklog {
		t.Errorf("%d lines for %d frames; the heap reached %d bytes", counter.lines, len(frames), peak)
	}
}

func TestBurstsChangeNoCount(t *testing.T) {
	for _, police := range []string{"", ", police: {packets_per_second: 2000}"} {
		set := rules(`{version: 1, default: drop, timeouts: {unconfirmed: 1s, confirmed: 1s}, rules: [
			{name: back, match: {state: established}, action: pass` + police + `}, {name: out, match: {from: inside}, action: pass}]}`)
		// A round takes about as long as a flow lives.
		spec := capture.Spec{Mix: must(capture.ParseMix("all,fragment,malformed")), Flows: 5000, Packets: 30_000, Rate: 5000, Replies: true, Shuffle: true, IPv6: 0.3}
		counts := func(out Output) *Summary {
			return run(Options{Rules: set, Inside: inside}, stream(must(spec.Frames())), out)
		}
		if bursts, single := counts(Output{}), counts(Output{Lines: io.Discard, JSON: true}); !reflect.DeepEqual(bursts, single) || single.Flows < 6000 {
			t.Errorf("in bursts %+v\nsingly    %+v", bursts, single)
		}
	}
}

func TestTopFlowsIncludeThoseThatEnded(t *testing.T) {
	var frames [][]byte
	for port := range 200 { // each is dead before the next starts
		frames = append(frames, datagram(uint16(10_000+port), port*37%200))
	}
	s := run(Options{Top: 3}, stream(spaced(time.Minute, append(frames, datagram(9, 198))...)), Output{})
	var sizes []uint64
	for _, f := range s.TopFlows {
		sizes = append(sizes, f.Forward.Bytes-wire.IPv4Header-wire.UDPHeader)
	}
	if !slices.Equal(sizes, []uint64{199, 198, 198}) || s.TopFlows[2].DstPort != 9 || s.Flows != 201 {
		t.Errorf("of %d flows: %+v", s.Flows, s.TopFlows)
	}
}

func TestTimeThatStepsBackEndsNoFlow(t *testing.T) {
	frames := slices.Collect(spaced(time.Second, datagram(1, 1), datagram(1, 1), datagram(1, 1)))
	frames[1].Time = time.Unix(0, 0)
	s := run(Options{}, stream(slices.Values(frames)), Output{})
	if s.Flows != 1 || s.SteppedBack != 1 || s.Last.Sub(s.First) != 2*time.Second {
		t.Errorf("%+v", s)
	}
}

func TestAFullTableIsAWarningAndDropsNothing(t *testing.T) {
	for _, replies := range []bool{false, true} {
		s := run(Options{MaxFlows: 64}, stream(must(capture.Spec{Flows: 1000, Replies: replies}.Frames())), Output{})
		if s.Dropped != 0 || len(s.Warnings) != 1 || !strings.Contains(s.Warnings[0], "--max-flows") {
			t.Errorf("%d dropped; warnings %q", s.Dropped, s.Warnings)
		}
	}
}

func TestRulesMayNamePorts(t *testing.T) {
	set := rules("{version: 1, default: drop, rules: [{name: split, action: forward, to: lab, mirror: tap}]}")
	if got := records(Options{Rules: set}, stream(spaced(0, datagram(1, 1)))); !covers(got[0], object{"action": "forward", "to": "lab"}) {
		t.Errorf("got %v", got)
	}
}

type failingWriter struct{}

func (failingWriter) Write([]byte) (int, error) { return 0, io.ErrShortWrite }

func TestAFailedWriteStopsTheReplay(t *testing.T) {
	const frames = 20_000
	for _, out := range []Output{{Lines: failingWriter{}}, {Passed: capture.NewPcapngWriter(failingWriter{})}} {
		r := must(New(Options{}))
		s, err := r.Run(stream(must(capture.Spec{Packets: frames}.Frames())), out)
		if !errors.Is(err, io.ErrShortWrite) || s.Frames == frames {
			t.Errorf("%v after %d frames", err, s.Frames)
		}
	}
}

func TestASummaryDoesNotAllocateForEachFrame(t *testing.T) {
	allocations := func(frames uint64) float64 {
		var file bytes.Buffer
		w := capture.NewPcapngWriter(&file)
		for f := range must(capture.Spec{Flows: 1000, Packets: frames, Replies: true}.Frames()) {
			must(0, w.Write(f))
		}
		must(0, w.Close())
		return testing.AllocsPerRun(1, func() {
			run(Options{Inside: inside}, must(capture.NewReader(bytes.NewReader(file.Bytes()), "")), Output{})
		})
	}
	if few, many := allocations(2000), allocations(50_000); many > few+100 {
		t.Errorf("%v allocations for few frames, %v for many", few, many)
	}
}

// FuzzReplay holds that every frame of any file gets one line and one verdict.
func FuzzReplay(f *testing.F) {
	for _, input := range must(filepath.Glob("../../../testdata/*/*/input.pcap")) {
		f.Add(must(os.ReadFile(input)))
	}
	var file bytes.Buffer
	w, pieces := capture.NewPcapngWriter(&file), wire.Fragments(datagram(1, 60), 1, 24)
	for frame := range spaced(time.Second/2, pieces[2], pieces[0], pieces[1]) {
		must(0, w.Write(frame))
	}
	must(0, w.Close())
	f.Add(file.Bytes())
	set := rules(passPort1)
	f.Fuzz(func(t *testing.T, file []byte) {
		in, err := capture.NewReader(bytes.NewReader(file), "")
		if err != nil {
			return
		}
		defer in.Close()
		r := must(New(Options{Rules: set, Inside: inside, MaxFlows: 64, Top: 2}))
		var counter lineCounter
		s, _ := r.Run(in, Output{Lines: &counter, JSON: true})
		if s.Passed+s.Dropped != s.Frames || uint64(counter.lines) != s.Frames {
			t.Errorf("%d lines; %+v", counter.lines, s)
		}
		must(0, errors.Join(s.WriteText(io.Discard), s.WriteJSON(io.Discard)))
	})
}
