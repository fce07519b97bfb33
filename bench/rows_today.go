package main

import (
	"slices"

	"classifier/bench/workload"
)

// noAVX512 makes Go's runtime and golang.org/x/sys/cpu report a CPU without it.
const noAVX512 = "GODEBUG=cpu.avx512=off,cpu.avx512f=off,cpu.avx512bw=off,cpu.avx512dq=off,cpu.avx512vl=off,cpu.avx512vbmi=off"

var todayWork = work{flows: workload.TodayFlows, classes: workload.TodayClasses}

func quicPlan(s *session) plan {
	return besideTestpmd(s, workload.QUIC(), tracking("quic", workload.TodayFlows), 0.5)
}

func todayPlan(s *session) plan { return besideTestpmd(s, workload.Today(), todayWork, 0.4) }

func besideTestpmd(s *session, frames workload.Frames, w work, share float64) plan {
	const narrow = ", AVX-512 off"
	job := firewall(replaying(s.file(frames)))
	without := job
	without.Env = []string{noAVX512}
	return plan{
		slices.Concat(rates("", job, w, ours, testpmd), rates(narrow, without, w, ours)),
		[]target{ratio(ours, testpmd, share), ratio(ours+narrow, ours, 0.9)},
	}
}
