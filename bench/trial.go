package main

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"time"

	"classifier/bench/contender"
	"classifier/bench/search"
	"classifier/bench/workload"
)

// The metrics that targets look at.
const (
	mpps        = "Mpps"
	longestGap  = "longest gap, ms"
	compileTime = "compile, s"
	memoryUsed  = "memory, MB"
)

const (
	warmStep    = 150 * time.Millisecond
	warmReplays = 3
	warmLimit   = time.Minute
	readLimit   = 5 * time.Minute

	swapsASecond = 10

	latencyRate   = 1e6
	searchCeiling = 64e6
)

// trial is one run of one entry. Its methods are the ways to measure it.
type trial struct {
	*entry
	session *session
	place   contender.Place
	running contender.Contender
}

func (t *trial) record(metric string, value float64) { t.session.result.add(t.label, metric, value) }

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// await reads the counters until two readings in a row satisfy done.
func (t *trial) await(ctx context.Context, what string, limit time.Duration, done func(last, now contender.Counts) bool) (contender.Counts, error) {
	last, err := t.running.Read(ctx)
	for deadline := time.Now().Add(limit); err == nil; {
		if time.Now().After(deadline) {
			return last, fmt.Errorf("it did not %s in %s: it received %d packets, sent %d and tracks %d flows", what, limit, last.Received, last.Sent, last.Flows)
		}
		if err = sleep(ctx, warmStep); err != nil {
			break
		}
		var now contender.Counts
		if now, err = t.running.Read(ctx); err == nil && done(last, now) {
			return now, nil
		}
		last = now
	}
	return last, err
}

// steadyRate warms the contender up, and counts its packets during a function.
func (t *trial) steadyRate(ctx context.Context, during func() error) (rate float64, after contender.Counts, err error) {
	runtime.GC() // or it might run in the window
	replayed, once := t.job.Frames()
	before, err := t.await(ctx, "warm up", warmLimit, func(last, now contender.Counts) bool {
		// Declarations are rate-limited, so a new tube's may be owed for a while.
		return last.Sent+last.Dropped >= uint64(warmReplays*replayed+once) && now.Made == last.Made
	})
	if err == nil {
		err = during()
	}
	if err == nil {
		after, err = t.running.Read(ctx)
	}
	if err == nil {
		err = t.work.check(t.contender, before, after)
	}
	if err != nil {
		return 0, after, err
	}
	return float64(after.Received-before.Received) / after.At.Sub(before.At).Seconds() / 1e6, after, nil
}

func (t *trial) quiet(ctx context.Context) func() error {
	return func() error { return sleep(ctx, t.session.window) }
}

func (t *trial) rate(ctx context.Context) error {
	rate, _, err := t.steadyRate(ctx, t.quiet(ctx))
	t.record(mpps, rate)
	return err
}

func (t *trial) rateAndGap(ctx context.Context, during func() error) error {
	rate, after, err := t.steadyRate(ctx, during)
	t.record(mpps, rate)
	t.record(longestGap, after.LongestGap.Seconds()*1e3)
	return err
}

func (t *trial) undisturbed(ctx context.Context) error { return t.rateAndGap(ctx, t.quiet(ctx)) }

func (t *trial) disturbed(ctx context.Context) error {
	const period = time.Second / swapsASecond
	appliance, window := t.running.(*contender.Appliance), t.session.window
	return t.rateAndGap(ctx, func() (err error) {
		start := time.Now()
		for i := time.Duration(0); i*period < window && err == nil; i++ {
			if err = appliance.Swap(ctx); err == nil && i%swapsASecond == 0 {
				err = appliance.Scrape(ctx)
			}
			err = errors.Join(err, sleep(ctx, time.Until(start.Add((i+1)*period))))
		}
		if took := time.Since(start); err == nil && took > window+window/10+period {
			return fmt.Errorf("the swaps of %s took %s", window, took)
		}
		return err
	})
}

func (t *trial) noise(context.Context) error {
	pause, err := longestPause(t.place.CPUs[len(t.place.CPUs)-1], t.session.window)
	t.record(longestGap, pause.Seconds()*1e3)
	return err
}

// readAll waits until files that are read once have been judged.
func (t *trial) readAll(ctx context.Context) (contender.Counts, error) {
	_, frames := t.job.Frames()
	return t.await(ctx, "read its file", readLimit, func(_, now contender.Counts) bool { return now.Sent+now.Dropped == uint64(frames) })
}

