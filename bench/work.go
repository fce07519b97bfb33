package main

import (
	"fmt"
	"math"
	"slices"

	"classifier/bench/contender"
)

const (
	// slack is the share of the packets by which counts may be off. A window
	// does not hold a whole number of replays.
	slack = 0.02
	// inFlight is the packets by which a contender's counters may lag each other.
	inFlight = 1024
)

// work is what a contender must be seen to do in its steady state.
type work struct {
	flows   int      // that it tracks
	dropped float64  // the share of the packets
	creates bool     // whether each packet that passes makes a flow, or none does
	classes []string // all that the appliance sees, if they are known
}

// check holds the counters at the two ends of a window against the work, as far
// as the contender can do it.
func (w work) check(who string, before, after contender.Counts) error {
	received := float64(after.Received - before.Received)
	sent, dropped, created := float64(after.Sent-before.Sent), float64(after.Dropped-before.Dropped), float64(after.Created-before.Created)
	near := func(got, want float64) bool { return math.Abs(got-want) <= slack*received+inFlight }
	judges := who == ours || who == baseline
	var classes []string
	for class, n := range after.Classes {
		if n > before.Classes[class] {
			classes = append(classes, class)
		}
	}
	slices.Sort(classes)
	switch {
	case received < 16*inFlight:
		return fmt.Errorf("it received only %.0f packets: is something else using its CPU?", received)
	case !near(sent, received*(1-w.dropped)), w.dropped == 1 && sent > 0:
		return fmt.Errorf("it sent %.0f of %.0f packets, and should send %.0f%%", sent, received, 100*(1-w.dropped))
	case who != testpmd && after.Flows != uint64(w.flows) && (!w.creates || who != baseline || after.Flows+1 != uint64(w.flows)):
		// The baseline may be read between an eviction and the flow that it makes room for.
		return fmt.Errorf("it tracks %d flows, and should track %d", after.Flows, w.flows)
	case judges && (!near(dropped, received*w.dropped) || w.dropped == 0 && dropped > 0):
		return fmt.Errorf("it dropped %.0f of %.0f packets, and should drop %.0f%%", dropped, received, 100*w.dropped)
	case judges && w.creates && !near(created, sent):
		return fmt.Errorf("it made %.0f flows for %.0f packets, and should make one for each", created, sent)
	case judges && !w.creates && created > 0:
		return fmt.Errorf("it made %.0f flows after the warm-up, and should make none", created)
	case after.HandedOver > 0:
		return fmt.Errorf("it handed %d packets to other lcores, and should hand none", after.HandedOver)
	case who == ours && w.classes != nil && !slices.Equal(classes, slices.Sorted(slices.Values(w.classes))):
		return fmt.Errorf("it saw the classes %v, and should see %v", classes, w.classes)
	}
	return nil
}
