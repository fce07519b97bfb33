package suggest

import (
	"fmt"
	"slices"

	"classifier/dataplane"
	"classifier/ruleset"
	"classifier/wire"
)

// measure runs the rules, as they are printed, through the engine. Every frame
// goes in, so that flows and limits behave as they would, and the held-out ones count.
func (r *Result) measure(a, b *sample) error {
	var rules []*Rule
	for i := range r.Rules {
		rules = append(rules, &r.Rules[i])
	}
	if r.Limit != nil {
		rules = append(rules, r.Limit)
	}
	source := "version: 1\ndefault: pass\nrules:\n"
	for _, rule := range rules {
		source += "  - " + rule.YAML + "\n"
	}
	for _, s := range []*sample{a, b} {
		dropped, of, anyway := map[string]int{}, 0, 0
		err := s.replay(source, func(i int, v dataplane.Verdict, rule string) {
			switch {
			case !s.isHeldOut[i] || v.Class == wire.ClassNonUDP:
			case v.Fate == dataplane.Passed:
				of++
			case slices.ContainsFunc(rules, func(r *Rule) bool { return r.Name == rule }):
				of++
				dropped[rule]++
			default:
				anyway++
			}
		})
		if err != nil {
			return err
		}
		total := Count{Of: of}
		for _, rule := range rules {
			if c := (Count{dropped[rule.Name], of}); s == a {
				rule.Attack = c
			} else {
				rule.Baseline = c
			}
			if rule != r.Limit {
				total.Dropped += dropped[rule.Name]
			}
		}
		if s == b {
			r.Baseline = total
		} else if r.Attack = total; anyway > of/100 {
			r.note("A further %s held-out packets of the attack are malformed, or fragments without a first piece. The default settings drop those without a rule.", count(anyway))
		}
	}
	return nil
}

// replay runs the frames through an engine, and calls visit with each one's final
// verdict. A sample's clock runs faster by its weight, which restores the rates.
func (t *Traffic) replay(source string, visit func(frame int, v dataplane.Verdict, rule string)) error {
	rules, err := ruleset.Parse("the suggested ruleset", []byte(source))
	if err != nil {
		return fmt.Errorf("a fault in suggest, which is worth reporting: %w", err)
	}
	policy, err := dataplane.NewPolicy(rules, []dataplane.Port{{Name: "capture"}}, 1)
	if err != nil {
		return err
	}
	engine, err := dataplane.New(dataplane.Options{Policy: policy, MaxFlows: len(t.Frames) + 1024, PassWhenFull: true})
	if err != nil {
		return err
	}
	defer engine.Close()

	const start = 1 << 60 // any time will do
	now := int64(start)
	var burst [1]dataplane.Frame
	var queue []dataplane.Waiting
	drain := func() {
		for ; len(queue) > 0; queue = queue[1:] {
			f := &t.Frames[queue[0].Tag]
			burst[0] = dataplane.Frame{Data: f.Data, Length: uint32(max(f.Length, len(f.Data))), Link: f.Link, Tag: queue[0].Tag, Marks: queue[0].Marks}
			if engine.Process(burst[:], now); burst[0].Fate != dataplane.Held {
				visit(int(queue[0].Tag), burst[0].Verdict, policy.RuleName(burst[0].Rule))
			}
			queue = append(queue, engine.Released()...)
		}
	}
	for i, f := range t.Frames {
		now = start + int64(float64(f.Time.Sub(t.Frames[0].Time))/t.weight())
		queue = append(queue, dataplane.Waiting{Tag: uintptr(i)})
		drain()
	}
	engine.ReleaseAll()
	engine.Process(nil, now)
	queue = append(queue, engine.Released()...)
	drain()
	return nil
}
