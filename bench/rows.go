package main

import (
	"context"
	"math"
	"slices"

	"classifier/bench/contender"
	"classifier/bench/workload"
)

const (
	fewFlows  = 4096
	manyFlows = 131_072
	// defaultTable is the appliance's own max_flows.
	defaultTable = 1_000_000
	// floodTable is well under manyFlows, so that a flow is evicted before its frame comes round again.
	floodTable = 32_768
)

// row is one question, whose plan writes its inputs.
type row struct {
	name, title string
	plan        func(*session) plan
}

type plan struct {
	entries []entry
	targets []target
}

// entry is one contender on one job.
type entry struct {
	label, contender string
	job              contender.Job
	work             work
	measure          func(*trial, context.Context) error
	once             bool // more runs would add nothing
	takesTurns       bool // it and the row's others are started together, and run in turns: see turns.go
	offline          bool // its measure runs what it needs, and no contender is started
	cpus             int  // that it needs, if more than one

	binary string // in place of the first classifier
	tuning contender.Tuning
}

var rows = []row{
	{"quic", "1,024 QUIC flows of one long and seven short headers", quicPlan},
	{"today", "today's mix: QUIC, WebRTC, DNS, WireGuard and unknown; 40% IPv6, 30% tagged", todayPlan},
	{"imix", "today's mix in IMIX sizes", imixPlan},
	{"today-1m", "today's mix with 1 million flows", todayMillionPlan},
	{"card", "today's mix at 10 Mpps on a simulated card, under swaps, scrapes and listings of 1 million flows", cardPlan},
	{"guarded", "today's mix under a 100,000-address set, a reflection rule, a length rule and a limit by source", guardedPlan},
	{"forged", "a flood of DNS responses from 131,072 forged sources, dropped", forgedPlan},
	{"sets", "loading 1 million addresses and adding one, beside today's mix at 1 Mpps on a simulated card", setsPlan},
	{"hellos", "today's mix beside a flood of QUIC Initials whose names are read", hellosPlan},
	{"holding", "the delay of QUIC Initials that are held until their names are read", holdingPlan},
	{"4k", "4,096 SPUD flows", func(s *session) plan { return replayPlan(s, fewFlows) }},
	{"128k", "131,072 SPUD flows", func(s *session) plan { return replayPlan(s, manyFlows) }},
	{"mix", "all classes, IPv4 and IPv6, both directions, shuffled", mixPlan},
	{"1m", "1 million flows in random order", millionPlan},
	{"10m", "the memory of 10 million flows", memoryPlan},
	{"rules", "10,000 varied rules", func(s *session) plan { return rulesPlan(s, workload.VariedRules(10_000)) }},
	{"wide", "10,000 rules of wide ranges that overlap", widePlan},
	{"compile", "a ruleset at the size limit", compilePlan},
	{"flood", "floods of new PLUS associations", func(s *session) plan { return floodPlan(s, "plus", workload.Round("plus", manyFlows, 0)) }},
	{"flood-dns", "floods of new DNS flows", func(s *session) plan {
		return floodPlan(s, "dns", workload.Reflected(workload.Addresses(manyFlows, 0)))
	}},
	{"crowd", "100,000 tubes, and tokens, on one 5-tuple", crowdPlan},
	{"lcores", "two lcores, a queue each", lcoresPlan},
	{"swaps", "10 ruleset swaps and a scrape every second", swapsPlan},
	{"latency", "round trips through memif, at 1 Mpps", latencyPlan},
}

func firewall(ports ...contender.Port) contender.Job {
	return contender.Job{Ports: ports, Ruleset: workload.Firewall, ACL: workload.FirewallACL, MaxFlows: defaultTable}
}

func replaying(queues ...workload.File) contender.Port { return contender.Port{Queues: queues} }

func readOnce(f workload.File) contender.Port {
	return contender.Port{Queues: []workload.File{f}, Once: true}
}

func tracking(class string, flows int) work { return work{flows: flows, classes: []string{class}} }

// rates returns an entry for each contender, to measure its rate on a job.
func rates(suffix string, job contender.Job, w work, contenders ...string) (entries []entry) {
	for _, who := range contenders {
		// Open vSwitch is slow to start, and far enough behind for one run to show it.
		entries = append(entries, entry{label: who + suffix, contender: who, job: job, work: w, measure: (*trial).rate, cpus: job.Lcores(), once: who == ovs, takesTurns: who != ovs})
	}
	return entries
}

func replayPlan(s *session, flows int) plan {
	job := firewall(replaying(s.file(workload.Round("spud", flows, 0))))
	return plan{
		rates("", job, tracking("spud", flows), ours, testpmd, ovs, baseline),
		[]target{ratio(ours, testpmd, 0.45), ratio(ours, ovs, 6)},
	}
}

func mixPlan(s *session) plan {
	// 65,536 frames of some 40 sorts are more than a branch predictor can learn.
	const rounds = 16
	bothWays := func(frames workload.Frames) contender.Job {
		inside, outside := replaying(s.file(workload.Side(frames, true))), replaying(s.file(workload.Side(frames, false)))
		inside.Peer, outside.Outside = 1, true
		job := firewall(inside, outside)
		job.Ruleset = workload.UMTPBinding + job.Ruleset
		return job
	}
	mix, single := workload.Conversations(fewFlows, rounds)
	return plan{
		slices.Concat(
			rates(", mix", bothWays(mix), work{flows: fewFlows, classes: workload.MixClasses()}, ours),
			rates(", SPUD", bothWays(single), tracking("spud", fewFlows), ours)),
		[]target{ratio(ours+", mix", ours+", SPUD", 0.75)},
	}
}

