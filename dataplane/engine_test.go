package dataplane

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"classifier/dataplane/flow"
	"classifier/dataplane/internal/verdict"
	"classifier/internal/ring"
	"classifier/wire"
)

func TestProcessNeverAllocates(t *testing.T) {
	var frames []Frame
	for _, a := range todaysFrames(2000) {
		frames = append(frames, Frame{Data: a.data, Length: uint32(len(a.data)), Link: wire.LinkEthernet, Port: a.port})
	}
	for _, rules := range []string{firewall, everything, everythingElse} {
		r := newRig(t, rules, 1, func(o *Options) {
			o.MaxFlows, o.Shared, o.Log = 40, NewShared(40, 30), ring.New[Event](16)
			o.Ended = func(*StoredFlow, FlowEnd) bool { return true }
		})
		e, now := r.engines[0], rigEpoch.UnixNano()
		e.SetTap(NewTap(Filter{Address: netip.MustParsePrefix("192.0.2.0/24")}))
		page, snapshot, trial := NewFlowPage(64), r.policy.NewSnapshot(), &Trial{Frame: frames[0]}
		run := func() {
			for burst := range slices.Chunk(frames, MaxBurst) {
				for i := range burst {
					burst[i].Marks = 0
				}
				now += int64(300 * time.Millisecond)
				e.Process(burst, now)
				page.Start(0)
				e.ReadFlows(page, 64)
				e.Snapshot(snapshot)
				e.Try(trial)
			}
			now += int64(time.Hour)
		}
		// Single runs, since AllocsPerRun rounds its average down. It also counts what the
		// runtime's own goroutines allocate, which seldom happens in every run.
		allocations := min(testing.AllocsPerRun(1, run), testing.AllocsPerRun(1, run), testing.AllocsPerRun(1, run))
		c := r.counters()
		if allocations != 0 || c.FlowsCreated < 100 || rules == everything && min(c.Generated["declaration"], c.Generated["reject"], c.Generated["reset-hint"]) == 0 {
			t.Errorf("%v allocations, with %d flows made and %v generated", allocations, c.FlowsCreated, c.Generated)
		}
	}
}

func TestTimersAreNeverEarlyNorLate(t *testing.T) {
	// The second start is just before the 32-bit tick wraps.
	for _, start := range []time.Duration{999 * time.Microsecond, time.Duration(1<<32-rigEpoch.UnixMilli()%(1<<32)-10_000) * time.Millisecond} {
		r := newRig(t, firewall, 1)
		r.wait(start)
		r.send(talk4.out(greeting), talk6.out(greeting))
		r.wait(30 * time.Second)
		r.expect("pass", talk4.in(greeting))
		r.now += 2 * time.Millisecond
		r.expect("rule", talk6.in(greeting))
		if r.wait(time.Second / 2); len(r.ended) != 1 || r.ended[0].why != EndIdle || r.counters().Flows != 1 {
			t.Fatalf("ended: %+v", r.ended)
		}
		r.wait(1 << 32 * time.Millisecond) // the same tick again
		r.expect("rule", talk4.in(greeting))
		if last := r.ended[1].Last.Sub(rigEpoch) - start; last < 29999*time.Millisecond || last > 30*time.Second {
			t.Errorf("the last packet is put at %s", last)
		}
	}
}

func TestNoVerdictSurvivesAnEpochWrap(t *testing.T) {
	r := newRig(t, passAll, 1)
	r.send(talk4.out(greeting), talk4.out(greeting))
	dropping := r.compile("version: 1\ndefault: drop\nrules: [{match: {vlan: 1}, action: pass}]")
	for range verdict.MaxEpoch {
		r.engines[0].Use(dropping)
	}
	r.expect("rule", talk4.out(greeting))
}

