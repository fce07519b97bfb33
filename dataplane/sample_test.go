package dataplane

import (
	"bytes"
	"maps"
	"reflect"
	"slices"
	"testing"
	"time"

	"classifier/internal/addrset"
	"classifier/internal/hello/hellotest"
	"classifier/ruleset"
	"classifier/wire"
)

func TestSamplesCountEachFrameOnce(t *testing.T) {
	r := newRig(t, firewall, 3)
	var samplers []*Sampler
	for i, e := range r.engines {
		samplers = append(samplers, NewSampler(len(r.engines), true))
		e.SetSampler(samplers[i])
	}
	for n := range 20 {
		r.send(talk4.from(n).out(greeting), talk6.from(n).in(greeting[:3]))
	}
	r.send(talk4.from(0).in(greeting))

	counts, frames := map[Sample]int{}, []SampledFrame(nil)
	for _, s := range samplers {
		s.Drain(func(s *Sample) {
			if s.SrcPort, s.DstPort = min(s.SrcPort, 20000), min(s.DstPort, 20000); s.Rule != "replies" {
				counts[*s]++
			}
		}, func(f *SampledFrame) {
			frames = append(frames, *f)
			frames[len(frames)-1].Frame.Data = bytes.Clone(f.Frame.Data)
		})
	}
	out := Sample{Weight: 1, Size: uint32(len(talk4.out(greeting).data)), Length: 12, SrcPort: 20000, DstPort: 1402, Version: 4, HasPorts: true, Port: "lan", Class: "udp", App: "unknown", Rule: "outbound"}
	out.Src, out.Dst = [2]uint64{0, 0xc0000201}, [2]uint64{0, 0xc6336407}
	in := Sample{Weight: 1, Size: 73, Length: 3, SrcPort: 1402, DstPort: 20000, Version: 6, HasPorts: true, Dropped: true, Port: "wan", Class: "udp", App: "unknown", Rule: "default"}
	in.Src, in.Dst = [2]uint64{0x20010db800010000, 7}, [2]uint64{0x20010db800020000, 1}
	if want := map[Sample]int{out: 20, in: 20}; !maps.Equal(counts, want) {
		t.Errorf("got  %+v\nwant %+v", counts, want)
	}

	// The first packet of the one flow that was answered counts as confirmed too.
	roles := map[FlowRole]int{}
	for _, f := range frames {
		roles[r.engines[f.Lcore].FlowRole(&Trial{Frame: f.Frame})]++
	}
	if !maps.Equal(roles, map[FlowRole]int{{}: 19, {Confirmed: true}: 1, {Confirmed: true, Answers: true}: 1}) {
		t.Errorf("%+v", roles)
	}
}

// shadow starts a candidate, and returns a function that lists "effect rule" for the frames since its last call.
func (r *rig) shadow(text string) func() []string {
	r.t.Helper()
	rules, err := ruleset.Parse("candidate", []byte(text))
	if err != nil {
		r.t.Fatal(err)
	}
	candidate, err := r.engines[0].NewCandidate(rules, r.policy)
	if err != nil {
		r.t.Fatal(err)
	}
	var shadows []*Shadow
	for i, e := range r.engines {
		shadows = append(shadows, NewShadow(r.policy, candidate))
		e.SetShadow(shadows[i])
	}
	return func() (effects []string) {
		for _, s := range shadows {
			s.Drain(func(c *Comparison) { effects = append(effects, string(c.Effect)+" "+c.CandidateRule) })
		}
		return effects
	}
}

