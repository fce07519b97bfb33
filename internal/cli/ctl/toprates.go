package ctl

import (
	"fmt"
	"time"

	"classifier/api"
	"classifier/dataplane"
)

// rates are counts a second, by name.
type rates struct {
	Time      time.Time         `json:"time"`
	RxPackets map[string]uint64 `json:"rx_packets"`
	RxBytes   map[string]uint64 `json:"rx_bytes"`
	TxPackets map[string]uint64 `json:"tx_packets"`
	TxBytes   map[string]uint64 `json:"tx_bytes"`
	Missed    map[string]uint64 `json:"missed"`
	Lcores    map[string]uint64 `json:"lcores"`
	Passed    map[string]uint64 `json:"passed"`
	Dropped   map[string]uint64 `json:"dropped"`
	Reasons   map[string]uint64 `json:"drop_reasons"`
	Rules     map[string]uint64 `json:"rules"`

	AppsPassed  map[string]uint64 `json:"apps_passed"`
	AppsDropped map[string]uint64 `json:"apps_dropped"`
	Hellos      map[string]uint64 `json:"hellos"`
	TopPassed   *api.Talkers      `json:"top_passed,omitempty"`
	TopDropped  *api.Talkers      `json:"top_dropped,omitempty"`
}

func byName[T any](items []T, entry func(T) (string, uint64)) map[string]uint64 {
	counts := map[string]uint64{}
	for _, item := range items {
		name, n := entry(item)
		counts[name] = n
	}
	return counts
}

// ratesOf gives 0 for a counter that is new or has been reset.
func ratesOf(before, after sample) rates {
	seconds := after.UptimeSeconds - before.UptimeSeconds
	of := func(counters func(sample) map[string]uint64) map[string]uint64 {
		old, now, result := counters(before), counters(after), map[string]uint64{}
		for name, n := range now {
			result[name] = 0
			if was, known := old[name]; known && n > was && seconds > 0 {
				result[name] = uint64(float64(n-was)/seconds + 0.5)
			}
		}
		return result
	}
	ports := func(counter func(dataplane.PortStatus) uint64) map[string]uint64 {
		return of(func(s sample) map[string]uint64 {
			return byName(s.Ports, func(p dataplane.PortStatus) (string, uint64) { return p.Name, counter(p) })
		})
	}
	classes := func(counter func(dataplane.ClassCount) uint64) map[string]uint64 {
		return of(func(s sample) map[string]uint64 {
			return byName(s.Counters.Classes, func(c dataplane.ClassCount) (string, uint64) { return c.Class, counter(c) })
		})
	}
	apps := func(counter func(dataplane.AppCount) uint64) map[string]uint64 {
		return of(func(s sample) map[string]uint64 {
			return byName(s.Counters.Apps, func(a dataplane.AppCount) (string, uint64) { return a.App, counter(a) })
		})
	}
	return rates{
		Time:      after.Time,
		RxPackets: ports(func(p dataplane.PortStatus) uint64 { return p.Rx.Packets }),
		RxBytes:   ports(func(p dataplane.PortStatus) uint64 { return p.Rx.Bytes }),
		TxPackets: ports(func(p dataplane.PortStatus) uint64 { return p.Tx.Packets }),
		TxBytes:   ports(func(p dataplane.PortStatus) uint64 { return p.Tx.Bytes }),
		Missed:    ports(func(p dataplane.PortStatus) uint64 { return p.RxMissed + p.RxNoMbuf }),
		Passed:    classes(func(c dataplane.ClassCount) uint64 { return c.Passed }),
		Dropped:   classes(func(c dataplane.ClassCount) uint64 { return c.Dropped }),
		Reasons:   of(func(s sample) map[string]uint64 { return s.Counters.Drops }),
		Lcores: of(func(s sample) map[string]uint64 {
			return byName(s.Lcores, func(l dataplane.LcoreStatus) (string, uint64) { return fmt.Sprint(l.Lcore), l.Packets })
		}),
		Rules: of(func(s sample) map[string]uint64 {
			return byName(s.rules, func(r api.Rule) (string, uint64) { return r.Name, r.Packets })
		}),
		AppsPassed:  apps(func(a dataplane.AppCount) uint64 { return a.Passed }),
		AppsDropped: apps(func(a dataplane.AppCount) uint64 { return a.Dropped }),
		Hellos:      of(func(s sample) map[string]uint64 { return s.Counters.Hellos }),
		TopPassed:   after.passed,
		TopDropped:  after.dropped,
	}
}