func TestFloodSparesConfirmedFlows(t *testing.T) {
	const size, confirmed = 1000, 600
	r := newRig(t, firewall, 1, func(o *Options) { o.MaxFlows = size })
	for i := range confirmed {
		r.send(talk4.from(i).out(greeting), talk4.from(i).in(greeting))
	}
	for i := range 10 * size {
		r.expect("pass", talk6.out(initiator(uint32(i))))
	}
	for i := range confirmed {
		r.expect("pass", talk4.from(i).in(greeting))
	}
	// The youngest are left, and confirming them leaves nothing to evict.
	r.expect("rule", talk6.in(responder(10*size-(size-confirmed)-1)))
	for i := range size - confirmed {
		r.expect("pass", talk6.in(responder(uint32(10*size-1-i))))
	}
	r.expect("table-full", talk6.out(greeting))
	if c := r.counters(); c.Flows != size || c.FlowsEnded["evicted"] != 9*size+confirmed {
		t.Errorf("%d flows, and %v ended", c.Flows, c.FlowsEnded)
	}

	r = newRig(t, firewall, 1, func(o *Options) { o.MaxFlows, o.PassWhenFull = 1, true })
	r.send(talk4.out(greeting), talk4.in(greeting))
	r.expect("pass", talk6.out(greeting))
	if r.expect("rule", talk6.in(greeting)); r.counters().Untracked != 1 {
		t.Error("the untracked packet is not counted")
	}
}

func TestExpiryKeepsPaceWithCreation(t *testing.T) {
	r := newRig(t, passAll+"timeouts: {unconfirmed: 100ms}", 1, func(o *Options) { o.MaxFlows, o.Ended = 1<<20, nil })
	const perMillisecond = MaxBurst
	for i := range 3000 {
		var burst []arrival
		for j := range perMillisecond {
			burst = append(burst, talk4.out(spud(uint64(i*perMillisecond+j), wire.SPUDOpen)))
		}
		r.now, r.frames = r.now+time.Millisecond, nil
		if r.send(burst...); r.engines[0].table.Len() > 1100*perMillisecond {
			t.Fatalf("after %s, flows that died over a second ago are still there", r.now)
		}
	}
}

func TestSourceCapHoldsAcrossLcores(t *testing.T) {
	for _, k := range []talk{talk4, talk6} {
		r := newRig(t, firewall, 4, func(o *Options) { o.Shared = NewShared(4096, 10) })
		for range 2 {
			for i := range 10 {
				r.expect("pass", k.from(i).out(greeting))
			}
			r.expect("source-cap", k.from(10).out(greeting))
			r.expect("pass", k.from(0).out(greeting))
			r.expect("pass", k.from(1<<14).out(greeting))
			r.wait(time.Minute)
		}
	}
}

func TestRandomPayloadsStayUDP(t *testing.T) {
	if testing.Short() || raceDetector {
		t.Skip("ten million packets")
	}
	r, source := newRig(t, passAll, 1), rand.NewChaCha8([32]byte{1})
	noise := make([]byte, 1<<26)
	_, _ = source.Read(noise)
	random, template := rand.New(source), talk4.out(nil).data
	var burst [MaxBurst]Frame
	var buffers [MaxBurst][1514]byte
	for n := 0; n < 10_000_000; n += MaxBurst {
		for i := range burst {
			size := random.IntN(pick(random, 32, 200, 1473))
			data := append(append(buffers[i][:0], template...), noise[random.IntN(len(noise)-size):][:size]...)
			be.PutUint16(data[16:], uint16(28+size))
			be.PutUint16(data[38:], uint16(8+size))
			burst[i] = Frame{Data: data, Length: uint32(len(data)), Link: wire.LinkEthernet}
		}
		r.engines[0].Process(burst[:], 1)
	}
	if udp := r.counters().Classes[wire.ClassUDP].Passed; udp < 10_000_000-1 {
		t.Errorf("%+v", r.counters().Classes)
	}
}

func TestChecksums(t *testing.T) {
	badUDP, badIP := talk6.out(greeting), talk4.out(greeting)
	badUDP.data[len(badUDP.data)-1]++
	badIP.data[22]++
	for mode, want := range map[string][3]string{
		"ignore": {"pass", "pass", "map[ip:0 udp:0]"}, "count": {"pass", "pass", "map[ip:1 udp:1]"},
		"drop": {"bad-udp-checksum", "bad-ip-checksum", "map[ip:1 udp:1]"},
	} {
		r := newRig(t, passAll+"checksums: "+mode, 2)
		r.send(talk4.out(greeting), talk6.out(greeting), talk4.out(greeting), talk6.out(greeting))
		r.expect(want[0], badUDP)
		r.expect(want[1], badIP)
		if got := fmt.Sprint(r.counters().BadChecksums); got != want[2] {
			t.Errorf("%s: counted %s", mode, got)
		}
	}
}

