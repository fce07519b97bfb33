package main

import (
	"slices"

	"classifier/bench/contender"
	"classifier/bench/workload"
)

const firstPackets = ", first packets"

func ruled(rules workload.Rules, port contender.Port, maxFlows int) contender.Job {
	return contender.Job{Ports: []contender.Port{port}, Ruleset: rules.YAML(), ACL: rules.ACL(), MaxFlows: maxFlows}
}

// probed returns the entries that check each rule's count, those that measure
// the first packets of flows, and the probes that pass.
func probed(s *session, rules workload.Rules) (checks, first []entry, passing []workload.Probe) {
	probes := rules.Probes(manyFlows)
	passing = slices.DeleteFunc(slices.Clone(probes), func(p workload.Probe) bool { return !p.Passes })
	all := s.file(workload.ProbeFrames(probes))
	checks = rates(", one pass", ruled(rules, readOnce(all), manyFlows), work{}, ours, baseline)
	for i := range checks {
		checks[i].measure, checks[i].once, checks[i].takesTurns = verdicts(probes, len(rules)), true, false
	}
	w := work{flows: floodTable, creates: true, dropped: 1 - float64(len(passing))/manyFlows}
	return checks, rates(firstPackets, ruled(rules, replaying(all), floodTable), w, ours, baseline), passing
}

func rulesPlan(s *session, rules workload.Rules) plan {
	checks, first, passing := probed(s, rules)
	live := replaying(s.file(workload.ProbeFrames(passing[:fewFlows])))
	return plan{
		slices.Concat(checks,
			rates(", established", ruled(rules, live, defaultTable), work{flows: fewFlows}, ours),
			rates(", established, 2 rules", firewall(live), work{flows: fewFlows}, ours),
			first),
		[]target{
			ratio(ours+", established", ours+", established, 2 rules", 0.9),
			ratio(ours+firstPackets, baseline+firstPackets, 1),
			ceiling("seconds to compile and apply", checks[0].label, compileTime, 1),
		},
	}
}

// widePlan starts the baseline only once, because rte_acl is very slow to build these rules.
func widePlan(s *session) plan {
	checks, first, _ := probed(s, workload.WideRules(10_000))
	first[1].once = true
	return plan{slices.Concat(checks[:1], first), []target{ratio(ours+firstPackets, baseline+firstPackets, 0.5)}}
}

func compilePlan(*session) plan {
	return plan{
		[]entry{{label: ours, contender: ours, measure: compileMemory(workload.LargestRuleset()), once: true, offline: true}},
		[]target{ceiling("MB to compile", ours, memoryUsed, 300)},
	}
}
