package dataplane

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"classifier/internal/hello/hellotest"
	"classifier/wire"
)

const (
	allowedNames = `version: 1
default: drop
rules:
  - {name: replies, match: {state: established}, action: pass}
  - {name: allowed, match: {server_name: good.example}, action: pass}
`
	barredNames = `version: 1
default: pass
rules:
  - {name: replies, match: {state: established}, action: pass}
  - {name: barred, match: {server_name: bad.example}, action: drop}
`
)

var (
	web      = talk{client: talk4.client, server: netip.MustParseAddrPort("198.51.100.7:443")}
	quicData = bytes.Repeat([]byte{0x43}, 40)
)

// initials returns the two datagrams of a post-quantum hello.
func (k talk) initials(name string, id byte) (arrivals []arrival) {
	client := hellotest.Client{ServerName: name, ALPN: []string{"h3"}, PostQuantum: true, ID: bytes.Repeat([]byte{id}, 8)}
	for _, datagram := range client.Initials() {
		arrivals = append(arrivals, k.out(datagram))
	}
	return arrivals
}

// outcomes lists what has become of every frame so far.
func (r *rig) outcomes() string {
	var all []string
	for _, f := range r.frames {
		all = append(all, outcome(f))
	}
	return fmt.Sprint(all)
}

func (r *rig) expectOutcomes(want string) {
	r.t.Helper()
	if r.outcomes() != want {
		r.t.Fatalf("got %s, want %s", r.outcomes(), want)
	}
}

// onEachEngine runs a test on the slow path alone, with the fast path, and on several lcores.
func onEachEngine(t *testing.T, rules string, test func(*rig)) {
	test(newRig(t, rules, 1, describing))
	test(newRig(t, rules, 1))
	test(newRig(t, rules, 3))
}

func TestHelloIsHeldUntilWhole(t *testing.T) {
	for _, rules := range []string{allowedNames, barredNames} {
		onEachEngine(t, rules, func(r *rig) {
			good, bad := web.initials("good.example", 1), web.from(1).initials("bad.example", 2)
			r.send(good[1], bad[0])
			r.expectOutcomes("[held held]")
			r.send(bad[1], good[0], web.in(quicData))
			r.wait(0)
			r.send(web.in(quicData))
			if got := r.outcomes(); outcome(r.frames[0]) != "pass" || outcome(r.frames[1]) != "rule" || outcome(r.frames[2]) != "rule" ||
				outcome(r.frames[3]) != "pass" || outcome(r.frames[5]) != "pass" {
				t.Fatal(got)
			}
			if flows := r.flows(); len(flows) != 1 || flows[0].ServerName != "good.example" || !slices.Equal(flows[0].ALPN, []string{"h3"}) {
				t.Errorf("%+v", flows)
			}
		})
	}
}

func TestHelloThatNeverEndsOrCannotBeReadIsDropped(t *testing.T) {
	onEachEngine(t, barredNames, func(r *rig) {
		spoilt := web.from(1).initials("good.example", 1)[0]
		spoilt.data[200]++
		r.send(web.initials("good.example", 1)[0], spoilt)
		r.wait(1999 * time.Millisecond)
		r.expectOutcomes("[held hello-unreadable]")
		r.wait(time.Millisecond)
		r.expectOutcomes("[hello-incomplete hello-unreadable]")
	})
}

func TestBarredNameRidesOnNothing(t *testing.T) {
	for _, rules := range []string{allowedNames, barredNames} {
		// It comes on the 5-tuple of an allowed connection, which goes on.
		onEachEngine(t, rules, func(r *rig) {
			good := web.initials("good.example", 1)
			r.send(good...)
			r.send(web.in(quicData), web.out(quicData), web.out(quicData))
			r.send(web.initials("bad.example", 2)...)
			r.send(web.out(quicData))
			r.expectOutcomes("[pass pass pass pass pass rule rule pass]")
			if name := r.flows()[0].ServerName; name != "good.example" {
				t.Errorf("the flow is now for %s", name)
			}
		})
		// Its halves come behind whole hellos for an allowed name, all in one burst.
		onEachEngine(t, rules, func(r *rig) {
			bad := web.initials("bad.example", 2)
			r.send(slices.Concat(bad[:1], web.initials("good.example", 1), bad[1:], web.initials("good.example", 3))...)
			if r.wait(time.Minute); r.frames[0].Fate != Dropped || r.frames[3].Fate != Dropped || r.frames[2].Fate != Passed {
				t.Error(r.outcomes())
			}
		})
	}
	// Other bytes have opened the flow first.
	onEachEngine(t, barredNames, func(r *rig) {
		r.send(web.out(greeting), web.out(greeting))
		r.send(web.initials("bad.example", 2)...)
		r.expectOutcomes("[pass pass rule rule]")
	})
}