// A card may say "good" of a frame that it could not parse, or of the packet inside a tunnel.
func TestCardsAreBelievedOnlyOfPlainUDP(t *testing.T) {
	with := func(change func(*wire.Datagram)) []byte {
		d := wire.Datagram{Src: talk6.client, Dst: talk6.server, Payload: greeting}
		change(&d)
		frame := d.AppendFrame(nil)
		frame[bytes.Index(frame, greeting)]++
		return frame
	}
	for name, c := range map[string]struct {
		frame []byte
		want  Fate
	}{
		"plain":    {with(func(*wire.Datagram) {}), Passed},
		"one tag":  {with(func(d *wire.Datagram) { d.VLANs = []uint16{7} }), Passed},
		"two tags": {with(func(d *wire.Datagram) { d.VLANs = []uint16{7, 8} }), Dropped},
		"options":  {with(func(d *wire.Datagram) { d.Surplus = []byte{1, 1} }), Dropped},
		"tunnel":   {with(func(d *wire.Datagram) { d.Dst = netip.AddrPortFrom(d.Dst.Addr(), 4789) }), Dropped},
	} {
		e := newRig(t, passAll+"checksums: drop", 1).engines[0]
		for range 3 { // the last would take the fast path
			frames := []Frame{{Data: c.frame, Link: wire.LinkEthernet, Marks: IPChecksumGood | UDPChecksumGood}}
			if e.Process(frames, 1); frames[0].Fate != c.want {
				t.Errorf("%s: %s", name, outcome(frames[0]))
			}
		}
	}
}

func TestSwapKeepsCountsAndNames(t *testing.T) {
	r := newRig(t, firewall, 2)
	r.send(talk4.out(greeting), talk4.in(greeting), talk6.in(greeting))
	r.swap(strings.Replace(firewall, "outbound", "leaving", 1))
	r.send(talk4.in(greeting))
	got := ""
	for _, rule := range r.counters().Rules[:3] {
		got += fmt.Sprint(rule.Name, " ", rule.Packets, " ")
	}
	if got != "replies 2 leaving 0 default 1 " || r.counters().Classes[wire.ClassUDP] != (ClassCount{Class: "udp", Passed: 3, Dropped: 1}) || r.flows()[0].Rule != "outbound" {
		t.Errorf("%s%+v", got, r.flows())
	}
	for i := range 100 {
		rules := passAll + "rules:\n"
		for j := range 100 {
			rules += fmt.Sprintf("- {name: r%d-%d, match: {vlan: %[2]d}, action: drop}\n", i, j)
		}
		r.swap(rules)
	}
	if len(r.policy.labelsOfRules.names) > maxFormerNames+200 {
		t.Errorf("%d names are kept", len(r.policy.labelsOfRules.names))
	}
}

func TestOldPoliciesAreCollected(t *testing.T) {
	r, collected := newRig(t, firewall, 1), make(chan bool, 1)
	runtime.AddCleanup(r.policy, func(c chan bool) { c <- true }, collected)
	r.send(talk4.out(greeting))
	r.swap(passAll)
	runtime.GC()
	select {
	case <-collected:
	case <-time.After(time.Minute):
		t.Error("the first policy is still reachable")
	}
	runtime.KeepAlive(r)
}

