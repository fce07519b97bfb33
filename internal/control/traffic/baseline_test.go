package traffic

import (
	"math"
	"strings"
	"testing"
	"time"

	"classifier/dataplane"
	"classifier/internal/config"
)

// days drives a baseline a second at a time, as Monitor.learn does.
type days struct {
	baseline
	now time.Time
}

const normal, flooded = 1, 2 // the lengths of the frames

func newDays() *days {
	return &days{baseline{limits: config.Baseline{Packets: 50_000, Keep: 24 * time.Hour}}, time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)}
}

// run lets time pass with flows that are all confirmed, as when a server answers a flood.
func (d *days) run(length time.Duration, kind int, rate func(seconds float64) float64) {
	for second := range int(length.Seconds()) {
		size := d.nextSnapshot(d.now)
		d.now = d.now.Add(time.Second)
		if r := rate(float64(second)); d.noteRate(r, d.now) && size > 0 {
			frames := make([]keptFrame, min(int(r), size))
			for i := range frames {
				frames[i].Length = kind
			}
			d.add(snapshot{d.now, max(1, r/float64(size)), frames})
		}
	}
}

func steady(rate float64) func(float64) float64 { return func(float64) float64 { return rate } }

func (d *days) count(kind int) (n int) {
	for _, f := range d.traffic(d.now).Frames {
		if f.Length == kind {
			n++
		}
	}
	return n
}

func TestAnAnsweredFloodStaysOut(t *testing.T) {
	for _, quiet := range []time.Duration{90 * time.Second, time.Hour} {
		for name, flood := range map[string]func(float64) float64{
			"sudden":  steady(1e6),
			"growing": func(s float64) float64 { return 20_000 + 2000*s },
			"pulsing": func(s float64) float64 { return 1e6 * float64(int(s)/10%2) },
		} {
			d := newDays()
			d.run(quiet, normal, steady(20_000))
			d.run(6*time.Hour, flooded, flood)
			if state := d.state(d.now); d.count(flooded) > 0 || d.count(normal) < 20_000 || state.Quiet || !strings.Contains(state.Summary, "--forget") {
				t.Errorf("%s after %v: %d packets of the flood and %d normal ones: %+v", name, quiet, d.count(flooded), d.count(normal), state)
			}
		}
	}
}

func TestASmallFloodIsTooRecentToUse(t *testing.T) {
	d := newDays()
	d.run(3*time.Hour, normal, steady(20_000))
	if d.run(10*time.Minute, flooded, steady(40_000)); d.count(flooded) > 0 || d.count(normal) < 40_000 {
		t.Errorf("%d packets of the flood and %d normal ones", d.count(flooded), d.count(normal))
	}
}

func TestTheBaselineIsBoundedAndSpreadOverADay(t *testing.T) {
	d := newDays()
	d.run(48*time.Hour, normal, func(s float64) float64 { return 55_000 - 45_000*math.Cos(s*2*math.Pi/86400) })
	var byQuarter [4]int
	for _, s := range d.snapshots {
		byQuarter[(d.now.Sub(s.at)-1)/(6*time.Hour)] += len(s.frames)
	}
	if d.packets > d.limits.Packets || min(byQuarter[0], byQuarter[1], byQuarter[2], byQuarter[3]) < 8000 {
		t.Errorf("%d packets: %v", d.packets, byQuarter)
	}
	if d.run(25*time.Hour, normal, steady(0)); d.packets != 0 {
		t.Errorf("%d packets outlive their time", d.packets)
	}
}

func TestTrafficThatArrivesIsNoFlood(t *testing.T) {
	d := newDays()
	d.run(time.Hour, normal, steady(0))
	d.run(5*time.Second, normal, steady(3))
	if d.run(10*time.Second, normal, steady(500_000)); !d.state(d.now).Ready || !d.state(d.now).Quiet {
		t.Errorf("%+v", d.state(d.now))
	}
}

func TestReservoirKeepsProportions(t *testing.T) {
	r := newReservoir(20_000)
	for n := range 200_000 { // one lcore samples 1 in 9 of nine tenths of the traffic
		r.offer(&dataplane.SampledFrame{Lcore: n % 2, Weight: uint32(1 + n%2*8)})
	}
	var packets [2]float64
	for _, f := range r.frames {
		packets[f.Lcore] += r.weight
	}
	if len(r.frames) > r.limit || math.Abs(packets[0]/100_000-1) > 0.15 || math.Abs(packets[1]/900_000-1) > 0.05 {
		t.Errorf("%d frames stand for %v packets", len(r.frames), packets)
	}
}