func TestRepeatedInitialsAndTheServersPass(t *testing.T) {
	onEachEngine(t, allowedNames, func(r *rig) {
		good := web.initials("good.example", 1)
		r.send(good...)
		var p wire.Packet
		p.Parse(good[0].data, len(good[0].data), wire.LinkEthernet)
		server := slices.Clone(p.Payload(good[0].data))
		server[100]++ // no client's keys open it
		r.send(web.in(server), good[0], good[1])
		r.expectOutcomes("[pass pass pass pass pass]")
	})
}

func TestNothingIsHeldUnlessARuleDependsOnIt(t *testing.T) {
	r := newRig(t, passAll+"rules: [{match: {dst_port: 8443, server_name: bad.example}, action: drop}]", 1)
	r.slowReader = true
	r.send(web.initials("bad.example", 1)...)
	r.expectOutcomes("[pass pass]")
	r.slowReader = false
	r.wait(0)

	// The flow has its name by now, so a new ruleset can go by it.
	r.send(web.out(quicData), web.out(quicData))
	r.swap(passAll + "rules: [{match: {server_name: bad.example}, action: drop}]")
	r.expect("rule", web.in(quicData))
	r.expect("rule", web.out(quicData))
}

func TestFloodOfInitialsStaysWithinItsBudget(t *testing.T) {
	r := newRig(t, allowedNames, 1)
	r.send(web.initials("good.example", 1)...)
	r.slowReader = true
	for i := range 1000 {
		r.send(web.from(1+i).initials("good.example", 1)[0])
		r.expect("pass", web.in(quicData))
	}
	if drops := r.counters().Drops; drops["hello-budget"] != 1000-MaxHeld {
		t.Errorf("dropped %v", drops)
	}
	r.slowReader = false
	r.wait(time.Minute)
	if frames := r.send(talk6.initials("good.example", 1)...); r.engines[0].Holding() || frames[0].Fate != Passed || frames[1].Fate != Passed {
		t.Error("hellos are not read once the flood has ended")
	}
}

func TestNamesAreFreedWithTheirFlows(t *testing.T) {
	r := newRig(t, passAll, 1, func(o *Options) { o.MaxFlows = 2 })
	name := string(bytes.Repeat([]byte("a."), 120)) + "example"
	for i := range 300 { // more names than there is room for at once
		r.frames = nil
		r.send(web.from(i).out(hellotest.Initials(name)[0]))
		r.wait(0)
	}
	for _, f := range r.flows() {
		if f.ServerName != name {
			t.Errorf("%+v", f)
		}
	}
}

func TestExplainReadsAHello(t *testing.T) {
	e := newRig(t, allowedNames, 1).engines[0]
	for _, c := range []struct {
		arrival
		want string
	}{
		{web.out(hellotest.Initials("good.example")[0]), "pass allowed good.example "},
		{web.out(hellotest.Initials("bad.example")[0]), "drop default bad.example rule"},
		{web.initials("good.example", 1)[0], "drop allowed  hello-incomplete"},
	} {
		trial := Trial{Frame: Frame{Data: c.data, Length: uint32(len(c.data)), Link: wire.LinkEthernet}}
		trial.ReadHello()
		e.Try(&trial)
		if x := trial.Explain(); fmt.Sprint(x.Verdict, " ", x.Rule, " ", x.ServerName, " ", x.Reason) != c.want || e.Holding() {
			t.Errorf("got %+v, want %s", x, c.want)
		}
	}
}

// longPacket returns a QUIC version 1 packet of a type other than Initial.
func longPacket(kind byte) []byte {
	return append([]byte{0xc0 | kind<<4, 0, 0, 0, 1, 0, 0, 30}, make([]byte, 30)...)
}

var earlyData, handshakeData = longPacket(1), longPacket(2)

func TestEarlyDataTakesTheVerdictOfItsHello(t *testing.T) {
	for _, rules := range []string{allowedNames, barredNames} {
		for place := range 3 { // before the hello, inside it and after it
			onEachEngine(t, rules, func(r *rig) {
				for i, name := range []string{"good.example", "bad.example"} {
					for _, a := range slices.Insert(web.from(i).initials(name, 1), place, web.from(i).out(earlyData)) {
						r.send(a)
					}
				}
				r.wait(2 * time.Second)
				for i, f := range r.frames {
					if (f.Fate == Passed) != (i < 3) || f.Fate == Held || len(r.flows()) != 1 {
						t.Fatalf("place %d: %s, with %d flows", place, r.outcomes(), len(r.flows()))
					}
				}
			})
		}
	}
}

func TestHalvesOfAHelloMustComeWithinTheTimeout(t *testing.T) {
	onEachEngine(t, allowedNames, func(r *rig) {
		good := web.initials("good.example", 1)
		r.send(good[0])
		r.wait(3 * time.Second)
		r.send(good[1])
		r.wait(3 * time.Second)
		r.expectOutcomes("[hello-incomplete hello-incomplete]")

		// The client's next try is as good as a first.
		r.send(good[1])
		r.wait(time.Second)
		r.send(good[0])
		r.expectOutcomes("[hello-incomplete hello-incomplete pass pass]")
	})
}

