package ctl

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"classifier/api"
	"classifier/dataplane"
	"classifier/internal/text"
)

// PrintStatus writes the totals since the start.
func PrintStatus(w io.Writer, s api.Status) {
	printHeadline(w, s)

	ports := newTable("PORT", "ZONE", "PEER", "LINK", "DRIVER", "QUEUES", ">RECEIVED", ">SENT", ">MISSED", ">ERRORS")
	for _, p := range s.Ports {
		ports.add(p.Name, p.Zone, cmp.Or(p.Peer, "-"), link(p), p.Driver, fmt.Sprintf("%d, %s", p.RxQueues, p.Steering),
			p.Rx.Packets, p.Tx.Packets, p.RxMissed+p.RxNoMbuf, p.RxErrors+p.TxErrors)
	}
	drivers := newTable("PORT", "DRIVER'S COUNTER", ">PACKETS")
	for _, p := range s.Ports {
		for _, counter := range slices.Sorted(maps.Keys(p.Drops())) {
			drivers.add(p.Name, counter, p.Drops()[counter])
		}
	}
	lcores := newTable("LCORE", "CPU", ">LOAD", ">PACKETS", ">HANDED OVER", ">FLOWS", ">FULL", "TABLE")
	for _, l := range s.Lcores {
		memory := text.Bytes(l.TableBytes)
		if l.Hugepages {
			memory += " in hugepages"
		}
		lcores.add(l.Lcore, l.CPU, load(l), l.Packets, l.HandedOver, l.Flows, percent(float64(l.Flows), float64(l.MaxFlows)), memory)
	}
	pools := newTable("POOL", ">MBUFS", ">IN USE")
	for _, p := range s.Pools {
		pools.add(fmt.Sprint("node ", p.Node), uint64(p.Size), uint64(p.InUse))
	}
	classes := newTable("CLASS", ">PASSED", ">DROPPED")
	for _, c := range seenClasses(s) {
		classes.add(c.Class, c.Passed, c.Dropped)
	}
	apps := newTable("APP", ">PASSED", ">DROPPED")
	for _, a := range seenApps(s) {
		apps.add(a.App, a.Passed, a.Dropped)
	}
	hellos := newTable("QUIC HELLOS", ">COUNT")
	for _, result := range seenKeys(s.Counters.Hellos) {
		hellos.add(result, s.Counters.Hellos[result])
	}
	drops := newTable("DROP REASON", ">PACKETS", "MEANING")
	for _, reason := range seenKeys(s.Counters.Drops) {
		drops.add(reason, s.Counters.Drops[reason], s.DropMeanings[reason])
	}
	printSections(w, ports, drivers, lcores, pools, classes, apps, hellos, drops)
}

func printSections(w io.Writer, tables ...*table) {
	for _, t := range tables {
		if len(t.rows) > 1 {
			fmt.Fprintln(w)
			t.write(w)
		}
	}
}

func printHeadline(w io.Writer, s api.Status) {
	health := "Healthy"
	if !s.Healthy {
		health = "UNHEALTHY (" + s.Unhealthy + ")"
	}
	say(w, "%s, up %s. Generation %d, %s. %s of %s flows.", health, span(time.Duration(s.UptimeSeconds*float64(time.Second))),
		s.Ruleset.Generation, counted(s.Ruleset.Rules, "rule"), text.Count(s.Counters.Flows), text.Count(uint64(s.MaxFlows)))
	printPending(w, s.Ruleset.ConfirmBy, s.Time)
	switch f := s.Fleet; {
	case f == nil:
	case !f.Connected:
		say(w, "Node %s is out of touch with etcd: %s", f.Node, f.Error)
	case f.Refused != "":
		say(w, "Node %s refused the fleet's generation %d: %s", f.Node, f.Generation, f.Refused)
	default:
		say(w, "Node %s runs the fleet's generation %d.", f.Node, f.Generation)
	}
}

func printPending(w io.Writer, deadline, now time.Time) {
	if !deadline.IsZero() {
		say(w, "This ruleset undoes itself in %s unless you run `classifier ctl confirm`.", span(deadline.Sub(now)))
	}
}

func link(p dataplane.PortStatus) string {
	switch {
	case p.Fault != "":
		return "FAILED"
	case p.HeldDown:
		return "HELD DOWN"
	case !p.LinkUp:
		return "DOWN"
	case p.SpeedMbps == 0:
		return "up"
	}
	return fmt.Sprintf("up %gG", float64(p.SpeedMbps)/1000)
}

func load(l dataplane.LcoreStatus) string {
	if l.Stalled {
		return "STALLED"
	}
	return percent(l.Load, 1)
}

// seenClasses returns the classes that have had packets, most first.
func seenClasses(s api.Status) []dataplane.ClassCount {
	seen := slices.DeleteFunc(slices.Clone(s.Counters.Classes), func(c dataplane.ClassCount) bool { return c.Passed+c.Dropped == 0 })
	slices.SortStableFunc(seen, func(a, b dataplane.ClassCount) int { return cmp.Compare(b.Passed+b.Dropped, a.Passed+a.Dropped) })
	return seen
}

// seenApps returns the apps that have had packets, most first.
func seenApps(s api.Status) []dataplane.AppCount {
	seen := slices.DeleteFunc(slices.Clone(s.Counters.Apps), func(c dataplane.AppCount) bool { return c.Passed+c.Dropped == 0 })
	slices.SortStableFunc(seen, func(a, b dataplane.AppCount) int { return cmp.Compare(b.Passed+b.Dropped, a.Passed+a.Dropped) })
	return seen
}

// seenKeys returns the keys whose count is above zero, most first.
func seenKeys(counts map[string]uint64) []string {
	seen := slices.DeleteFunc(slices.Sorted(maps.Keys(counts)), func(key string) bool { return counts[key] == 0 })
	slices.SortStableFunc(seen, func(a, b string) int { return cmp.Compare(counts[b], counts[a]) })
	return seen
}

// PrintFleet writes which generation each node runs.
func PrintFleet(w io.Writer, f api.FleetView) {
	say(w, "The fleet's generation is %d, by %s at %s.", f.Generation, f.Actor, moment(f.Time))
	printPending(w, f.ConfirmBy, time.Now())
	t := newTable("NODE", "STATE", ">RUNS", "REPORTED", "WHY IT REFUSED")
	for _, n := range f.Nodes {
		runs := fmt.Sprint(n.Generation)
		if n.Generation == 0 {
			runs = "its own"
		}
		t.add(n.Name, n.State, runs, moment(n.Reported), n.Refused)
	}
	printSections(w, t)
}
