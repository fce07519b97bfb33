package dataplane

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"classifier/wire"
)

func split(a arrival, id uint32, size int) (pieces []arrival) {
	for _, data := range wire.Fragments(a.data, id, size) {
		pieces = append(pieces, arrival{a.port, data})
	}
	return pieces
}

func padded(payload []byte, size int) []byte {
	return append(payload, make([]byte, size-len(payload))...)
}

func TestPiecesTakeTheFirstOnesVerdictInAnyOrder(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for _, lcores := range []int{1, 4} {
		r := newRig(t, firewall, lcores)
		r.ports[wan].Spread = true
		for i := range 400 {
			k, want := [2]talk{talk4, talk6}[i%2].from(i), pick(random, "pass", "rule")
			r.send(k.out(initiator(1)))
			reply := k.in(padded(responder(map[string]uint32{"pass": 1, "rule": 2}[want]), 24+random.IntN(1500)))
			pieces, first := split(reply, 7, 24), len(r.frames) // one ID, used again and again
			for _, n := range random.Perm(len(pieces)) {
				r.sendTo(random.IntN(lcores), pieces[n])
			}
			for _, f := range r.frames[first:] {
				if outcome(f) != want {
					t.Fatalf("%d lcores, datagram %d: got %s, want %s", lcores, i, outcome(f), want)
				}
			}
			f := r.flows()[slices.IndexFunc(r.flows(), func(f Flow) bool { return f.SrcPort == k.client.Port() })]
			if want == "pass" && int(f.Reverse.Packets) != len(pieces) {
				t.Fatalf("the flow counts %d of %d pieces", f.Reverse.Packets, len(pieces))
			}
		}
	}
}

func TestBadPieces(t *testing.T) {
	for _, k := range []talk{talk4, talk6} {
		r := newRig(t, passAll+`signatures: [{name: late, offset: 20, value: "00"}]`, 1)
		whole := k.out(padded(greeting, 100))

		pieces := split(whole, 1, 32)
		r.expect("pass", pieces[0])
		r.expect("fragment-overlap", pieces[0])
		r.expect("pass", pieces[1])
		r.expect("fragment-overlap", split(whole, 1, 48)[1])
		r.expect("fragment-overlap", pieces[3])

		early := r.expect("held", split(whole, 2, 24)[1])
		r.expect("fragment-overlap", split(whole, 2, 32)[0])
		if got := outcome(r.frames[early.Tag]); got != "fragment-overlap" {
			t.Errorf("the early piece: %s", got)
		}

		for id, size := range []int{8, 16, 24} { // no payload; no signature yet
			pieces = split(whole, uint32(10+id), size)
			r.expect("fragment-too-short", pieces[0])
			r.expect("fragment-too-short", pieces[1])
		}

		pieces = split(whole, 3, 32)
		r.expect("pass", pieces[0])
		orphan := r.expect("held", arrival{wan, pieces[1].data}) // from the other zone
		if r.wait(1999 * time.Millisecond); !r.engines[0].Holding() {
			t.Error("the wait ends early")
		}
		if r.wait(time.Millisecond); outcome(r.frames[orphan.Tag]) != "fragment-orphan" {
			t.Errorf("the orphan: %s", outcome(r.frames[orphan.Tag]))
		}
	}
}

func TestPiecesNeverJoinALaterDatagram(t *testing.T) {
	r, whole := newRig(t, passAll, 1), talk4.out(padded(greeting, 40))
	stale := r.expect("held", split(whole, 1, 8)[1])
	r.now += 2 * time.Second
	if r.expect("pass", split(whole, 1, 24)[0]); outcome(r.frames[stale.Tag]) != "fragment-orphan" {
		t.Error("a piece that timed out as the first one came overlaps it unchecked")
	}
}

func TestPiecesBehindDestinationOptions(t *testing.T) {
	for _, c := range []struct {
		protocol byte
		rules    string
		want     string
		class    wire.Class
	}{
		{17, firewall, "rule", wire.ClassFragment}, {17, passAll + "non_udp: drop", "pass", wire.ClassFragment},
		{6, firewall, "pass", wire.ClassNonUDP}, {6, passAll + "non_udp: drop", "non-udp", wire.ClassNonUDP},
	} {
		k := talk6
		k.vlans = nil
		pieces := split(k.in(padded(greeting, 100)), 1, 64)
		const fragmentHeader, options = 14 + 40, 14 + 48
		// The options take the place of the first piece's last eight bytes.
		copy(pieces[0].data[options:], append([]byte{c.protocol, 0, 1, 4, 0, 0, 0, 0}, pieces[0].data[options:]...))
		pieces[0].data[fragmentHeader], pieces[1].data[fragmentHeader] = 60, 60
		got := newRig(t, c.rules, 3).send(pieces[1], pieces[0])
		if outcome(got[0]) != c.want || outcome(got[1]) != c.want || got[0].Class != c.class {
			t.Errorf("protocol %d: %+v and %+v, want %s", c.protocol, got[0].Verdict, got[1].Verdict, c.want)
		}
	}
}

func TestHeldPiecesAreBounded(t *testing.T) {
	r := newRig(t, passAll, 1)
	const n = 20_000
	for id := range uint32(n) {
		r.send(split(talk4.out(padded(greeting, 40)), id, 24)[1])
	}
	if got := r.counters().Drops["fragment-orphan"]; got != n-MaxHeld {
		t.Errorf("%d are dropped", got)
	}
	r.engines[0].ReleaseAll()
	if r.wait(0); r.counters().Drops["fragment-orphan"] != n {
		t.Error("some are still held")
	}
}

func TestPassOrDropAllPieces(t *testing.T) {
	for mode, want := range map[string]string{"pass": "pass", "drop": "fragment"} {
		r := newRig(t, firewall+"fragments: "+mode, 2)
		for _, piece := range slices.Backward(split(talk4.in(padded(greeting, 100)), 1, 32)) {
			if f := r.expect(want, piece); r.policy.RuleName(f.Rule) != "fragments" {
				t.Errorf("%s: by %s", mode, r.policy.RuleName(f.Rule))
			}
		}
		r.expect("rule", talk4.in(greeting)) // it opened no hole
	}
}
