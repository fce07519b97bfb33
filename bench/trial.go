package main

import (
	"cmp"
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
	warmStep    = 100 * time.Millisecond
	warmReplays = 3
	warmLimit   = 30 * time.Second
	readLimit   = 2 * time.Minute

	swapsASecond = 10

	latencyRate = 1e6
)

// trial is one run of one entry. Its methods are the ways to measure it.
type trial struct {
	*entry
	session *session
	place   contender.Place
	running contender.Contender

	turns   turns         // nil if it runs alone
	stopped time.Duration // during the turns of others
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

// warmUp waits until the contender has been through its input, and returns its counters.
func (t *trial) warmUp(ctx context.Context) (contender.Counts, error) {
	runtime.GC() // or it might run in the window
	replayed, once := t.job.Frames()
	return t.await(ctx, "warm up", warmLimit, func(last, now contender.Counts) bool {
		// A file that is read once makes flows until it ends. Declarations are
		// rate-limited, so a new tube's may be owed for a while.
		return last.Sent+last.Dropped >= uint64(warmReplays*replayed+once) && (once == 0 || now.Created == last.Created) && now.Made == last.Made
	})
}

// window warms the contender up, and reads its counters before and after a function.
func (t *trial) window(ctx context.Context, during func() error) (before, after contender.Counts, err error) {
	if before, err = t.warmUp(ctx); err == nil {
		err = during()
	}
	if err == nil {
		after, err = t.running.Read(ctx)
	}
	return before, after, err
}

// steadyRate is the packets received in a window, if the contender did its work on them.
func (t *trial) steadyRate(ctx context.Context, during func() error) (rate float64, after contender.Counts, err error) {
	before, after, err := t.window(ctx, during)
	if err == nil {
		err = t.work.check(t.contender, before, after)
	}
	if err != nil {
		return 0, after, err
	}
	return float64(after.Received-before.Received) / t.ran(before.At, after.At) / 1e6, after, nil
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
	return t.rateAndGap(ctx, func() error {
		swaps, err := t.swapUntil(ctx, time.Now().Add(t.session.window))
		if due := t.session.window.Seconds() * swapsASecond; err == nil && float64(swaps) < 0.9*due-1 {
			return fmt.Errorf("it took only %d swaps in %s", swaps, t.session.window)
		}
		return err
	})
}

// swapUntil replaces the ruleset ten times a second, or as often as it can, and
// scrapes the metrics at every tenth swap.
func (t *trial) swapUntil(ctx context.Context, end time.Time) (swaps int, err error) {
	const period = time.Second / swapsASecond
	appliance := t.running.(*contender.Appliance)
	for next := time.Now(); err == nil && time.Now().Before(end); swaps++ {
		if err = appliance.Swap(ctx); err == nil && swaps%swapsASecond == 0 {
			err = appliance.Scrape(ctx)
		}
		next = next.Add(period)
		err = errors.Join(err, sleep(ctx, time.Until(next)))
	}
	return swaps, err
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
	for _, name := range []string{"p50", "p99", "p99.9", "max"} {
		t.record(name+", µs", result.Latency[name])
	}
	t.record("offered, Mpps", result.Offered/1e6)
	t.record("lost, packets", float64(result.Sent-result.Received))
	return nil
}

// compileMemory measures the most memory that `classifier check` has at once.
func compileMemory(ruleset string) func(*trial, context.Context) error {
	return func(t *trial, ctx context.Context) error {
		bytes, took, err := contender.Check(ctx, cmp.Or(t.binary, t.session.binary), ruleset, t.place)
		t.record(memoryUsed, float64(bytes)/1e6)
		t.record(compileTime, took.Seconds())
		return err
	}
}
