package main

import (
	"slices"

	"classifier/bench/contender"
	"classifier/bench/workload"
)

// noAVX512 makes Go's runtime and golang.org/x/sys/cpu report a CPU without it.
const noAVX512 = "GODEBUG=cpu.avx512=off,cpu.avx512f=off,cpu.avx512bw=off,cpu.avx512dq=off,cpu.avx512vl=off,cpu.avx512vbmi=off"

var todayWork = work{flows: workload.TodayFlows, classes: workload.TodayClasses}

func quicPlan(s *session) plan {
	return besidePeers(firewall(replaying(s.file(workload.QUIC()))), tracking("quic", workload.TodayFlows), 0.5)
}

func todayPlan(s *session) plan {
	const unsampled = ", no top talkers"
	job := firewall(replaying(s.file(workload.Today())))
	p := besidePeers(job, todayWork, 0.4)
	job.Config = "top_talkers: false\n"
	p.entries = append(p.entries, rates(unsampled, job, todayWork, ours)...)
	p.targets = append(p.targets, ratio(ours, ours+unsampled, 0.97))
	return p
}

func besidePeers(job contender.Job, w work, shareOfTestpmd float64) plan {
	const narrow = ", AVX-512 off"
	without := job
	without.Env = []string{noAVX512}
	return plan{
		slices.Concat(rates("", job, w, ovs, baseline, testpmd, ours), rates(narrow, without, w, ours)),
		[]target{ratio(ours, testpmd, shareOfTestpmd), ratio(ours+narrow, ours, 0.9)},
	}
}

func imixPlan(s *session) plan {
	job := firewall(replaying(s.file(workload.TodayIMIX())))
	return plan{rates("", job, todayWork, ours, baseline), []target{ratio(ours, baseline, 1)}}
}

func todayMillionPlan(s *session) plan {
	return reopened(s, workload.TodayFirst(defaultTable), workload.TodayLater(defaultTable), work{flows: defaultTable})
}