func TestReleasedPacketsNeverStallOtherHellos(t *testing.T) {
	// A client's second flight: an Initial is held, while the packets behind it cache their verdict.
	onEachEngine(t, allowedNames, func(r *rig) {
		good := web.initials("good.example", 1)
		r.send(good...)
		r.send(web.in(quicData))
		r.send(good[0], web.out(handshakeData), web.out(quicData))
		r.slowReader = true
		r.send(web.from(1).initials("good.example", 2)...)
		r.readHellos()
		r.expectOutcomes("[pass pass pass pass pass pass pass pass]")
	})
	// The flow begins, and caches a verdict that fits the early data, while that is held.
	onEachEngine(t, barredNames, func(r *rig) {
		r.send(web.out(earlyData), web.out(greeting), web.out(handshakeData), web.out(handshakeData))
		r.slowReader = true
		r.send(web.initials("good.example", 1)...)
		r.readHellos()
		r.send(web.from(1).initials("good.example", 2)...)
		r.readHellos()
		r.expectOutcomes("[pass pass pass pass pass pass pass pass]")
	})
	// A new ruleset has no use for the hello, or takes the packets for something else.
	for _, next := range []string{passAll, "version: 1\ndefault: drop\n", passAll + "signatures: [{name: mine, offset: 4, value: '01'}]"} {
		onEachEngine(t, allowedNames, func(r *rig) {
			r.slowReader = true
			r.send(web.initials("good.example", 1)...)
			r.swap(next)
			r.readHellos()
			r.swap(allowedNames)
			frames := r.send(web.from(1).initials("good.example", 2)...)
			if r.readHellos(); frames[0].Fate != Passed || frames[1].Fate != Passed {
				t.Errorf("after\n%s\n%s", next, r.outcomes())
			}
		})
	}
}

func TestAnOverloadedEngineReadsFewerHellos(t *testing.T) {
	const perStep, steps, step = 32, 50, 800 * time.Microsecond
	for overloaded, want := range map[bool]uint64{false: 0, true: perStep*steps - 256 - 16*(steps-1)} {
		for _, r := range []*rig{newRig(t, allowedNames, 1), newRig(t, allowedNames, 1, describing)} {
			hello := hellotest.Initials("good.example")[0]
			for n := range steps {
				r.wait(step)
				r.engines[0].SetOverloaded(overloaded)
				var burst []arrival
				for i := range perStep {
					burst = append(burst, web.from(n*perStep+i).out(hello))
				}
				r.send(burst...)
			}
			if c := r.counters(); c.Drops["hello-budget"] != want || c.Flows != perStep*steps-want {
				t.Errorf("overloaded %t: %d Initials were over the budget and %d made flows, want %d of %d dropped",
					overloaded, c.Drops["hello-budget"], c.Flows, want, perStep*steps)
			}
		}
	}
}

func TestNamesForShowLeaveAnOverloadedEngineTimeForHeldHellos(t *testing.T) {
	r := newRig(t, "version: 1\ndefault: drop\nrules: [{match: {from: outside}, action: pass}, {match: {server_name: good.example}, action: pass}]", 1)
	hello := hellotest.Initials("good.example")[0]
	for n := range 50 {
		r.wait(800 * time.Microsecond)
		r.engines[0].SetOverloaded(true)
		for i := range 32 {
			r.send(web.from(n*33 + i).in(hello))
		}
		r.send(web.from(n*33 + 32).out(hello))
	}
	if c := r.counters(); c.Drops["hello-budget"] != 0 || c.Hellos["skipped"] == 0 {
		t.Errorf("%d Initials were dropped, and %d passed unread", c.Drops["hello-budget"], c.Hellos["skipped"])
	}
}

// readHellos lets a slow reader catch up, with no time passing.
func (r *rig) readHellos() {
	for i, e := range r.engines {
		e.ReadHellos(MaxHeld, rigEpoch.Add(r.now).UnixNano())
		r.run(i, nil)
	}
}

func TestFragmentedHello(t *testing.T) {
	for mode, want := range map[string]string{"first": "[hello-unreadable hello-unreadable]", "pass": "[pass pass]"} {
		onEachEngine(t, barredNames+"fragments: "+mode, func(r *rig) {
			for _, piece := range wire.Fragments(web.initials("good.example", 1)[0].data, 1, 800) {
				r.send(arrival{lan, piece})
			}
			r.expectOutcomes(want)
		})
	}
}

func TestUnlessWaitsForTheHello(t *testing.T) {
	onEachEngine(t, passAll+"rules: [{match: {dst_port: 443}, unless: {server_name: good.example}, action: drop}]", func(r *rig) {
		r.send(web.initials("good.example", 1)...)
		r.send(web.from(1).initials("bad.example", 2)...)
		r.send(web.out(quicData), web.out(quicData), web.from(1).out(quicData))
		r.expectOutcomes("[pass pass rule rule pass pass rule]")
	})
}