// Try must foretell Process, and leave no trace.
func TestTry(t *testing.T) {
	tried, untried := newRig(t, everything, 1, describing), newRig(t, everything, 1, describing)
	for _, a := range seedFrames(2000) {
		trial := Trial{Frame: Frame{Data: bytes.Clone(a.data), Length: uint32(len(a.data)), Link: wire.LinkEthernet, Port: a.port}}
		tried.wait(time.Millisecond)
		tried.engines[0].Try(&trial)
		x := trial.Explain()
		tried.send(a)
		untried.wait(time.Millisecond)
		// A piece that is tried cannot know what its datagram's other pieces have shown.
		if f := untried.send(a)[0]; trial.packet.Fragmented {
			if f.Fate == Held && x.Reason != "fragment-orphan" {
				t.Fatalf("%x is held, but tried %+v", a.data, x)
			}
			continue
		}
		if want := tried.engines[0].Describe(0); !reflect.DeepEqual(x.Record, want) || (x.Flow != nil) != (want.State == "established") {
			t.Fatalf("%x: tried %+v, then %+v", a.data, x, want)
		}
	}
	if !reflect.DeepEqual(tried.counters(), untried.counters()) || !slices.Equal(listFlows(tried.flows()), listFlows(untried.flows())) {
		t.Error("trying changed something")
	}
}

func TestDelete(t *testing.T) {
	r := newRig(t, firewall, 1)
	r.send(talk4.out(greeting))
	id, err := ParseFlowID(r.flows()[0].ID)
	if err != nil || !r.engines[0].Delete(id) {
		t.Fatalf("the flow is not deleted: %v", err)
	}
	r.expect("rule", talk4.in(greeting))
	if r.send(talk6.out(greeting)); r.engines[0].Delete(id) || r.engines[0].Delete(FlowID{Ref: 1 << 30}) {
		t.Error("an old ID deletes the next flow in its place")
	}
}

func FuzzParseFlowID(f *testing.F) {
	f.Add(FlowID{3, flow.Ref(77), 0xabcdef}.String())
	f.Fuzz(func(t *testing.T, s string) {
		if id, err := ParseFlowID(s); err == nil {
			if again, _ := ParseFlowID(id.String()); again != id {
				t.Fatalf("%v reads back as %v", id, again)
			}
		}
	})
}

func TestLogsAreSampledAndLimited(t *testing.T) {
	events := ring.New[Event](1024)
	r := newRig(t, passAll+"rules: [{name: noisy, action: pass, log: {every: 10}}]", 1, func(o *Options) { o.Log = events })
	broken := talk4.out(greeting)
	broken.data[39] = 7
	for range 95 {
		r.send(talk4.out(greeting), broken)
	}
	counts := map[string]int{}
	for _, e := range events.Peek(1024) {
		counts[e.Rule]++
	}
	if counts["noisy"] != 10 || counts["malformed"] != 11 || r.counters().LogsLost != 84 {
		t.Errorf("logged %v, and lost %d", counts, r.counters().LogsLost)
	}
}

func TestTapSeesFramesAsTheyCame(t *testing.T) {
	r := newRig(t, passAll+"rules: [{name: marked, match: {class: udp}, action: pass, dscp: 46}]", 1)
	tap := NewTap(Filter{Rule: "marked", Address: netip.MustParsePrefix("192.0.2.1/32")})
	r.engines[0].SetTap(tap)
	for range tapFrames + 5 {
		r.send(talk4.in(greeting), talk6.in(greeting), talk4.in(initiator(1)))
	}
	n, _ := tap.Drain(func(c *Captured) bool { return bytes.Equal(c.Data, talk4.in(greeting).data) && c.Port == "wan" })
	if n != MaxBurst || tap.Missed() != 5 {
		t.Errorf("%d frames are right, and %d missed", n, tap.Missed())
	}
}

// Such a piece may or may not be UDP, so it waits for its first piece like any other.
func TestTryTakesAPieceBehindAnExtensionHeaderForUDP(t *testing.T) {
	const nextHeader, destinationOptions = 14 + wire.IPv6Header, 60
	piece := wire.Fragments(talk6.tagged().out(make([]byte, 100)).data, 1, 48)[1]
	piece[nextHeader] = destinationOptions
	r := newRig(t, passAll, 1)
	trial := Trial{Frame: Frame{Data: piece, Length: uint32(len(piece)), Link: wire.LinkEthernet}}
	r.engines[0].Try(&trial)
	r.expect("held", arrival{lan, piece})
	if r.wait(time.Minute); outcome(r.frames[0]) != "fragment-orphan" || trial.Frame.Verdict != r.frames[0].Verdict {
		t.Errorf("tried %+v, then %+v", trial.Frame.Verdict, r.frames[0].Verdict)
	}
}
