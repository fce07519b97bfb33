package journal

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"classifier/dataplane"
	"classifier/internal/hello/hellotest"
	"classifier/ruleset"
	"classifier/wire"
)

const rules = `version: 1
default: drop
spud: {inactivity_timer: false}
timeouts: {unconfirmed: 20s, confirmed: 2m}
rules:
  - {name: replies, match: {state: established}, action: pass}
  - {name: brief, match: {from: inside, dst_port: 5053}, action: pass, timeout: 5s}
  - {name: outbound, match: {from: inside}, action: pass}
`

var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// node is real engines and a keeper, on a clock that the test moves.
type node struct {
	*Keeper
	t       testing.TB
	policy  *dataplane.Policy
	engines []*dataplane.Engine
	now     time.Duration
	stuck   bool // the last lcore does not answer
	logged  bytes.Buffer
	ended   []dataplane.Flow
	written int64
	full    bool // the disk
}

func newNode(t testing.TB, lcores, maxFlows int) *node {
	set, err := ruleset.Parse("rules", []byte(rules))
	must(t, err)
	n := &node{t: t}
	n.policy, err = dataplane.NewPolicy(set, []dataplane.Port{{Name: "lan", Zone: ruleset.Inside, Peer: 1}, {Name: "wan"}}, lcores)
	must(t, err)
	opts := dataplane.Options{Policy: n.policy, MaxFlows: maxFlows, Shared: dataplane.NewShared(maxFlows, 0), Journal: true}
	if _, measuring := t.(*testing.B); !measuring {
		opts.Ended = func(s *dataplane.StoredFlow, _ dataplane.FlowEnd) bool {
			n.ended = append(n.ended, n.policy.Flow(s))
			return true
		}
	}
	for opts.Lcore = range lcores {
		e, err := dataplane.New(opts)
		must(t, err)
		t.Cleanup(e.Close)
		n.engines = append(n.engines, e)
	}
	n.Keeper = New(filepath.Join(t.TempDir(), "flows"), n, lcores, slog.New(slog.NewTextHandler(&n.logged, nil)))
	t.Cleanup(n.closeFiles)
	create := n.create
	n.create = func(path string) (io.WriteCloser, error) {
		out, err := create(path)
		return disk{out, n}, err
	}
	return n
}

// disk counts what is written, and takes only half of each write while it is full.
type disk struct {
	io.WriteCloser
	node *node
}

func (d disk) Write(b []byte) (int, error) {
	if d.node.full {
		n, _ := d.WriteCloser.Write(b[:len(b)/2])
		return n, syscall.ENOSPC
	}
	d.node.written += int64(len(b))
	return d.WriteCloser.Write(b)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (n *node) NewJournal(w io.Writer) *dataplane.Journal { return n.engines[0].NewJournal(w) }
func (n *node) Now() int64                                { return epoch.Add(n.now).UnixNano() }

func (n *node) ReadChanges(_ context.Context, lcore int, page *dataplane.Changes) (*dataplane.Policy, error) {
	for !n.engines[lcore].ReadChanges(page) {
		if n.stuck && lcore == len(n.engines)-1 {
			return n.policy, errors.New("stuck")
		}
	}
	return n.policy, nil
}

// send sends a datagram of the i-th client, or an answer to it.
func (n *node) send(i int, port uint16, answer bool, payload []byte) {
	d := wire.Datagram{
		Src: netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, byte(i >> 30), byte(i >> 22), byte(i >> 14)}), uint16(32768+i%(1<<14))),
		Dst: netip.AddrPortFrom(netip.AddrFrom4([4]byte{198, 51, 100, 7}), port), Payload: payload,
	}
	frames := []dataplane.Frame{{Link: wire.LinkEthernet}}
	if answer {
		d.Src, d.Dst, frames[0].Port = d.Dst, d.Src, 1
	}
	frames[0].Data = d.AppendFrame(nil)
	frames[0].Length = uint32(len(frames[0].Data))
	e := n.engines[0]
	if e.Process(frames, n.Now()); frames[0].Fate == dataplane.HandedOver {
		e = n.engines[frames[0].To]
		e.Process(frames, n.Now())
	}
	e.ReadHellos(1, n.Now())
}

var greeting = []byte("hello, world")

func (n *node) converse(i int, port uint16) {
	n.send(i, port, false, greeting)
	n.send(i, port, true, greeting)
}

// pass lets time go by, with an update at each multiple of the interval.
func (n *node) pass(d time.Duration) {
	for end := n.now + d; n.now < end; {
		n.now = min(end, n.now.Truncate(dataplane.JournalEvery)+dataplane.JournalEvery)
		for _, e := range n.engines {
			for e.Process(nil, n.Now()); e.Sweeping(); {
				e.Process(nil, n.Now())
			}
		}
		if n.now%dataplane.JournalEvery == 0 {
			n.update(context.Background())
		}
	}
}

func (n *node) flows() map[string]dataplane.Flow {
	flows := map[string]dataplane.Flow{}
	for _, e := range n.engines {
		e.Flows(func(s *dataplane.StoredFlow) {
			f := n.policy.Flow(s)
			flows[fmt.Sprint(f.Src, f.SrcPort, f.DstPort, f.Tube, f.Started)] = f
		})
	}
	return flows
}