func millionPlan(s *session) plan {
	return reopened(s, workload.Round("spud", defaultTable, 0), workload.Round("spud", defaultTable, 1), tracking("spud", defaultTable))
}

// reopened has one port open the flows, and another replay them in a second
// order. Replayed in the order that made them, entries would be read one after
// the other. The second port is outside, so that it makes none.
func reopened(s *session, opening, later workload.Frames, w work) plan {
	replay := replaying(s.file(later))
	replay.Outside, replay.Peer = true, 1
	job := firewall(readOnce(s.file(opening)), replay)
	return plan{rates("", job, w, ours, baseline), []target{ratio(ours, baseline, 1)}}
}

func memoryPlan(s *session) plan {
	const many, few = 10_000_000, 1000
	holding := func(label string, flows int) entry {
		job := firewall(readOnce(s.file(workload.Round("spud", flows, 0))))
		job.MaxFlows, job.Ruleset = flows, "timeouts: {unconfirmed: 10m}\n"+job.Ruleset
		return entry{label: label, contender: ours, job: job, work: work{flows: flows}, measure: (*trial).memory, once: true}
	}
	full, tiny := holding(ours+", 10 million", many), holding(ours+", 1,000", few)
	return plan{[]entry{full, tiny}, []target{{"bytes a flow", atMost, func(r *rowResult) (float64, float64) {
		return (r.median(full.label, memoryUsed) - r.median(tiny.label, memoryUsed)) * 1e6 / (many - few), 160
	}}}}
}

// floodPlan replays one file in three ways, so that all pay the same for I/O.
func floodPlan(s *session, class string, frames workload.Frames) plan {
	inside := replaying(s.file(frames))
	outside, small := inside, firewall(inside)
	outside.Outside, small.MaxFlows = true, floodTable
	classes := []string{class}
	return plan{
		slices.Concat(
			rates(", established", firewall(inside), tracking(class, manyFlows), ours),
			rates(", new", small, work{flows: floodTable, creates: true, classes: classes}, ours),
			rates(", dropped", firewall(outside), work{dropped: 1, classes: classes}, ours)),
		[]target{ratio(ours+", new", ours+", established", 0.35), ratio(ours+", dropped", ours+", established", 1)},
	}
}

func crowdPlan(s *session) (p plan) {
	const flows = 100_000
	for _, kind := range []struct{ class, name string }{{"spud", ", tubes"}, {"plus", ", tokens"}} {
		together, spread := kind.name+" together", kind.name+" spread"
		for _, suffix := range []string{together, spread} {
			job := firewall(replaying(s.file(workload.Crowd(kind.class, flows, suffix == spread))))
			p.entries = append(p.entries, rates(suffix, job, tracking(kind.class, flows), ours)...)
		}
		p.targets = append(p.targets, ratio(ours+together, ours+spread, 0.5))
	}
	return p
}

// lcoresPlan gives the single lcore one of the two queues, so that the second
// lcore gains nothing from a smaller working set.
func lcoresPlan(s *session) plan {
	all := workload.Round("spud", 2*fewFlows, 0)
	first, second := s.file(workload.Queue(all, 0, 2)), s.file(workload.Queue(all, 1, 2))
	factor := func(r *rowResult, who string) float64 {
		return r.ratio(who+", 2 lcores", who+", 1 lcore")
	}
	return plan{
		slices.Concat(
			rates(", 1 lcore", firewall(replaying(first)), tracking("spud", first.Frames), ours, testpmd),
			rates(", 2 lcores", firewall(replaying(first, second)), tracking("spud", 2*fewFlows), ours, testpmd)),
		[]target{{"2 lcores / 1 lcore (1.8, or testpmd's factor if lower)", atLeast, func(r *rowResult) (float64, float64) {
			if theirs := factor(r, testpmd); !math.IsNaN(theirs) {
				return factor(r, ours), min(1.8, theirs)
			}
			return factor(r, ours), 1.8
		}}},
	}
}

func swapsPlan(s *session) plan {
	job, w := firewall(replaying(s.file(workload.Round("spud", fewFlows, 0)))), tracking("spud", fewFlows)
	return plan{
		[]entry{
			{label: ours + ", swapping", contender: ours, job: job, work: w, measure: (*trial).disturbed},
			{label: ours + ", left alone", contender: ours, job: job, work: w, measure: (*trial).undisturbed},
			{label: "a loop on the clock", contender: machine, job: job, measure: (*trial).noise},
		},
		[]target{ratio(ours+", swapping", ours+", left alone", 0.97)},
	}
}

func latencyPlan(s *session) (p plan) {
	measure := overMemif(s.file(workload.Round("spud", fewFlows, 0)), latency)
	for _, who := range []string{ours, testpmd} {
		p.entries = append(p.entries, entry{
			label: who, contender: who, job: firewall(contender.Port{}), measure: measure, cpus: 2,
			tuning: contender.Tuning{Burst: 256, Cache: 512},
		})
	}
	return p
}