func (t *trial) memory(ctx context.Context) error {
	counts, err := t.readAll(ctx)
	if err != nil {
		return err
	}
	if counts.Flows != uint64(t.work.flows) || counts.Dropped > 0 {
		return fmt.Errorf("it tracks %d flows of %d, and dropped %d packets", counts.Flows, t.work.flows, counts.Dropped)
	}
	bytes, err := t.running.(*contender.Appliance).Memory()
	t.record(memoryUsed, float64(bytes)/1e6)
	return err
}

// verdicts holds each rule's count against a plain first-match search, and times the compiler.
func verdicts(probes []workload.Probe, rules int) func(*trial, context.Context) error {
	want := make([]uint64, rules)
	var passes uint64
	for _, p := range probes {
		if want[p.Rule]++; p.Passes {
			passes++
		}
	}
	return func(t *trial, ctx context.Context) error {
		counts, err := t.readAll(ctx)
		if err != nil {
			return err
		}
		ruled := t.running.(contender.Ruled)
		hits, err := ruled.Hits(ctx)
		if err != nil {
			return err
		}
		if counts.Sent != passes || len(hits) < rules {
			return fmt.Errorf("it passed %d packets by %d rules, and should pass %d by %d", counts.Sent, len(hits), passes, rules)
		}
		hit := 0
		for i := range want {
			if hit += int(min(want[i], 1)); hits[i] != want[i] {
				return fmt.Errorf("rule %d took %d packets, and should take %d", i+1, hits[i], want[i])
			}
		}
		t.session.note("%s has every rule's count right; the traffic hits %d of %d", t.contender, hit, rules)
		if b, ok := t.running.(*contender.Baseline); ok {
			t.session.note("rte_acl classifies with %s", b.Method())
		}
		took, err := ruled.CompileTime(ctx)
		t.record(compileTime, took.Seconds())
		return err
	}
}

// overMemif gives a function our generator, once the contender knows every flow.
func overMemif(traffic workload.File, use func(*trial, search.Generator) error) func(*trial, context.Context) error {
	return func(t *trial, ctx context.Context) error {
		binary, err := t.session.program(ctx, "generator")
		if err != nil {
			return err
		}
		generator, stop, err := contender.StartGenerator(ctx, binary, traffic, t.place)
		if err != nil {
			return err
		}
		defer stop()
		var back uint64
		counting := search.Generator(func(rate, seconds float64) (search.Counts, error) {
			c, err := generator(rate, seconds)
			back += c.Received
			return c, err
		})
		for deadline := time.Now().Add(warmLimit); back < uint64(64*traffic.Frames); {
			if _, err := counting.Try(latencyRate, warmStep.Seconds()); err != nil {
				return err
			} else if time.Now().After(deadline) {
				return fmt.Errorf("only %d packets came back in %s", back, warmLimit)
			}
		}
		if err := use(t, counting); err != nil {
			return err
		}
		c, err := t.running.Read(ctx)
		if err == nil && (c.Sent < back || c.Dropped > 0 || t.contender == ours && c.Flows != uint64(traffic.Frames)) {
			return fmt.Errorf("it sent %d packets, dropped %d and tracks %d flows of %d; the generator got %d", c.Sent, c.Dropped, c.Flows, traffic.Frames, back)
		}
		return err
	}
}

func latency(t *trial, g search.Generator) error {
	result, err := g.Try(latencyRate, t.session.window.Seconds())
	if err != nil {
		return err
	}
	for _, percentile := range []string{"p50", "p99", "p99.9", "max"} {
		t.record(percentile+", µs", result.Latency[percentile])
	}
	t.record("offered, Mpps", result.Offered/1e6)
	t.record("lost, packets", float64(result.Sent-result.Received))
	return nil
}

func lossFree(t *trial, g search.Generator) error {
	result, err := search.LossFree(g, searchCeiling, t.session.window.Seconds()/4, 0.05)
	if err != nil {
		return err
	}
	t.record(mpps, result.Rate/1e6)
	t.session.result.Searches = append(t.session.result.Searches, searchResult{t.label, result})
	if result.Limit != "loss" {
		t.session.note("a search of %s was limited by the %s, so its rate is a lower bound", t.label, result.Limit)
	}
	return nil
}