// crash returns a node that starts from this one's file, some time later.
func (n *node) crash(lcores int, later time.Duration) *node {
	n.t.Helper()
	file, err := os.ReadFile(n.path)
	must(n.t, err)
	next, err := n.startFrom(file, lcores, later)
	must(n.t, err)
	return next
}

func (n *node) startFrom(file []byte, lcores int, later time.Duration) (*node, error) {
	next := newNode(n.t, lcores, 1<<14)
	next.now = n.now + later
	_, err := dataplane.RestoreFlows(io.NewSectionReader(bytes.NewReader(file), 0, int64(len(file))), next.engines, next.Now())
	return next, err
}

// The live table is the twin: after each update, the file must have its confirmed flows, and no others.
func TestTheFileFollowsTheTables(t *testing.T) {
	r := rand.New(rand.NewPCG(14, 14))
	n := newNode(t, 2, 1<<14)
	n.copyPerScan = 100
	rewrites, compared := 0, 0
	for round := range 200 {
		for range 25 {
			for range 8 {
				i, answer := r.IntN(1+r.IntN(1500)), r.IntN(2) == 0
				switch r.IntN(10) {
				case 0, 1, 2:
					n.send(i, 1402, answer, wire.AppendSPUD(nil, 7, wire.SPUDCommand(r.IntN(4)), wire.SPUDNone))
				case 3:
					n.converse(i, 5053)
				case 4:
					n.converse(10_000+r.IntN(1e6), 53)
				default:
					n.send(i, 4000, answer, greeting)
				}
			}
			if n.now += dataplane.JournalEvery/25 - time.Millisecond; r.IntN(5) == 0 {
				victim := r.IntN(500)
				n.engines[0].Flows(func(s *dataplane.StoredFlow) {
					if int(s.Ref) == victim {
						n.engines[0].Delete(s.FlowID)
					}
				})
			}
		}
		if n.stuck = round%50 == 33; round%25 == 5 && n.next == nil {
			n.current.firstSize = -slack
		}
		before := n.current
		if n.pass(dataplane.JournalEvery - n.now%dataplane.JournalEvery); n.current != before {
			rewrites++
		}
		if n.stuck || round%5 != 4 && n.current == before {
			continue
		}
		live, restored := n.flows(), n.crash(1+round%3, 0).flows()
		for key, f := range live {
			back, ok := restored[key]
			if f.State != "confirmed" || epoch.Add(n.now).Sub(f.Started) < 10*time.Second-dataplane.JournalEvery {
				continue
			}
			if compared++; !ok || back.Expires.Before(f.Expires) || back.Rule != f.Rule || back.TubeState == "running" != (f.TubeState == "running") {
				t.Fatalf("round %d: %+v came back as %+v", round, f, back)
			}
		}
		for key, f := range restored {
			if live[key].State != "confirmed" {
				t.Fatalf("round %d: %+v came back, but had ended", round, f)
			}
		}
	}
	if rewrites < 4 || compared < 10_000 {
		t.Errorf("only %d rewrites and %d flows were tried", rewrites, compared)
	}
}

func TestBusyFlowsAreWrittenOnceAndComeBackLive(t *testing.T) {
	const flows = 200
	n := newNode(t, 1, 1000)
	for range 50 * 60 / 3 {
		for i := range flows {
			n.converse(i, 4000)
		}
		n.pass(3 * time.Second)
	}
	if blocks := int64(n.now / dataplane.JournalEvery); n.written > 16*blocks+30*flows {
		t.Errorf("%d bytes were written", n.written)
	}
	if got := len(n.crash(2, time.Minute).flows()); got != flows {
		t.Errorf("%d flows came back after a minute", got)
	}
	if late := n.crash(1, 3*time.Minute); len(late.flows()) != 0 || len(late.ended) != flows {
		t.Errorf("after three minutes %d flows came back, and %d were exported", len(late.flows()), len(late.ended))
	}
	// The hourly rewrite brings the counts up to date.
	for n.now < time.Hour+time.Minute {
		n.converse(0, 4000)
		n.pass(10 * time.Second)
	}
	back := n.crash(1, 0).flows()
	for _, f := range back {
		if f.Forward.Packets < 1060 {
			t.Errorf("it came back with %d packets", f.Forward.Packets)
		}
	}
	if len(back) != 1 {
		t.Errorf("%d flows came back", len(back))
	}
}

func TestAHeavyFlowKeepsOverHalfOfItsBytes(t *testing.T) {
	n, payload := newNode(t, 1, 10), make([]byte, 60_000)
	n.converse(0, 4000)
	n.pass(10 * time.Second)
	for sent := 1; sent <= 300; sent++ {
		n.send(0, 4000, true, payload)
		if n.pass(dataplane.JournalEvery); sent%30 != 0 {
			continue
		}
		var saved uint64
		for _, f := range n.crash(1, 0).flows() {
			saved += f.Reverse.Bytes
		}
		if 2*saved < uint64(sent*len(payload)) {
			t.Fatalf("%d bytes of %d are saved", saved, sent*len(payload))
		}
	}
}