func TestShadowSaysWhatWouldChange(t *testing.T) {
	const (
		head     = "version: 1\ndefault: drop\n"
		replies  = "  - {name: replies, match: {state: established}, action: pass}\n"
		outbound = "  - {name: outbound, match: {from: inside}, action: pass}\n"
		rules    = head + "rules:\n"
		limit    = rules + "  - {name: slow, action: pass, police: {packets_per_second: 1, burst: 1s}}\n"
		named    = rules + "  - {name: barred, match: {server_name: b.test}, action: drop}\n" + replies + outbound
	)
	out, in := talk4.out(greeting), talk4.in(greeting)
	elsewhere := arrival{farm, in.data}
	initial := talk4.out(hellotest.Initials("a.test", "h3")[0])
	for name, c := range map[string]struct {
		running, candidate string
		before, frames     []arrival
		want               []string
	}{
		"a first packet has no flow yet": {passAll, rules + replies, nil, []arrival{out, in}, []string{"dropped default", " replies"}},
		"a newly passed packet":          {firewall, passAll, nil, []arrival{in}, []string{"passed default"}},
		"a flow that could not begin":    {firewall, rules + replies, []arrival{out}, []arrival{out, in}, []string{"cannot_begin default", " replies"}},
		"a new limit":                    {passAll, limit, nil, []arrival{out}, []string{"limited slow"}},
		"the same limit":                 {limit, limit, []arrival{out, out, out}, []arrival{out}, []string{" slow"}},
		"a limit that goes":              {limit, passAll, []arrival{out, out, out}, []arrival{out}, []string{"passed default"}},
		"another port":                   {passAll, rules + "  - {name: away, action: forward, to: farm}\n", nil, []arrival{out}, []string{"rerouted away"}},
		"strict flows":                   {rules + replies + "  - {name: ours, match: {src: 192.0.2.1}, action: pass}\n", "strict_flows: true\n" + rules + replies, []arrival{out}, []arrival{in, elsewhere}, []string{" replies", "dropped default"}},
		"a new signature": {passAll, "version: 1\ndefault: pass\nsignatures: [{name: hi, offset: 0, value: 68656c6c}]\nrules: [{name: no-hi, match: {class: hi}, action: drop}]\n",
			[]arrival{out, in}, []arrival{out, talk4.out([]byte("goodbye"))}, []string{"dropped no-hi", " default"}},
		"a hello that is not read": {firewall, named, nil, []arrival{initial}, []string{"undecided barred"}},
		"a hello that is read":     {named, rules + "  - {name: barred, match: {server_name: a.test}, action: drop}\n" + outbound, nil, []arrival{initial}, []string{"dropped barred"}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, c.running, 2)
			r.send(c.before...)
			effects := r.shadow(c.candidate)
			r.send(c.frames...)
			if got := effects(); !slices.Equal(got, c.want) {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}

func TestShadowReadsLiveSetsAndMakesNone(t *testing.T) {
	r := newRig(t, passAll, 1)
	sets := r.engines[0].opts.Shared.Sets
	prefixes, _ := addrset.Parse("198.51.100.7")
	if err := sets.Get("feed").Ban(prefixes[0], rigEpoch.Add(time.Hour).UnixNano()); err != nil {
		t.Fatal(err)
	}
	effects := r.shadow("version: 1\ndefault: pass\nsets: {feed: {}, fresh: {}}\nrules: [{name: listed, match: {src_set: [feed, fresh]}, action: drop}]\n")
	r.send(talk4.in(greeting), talk6.in(greeting))
	if got := effects(); !slices.Equal(got, []string{"dropped listed", " default"}) || sets.Lookup("fresh") != nil {
		t.Errorf("%q, with sets %q", got, sets.Names())
	}
}

// The twin has no shadow. A shadow of the running ruleset must also find no change.
func TestShadowChangesNothing(t *testing.T) {
	const running = firewall + "  - {name: some, match: {length: 12}, action: pass, police: {packets_per_second: 20, per: src}}\n"
	const other = "version: 1\ndefault: pass\nstrict_flows: true\nfragments: drop\nbindings: [{port: 1402, class: umtp}]\n" +
		"rules: [{match: {from: inside}, action: reject}, {action: pass, police: {packets_per_second: 1, per: flow}}]\n"
	var arrivals []arrival
	for n := range 6000 {
		k := [2]talk{talk4, talk6}[n%2].from(n * 7 % 101)
		payload := [][]byte{greeting, spud(9, wire.SPUDOpen), spud(9, wire.SPUDAck), spud(9, wire.SPUDClose), initiator(5), responder(5), nil}[n%7]
		arrivals = append(arrivals, [3]arrival{k.out(payload), k.in(payload), k.in(payload)}[n/5%3])
	}
	for _, candidate := range []string{running, other} {
		r, twin := newRig(t, running, 2), newRig(t, running, 2)
		effects := r.shadow(candidate)
		for burst := range slices.Chunk(arrivals, 50) {
			r.now, twin.now = r.now+time.Millisecond, r.now+time.Millisecond
			if got, want := r.send(burst...), twin.send(burst...); !reflect.DeepEqual(got, want) {
				t.Fatalf("the verdicts differ after %d frames", len(r.frames))
			}
		}
		if got, want := r.counters(), twin.counters(); !reflect.DeepEqual(got, want) || len(r.generated) != len(twin.generated) {
			t.Errorf("got  %+v\nwant %+v", got, want)
		}
		all := effects()
		changed := slices.ContainsFunc(all, func(effect string) bool { return effect[0] != ' ' })
		if len(all) < 500 || len(all) == len(arrivals) || changed != (candidate == other) {
			t.Errorf("%d comparisons; changed is %v", len(all), changed)
		}
	}
}
