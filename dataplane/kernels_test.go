package dataplane

import (
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"classifier/dataplane/flow"
	"classifier/wire"
)

// Each frame ends at a page that may not be read, so that a kernel that reads
// past one faults.
func TestKernelsAgreeWithTheirTwins(t *testing.T) {
	page := unix.Getpagesize()
	memory, err := unix.Mmap(-1, 0, 2*MaxBurst*page, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	for i := 0; i < MaxBurst && err == nil; i++ {
		err = unix.Mprotect(memory[(2*i+1)*page:][:page], unix.PROT_NONE)
	}
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = unix.Munmap(memory) }()

	random, seeds, passed := rand.New(rand.NewPCG(3, 3)), seedFrames(20_000), 0
	for n, rules := range []string{passAll, passAll + "rules: [{match: {class: plus}, action: drop}]", firewall + "checksums: count", passAll + "bindings: [{port: 1000, class: spud}, {port: 3001, class: plus}]",
		passAll + "bindings: [{port: 2000, class: umtp}, {port: 1001, class: plus}, {port: 3000, class: plus}]"} {
		r := newRig(t, rules, 1+n%3)
		e := r.engines[0]
		for burst := range slices.Chunk(seeds, MaxBurst) {
			r.now, r.frames = r.now+time.Second, nil
			r.send(burst...)
			r.now += time.Duration(random.IntN(100)/99) * time.Minute
			var frames []Frame
			for i, a := range burst {
				a.data = append(a.data, make([]byte, pick(random, 0, 0, 18, 220, 1400))...)
				if random.IntN(8) == 0 { // a host to itself, so that the ports order the ends
					switch be.Uint16(a.data[12:]) {
					case wire.EtherTypeIPv4:
						a.data = slices.Concat(a.data[:30], a.data[26:30], a.data[34:])
					case wire.EtherTypeIPv6:
						a.data = slices.Concat(a.data[:38], a.data[22:38], a.data[54:])
					}
				}
				size := len(a.data) - pick(random, 0, 0, 0, random.IntN(len(a.data)))
				data := memory[(2*i+1)*page-size:][:size:size]
				if copy(data, a.data); random.IntN(4) == 0 {
					data[random.IntN(size)] ^= 1 << random.IntN(8)
				}
				frames = append(frames, Frame{Data: data, Length: uint32(size), Port: a.port,
					Link: pick(random, wire.LinkRaw, 1, 1, 1, 1, 1, 1, 1), Marks: pick[Marks](random, 1, 2, 3, 3, 3, 3|settled)})
			}
			e.lanes.tick = uint32(rigEpoch.Add(r.now).UnixMilli())
			e.lanes.noteInsert(e.lanes.lane[0].tuple)
			e.lanes.unread, e.lanes.anyV6, e.lanes.anyWatched = 0, false, e.table.MagicMayRespondAnywhere()
			slow := e.lanes
			parsePortable(&slow, frames)
			for _, parse := range parsers() {
				fast := e.lanes
				if parse(&fast, frames); fast.unread != slow.unread || fast.anyV6 != slow.anyV6 {
					t.Fatalf("lanes %x are unread, want %x", fast.unread, slow.unread)
				}
				for i := range frames {
					if a, b := fast.lane[i], slow.lane[i]; a.key.Kind != b.key.Kind ||
						a.key.Kind != unsettled && (a != b || fast.hashes[i] != slow.hashes[i] || a.key.Kind&flow.V6 != 0 && fast.wide[i] != slow.wide[i]) {
						t.Fatalf("%x: got %+v, want %+v", frames[i].Data, a, b)
					}
				}
			}

			e.lanes = slow
			e.readPayloads(frames)
			e.table.Probe(e.lanes.hashes[:len(frames)], e.lanes.hints[:])
			e.lanes.lane[1].refreshes, e.lanes.lane[2].size = 0, 1<<31
			e.table.Entry(e.lanes.hints[2]).Traffic[0] |= 1<<39 - 1
			run := func(kernel func(*lanes, []Frame, int) int) (stops []int, entries []flow.Entry, _ []Frame, _ *tally) {
				s, frames := e.lanes, slices.Clone(frames)
				s.table.Entries, s.tally = slices.Clone(s.table.Entries[:e.table.End()]), r.policy.newTally()
				for i := 0; i < len(frames); i++ {
					i = kernel(&s, frames, i)
					stops = append(stops, i)
				}
				return stops, s.table.Entries, frames, s.tally
			}
			stops, entries, judged, counts := run(passSteady)
			wantStops, wantEntries, wantJudged, wantCounts := run(passSteadyPortable)
			if !slices.Equal(stops, wantStops) || !slices.Equal(entries, wantEntries) || !reflect.DeepEqual(judged, wantJudged) || !reflect.DeepEqual(counts, wantCounts) {
				t.Fatalf("it stops at %v, its twin at %v", stops, wantStops)
			}
			passed += len(frames) - len(stops)
		}
	}
	if passed < 2000 {
		t.Errorf("only %d frames were steady", passed)
	}
}