func TestShortAndUnansweredFlowsCostNoWrites(t *testing.T) {
	n := newNode(t, 1, 1000)
	n.pass(dataplane.JournalEvery)
	empty := n.written
	for i := range 1000 {
		n.converse(i, 5053)
		n.send(i, 4000, false, greeting)
		n.pass(70 * time.Millisecond)
	}
	if n.pass(2 * time.Hour); n.written != empty || empty == 0 {
		t.Errorf("%d bytes were written after the first %d", n.written-empty, empty)
	}
}

func TestASilentFlowIsExportedOnceWhateverCrashes(t *testing.T) {
	n := newNode(t, 1, 1000)
	n.converse(1, 53)
	n.pass(time.Minute)
	n.converse(2, 53)
	n.pass(70 * time.Second)
	exported := len(n.ended)
	for range 20 {
		n = n.crash(1, dataplane.JournalEvery)
		n.pass(dataplane.JournalEvery)
		exported += len(n.ended)
	}
	if exported != 2 || len(n.flows()) != 0 {
		t.Errorf("%d flows were exported, and %d are left", exported, len(n.flows()))
	}
}

func TestANewServerNameIsWritten(t *testing.T) {
	n := newNode(t, 1, 10)
	n.converse(0, 443)
	n.pass(10 * time.Second)
	n.send(0, 443, false, hellotest.Initials("a.test", "h3")[0])
	n.pass(dataplane.JournalEvery)
	if got := fmt.Sprint(n.crash(1, 0).flows()); !strings.Contains(got, "a.test [h3]") {
		t.Error(got)
	}
}

func TestATornJournalLosesOnlyItsTail(t *testing.T) {
	n := newNode(t, 1, 1000)
	var sizes []int64
	for i := range 10 {
		n.converse(i, 4000)
		n.pass(3 * dataplane.JournalEvery)
		sizes = append(sizes, n.written)
	}
	file, err := os.ReadFile(n.path)
	must(t, err)
	for i, size := range sizes[:9] {
		torn, err := n.startFrom(file[:size+5], 1, 0)
		if len(torn.flows()) != i+1 || err != nil {
			t.Errorf("cut after flow %d: %d came back, %v", i+1, len(torn.flows()), err)
		}
		damaged := bytes.Clone(file)
		damaged[size+5]++
		if back, err := n.startFrom(damaged, 1, 0); len(back.flows()) != i+1 || err == nil {
			t.Errorf("damaged after flow %d: %d came back, %v", i+1, len(back.flows()), err)
		}
	}
}

func TestAFullDiskIsLoggedOnceAndRecoveredFrom(t *testing.T) {
	n := newNode(t, 1, 1000)
	n.converse(1, 4000)
	n.pass(10 * time.Second)
	n.full = true
	n.converse(2, 4000)
	n.pass(30 * time.Second)
	if files, _ := os.ReadDir(filepath.Dir(n.path)); len(files) != 1 || len(n.crash(1, 0).flows()) != 1 {
		t.Errorf("with the disk full there are %v, and the flows %v", files, n.crash(1, 0).flows())
	}
	n.full = false
	n.pass(time.Minute)
	if log := n.logged.String(); len(n.crash(1, 0).flows()) != 2 || strings.Count(log, "no space left") != 1 || !strings.Contains(log, "written again") {
		t.Errorf("%v\n%s", n.crash(1, 0).flows(), log)
	}
}

// BenchmarkWrites reports the bytes that a load has written in a day. Run it with -benchtime 1x.
func BenchmarkWrites(b *testing.B) {
	query := []byte("\x12\x34\x01\x00\x00\x01\x00\x00\x00\x00\x00\x00\x03www\x07example\x03com\x00\x00\x01\x00\x01")
	answer := append([]byte("\x12\x34\x81\x80"), query[4:]...)
	lookups := func(perSecond int) func(*node, int) {
		return func(n *node, second int) {
			for i := second * perSecond; i < (second+1)*perSecond; i++ {
				n.send(i, 53, false, query)
				n.send(i, 53, true, answer)
			}
		}
	}
	for _, load := range []struct {
		name         string
		warm, length int // seconds
		second       func(*node, int)
	}{
		{"100 lookups a second", 3600, 3600, lookups(100)},
		{"8000 lookups a second", 600, 1200, lookups(8000)},
		{"a million flows with keep-alives", 600, 3600, func(n *node, second int) {
			for i := second % 100; i < 1e6; i += 100 {
				if n.send(i, 4000, false, greeting); second < 100 {
					n.send(i, 4000, true, greeting)
				}
			}
		}},
	} {
		b.Run(load.name, func(b *testing.B) {
			n := newNode(b, 1, 1e6)
			for second := range load.warm + load.length {
				if second == load.warm {
					n.written = 0
				}
				load.second(n, second)
				n.pass(time.Second)
			}
			b.ReportMetric(float64(n.written)*86400/float64(load.length)/1e6, "MB/day")
			b.ReportMetric(float64(n.current.firstSize)/float64(n.Keeper.flows), "B/flow")
		})
	}
}
