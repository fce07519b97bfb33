package main

import (
	"context"
	"errors"
	"fmt"

	"classifier/bench/contender"
	"classifier/bench/workload"
)

const (
	// helloFlood is 2.5 Gbit/s of Initials, each from a new source.
	helloFlood = 250_000
	idleHellos = 500

	hellosRead  = "hellos a second"
	medianDelay = "p50, ms"
	tailDelay   = "p99, ms"
)

// hellosPlan has the same two ports and rules in its first two entries, and only the card's rate differs.
// The third reads no hello, and shows what it costs merely to receive the flood. The fourth has no other
// traffic, so its lcore has time for as many hellos as the control CPU can read.
func hellosPlan(s *session) plan {
	initials, mix := replaying(s.file(workload.Hellos(64, false))), replaying(s.file(workload.Today()))
	initials.Outside, mix.Peer = true, 1
	at := func(label string, rate float64) entry {
		job := firewall(initials, mix)
		job.Ruleset, job.Card = workload.DropByName, &contender.Card{Rate: rate, Group: 1}
		return entry{label: label, contender: ours, job: job, measure: (*trial).besideHellos, takesTurns: true, cpus: 2}
	}
	flooded, calm := at(ours+", flooded", helloFlood), at(ours+", left alone", 0)
	unread := at(ours+", flood dropped by port", helloFlood)
	unread.job.Ruleset = workload.DropByPort
	alone := at(ours+", flood alone", helloFlood)
	alone.job.Ports, alone.takesTurns = alone.job.Ports[:1], false
	return plan{[]entry{flooded, calm, unread, alone}, []target{ratio(flooded.label, calm.label, 0.9)}}
}

// besideHellos measures the packets that pass, which are the established flows',
// and the hellos that the one control CPU reads meanwhile.
func (t *trial) besideHellos(ctx context.Context) error {
	const readRule = 1 // of workload.DropByName
	a := t.running.(*contender.Appliance)
	var arrived, read uint64
	before, after, err := t.window(ctx, func() error {
		first, firstErr := a.Hits(ctx)
		came, missed, err := t.onCard(t.quiet(ctx))
		last, lastErr := a.Hits(ctx)
		if err = errors.Join(firstErr, err, lastErr); err == nil {
			arrived, read = came-missed, last[readRule]-first[readRule]
		}
		return err
	})
	if err != nil {
		return err
	}
	dropped, flows := after.Dropped-before.Dropped, uint64(len(t.job.Ports)-1)*workload.TodayFlows
	switch {
	case after.Flows != flows || after.Created != before.Created:
		return fmt.Errorf("it tracks %d flows, and should track only the %d of the mix", after.Flows, flows)
	case dropped > 2*arrived:
		return fmt.Errorf("it dropped %d packets, and only %d Initials came", dropped, arrived)
	case t.job.Ruleset != workload.DropByName:
		arrived = 0
	case t.job.Card.Rate > 0 && read == 0:
		return fmt.Errorf("it read none of %d hellos", arrived)
	case float64(read) > (1-slack)*float64(arrived):
		t.session.note("it read every hello, so its budget was not overloaded and the count of hellos is a lower bound")
	}
	if flows > 0 {
		t.record(mpps, float64(after.Sent-before.Sent)/t.ran(before.At, after.At)/1e6)
	}
	if arrived > 0 {
		t.record(hellosRead, float64(read)/t.session.window.Seconds())
	}
	return nil
}

// holdingPlan sends hellos of two datagrams through an idle appliance, with and
// without a rule that has to wait for their names.
func holdingPlan(s *session) plan {
	const datagrams = 2
	port := replaying(s.file(workload.Hellos(16, true)))
	under := func(label, ruleset string) entry {
		job := firewall(port)
		job.Ruleset, job.Card = ruleset, &contender.Card{Rate: datagrams * idleHellos, Group: datagrams, Timed: true}
		return entry{label: label, contender: ours, job: job, measure: (*trial).delay, cpus: 2}
	}
	held, direct := under(ours+", by name", workload.PassByName), under(ours+", by port", workload.PassByPort)
	added := func(name, metric string) target {
		return target{name, atMost, func(r *rowResult) (float64, float64) {
			return r.median(held.label, metric) - r.median(direct.label, metric), 1
		}}
	}
	return plan{[]entry{held, direct}, []target{added("milliseconds added to the median", medianDelay), added("milliseconds added to the 99th percentile", tailDelay)}}
}

// delay measures the time from receiving a frame to sending it, over the whole run.
func (t *trial) delay(ctx context.Context) error {
	_, after, err := t.window(ctx, t.quiet(ctx))
	card, cardErr := t.place.ReadCard()
	if err := errors.Join(err, cardErr); err != nil {
		return err
	}
	if after.Dropped > 0 || len(card.Delays) == 0 {
		return fmt.Errorf("it sent %d Initials and dropped %d, and should drop none", len(card.Delays), after.Dropped)
	}
	t.record(medianDelay, percentile(card.Delays, 0.5).Seconds()*1e3)
	t.record(tailDelay, percentile(card.Delays, 0.99).Seconds()*1e3)
	return nil
}
