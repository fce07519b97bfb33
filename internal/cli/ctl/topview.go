package ctl

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"

	"classifier/api"
	"classifier/dataplane"
	"classifier/internal/text"
)

// printRates writes one update of Top.
func printRates(w io.Writer, now sample, r rates, room screen) {
	var headline bytes.Buffer
	printHeadline(&headline, now.Status)
	if room.height > 0 {
		room.height = max(1, room.height-bytes.Count(headline.Bytes(), []byte("\n")))
	}
	_, _ = headline.WriteTo(w)

	ports := newTable("PORT", "LINK", ">RX PKT/S", ">RX/S", ">TX PKT/S", ">TX/S", ">MISSED/S")
	for _, p := range now.Ports {
		ports.add(p.Name, link(p), r.RxPackets[p.Name], bits(r.RxBytes[p.Name]), r.TxPackets[p.Name], bits(r.TxBytes[p.Name]), r.Missed[p.Name])
	}
	rules := newTable("RULE", "ACTION", ">PKT/S", ">TOTAL")
	for _, rule := range busiest(now.rules, func(rule api.Rule) uint64 { return r.Rules[rule.Name] }) {
		if rule.Packets > 0 {
			rules.add(rule.Name, rule.Action, brief(r.Rules[rule.Name]), brief(rule.Packets))
		}
	}
	apps := newTable("APP", ">PASS/S", ">DROP/S", ">TOTAL")
	for _, a := range busiest(seenApps(now.Status), func(a dataplane.AppCount) uint64 { return r.AppsPassed[a.App] + r.AppsDropped[a.App] }) {
		apps.add(a.App, brief(r.AppsPassed[a.App]), brief(r.AppsDropped[a.App]), brief(a.Passed+a.Dropped))
	}
	drops := newTable("DROP REASON", ">PKT/S", ">TOTAL", "MEANING")
	for _, reason := range busiest(seenKeys(now.Counters.Drops), func(reason string) uint64 { return r.Reasons[reason] }) {
		drops.add(reason, brief(r.Reasons[reason]), brief(now.Counters.Drops[reason]), now.DropMeanings[reason])
	}
	classes := newTable("CLASS", ">PASS/S", ">DROP/S", ">TOTAL")
	for _, c := range busiest(seenClasses(now.Status), func(c dataplane.ClassCount) uint64 { return r.Passed[c.Class] + r.Dropped[c.Class] }) {
		classes.add(c.Class, brief(r.Passed[c.Class]), brief(r.Dropped[c.Class]), brief(c.Passed+c.Dropped))
	}
	room.draw(w,
		[]panel{{table: ports}},
		[]panel{{table: rules, cutsFirst: true}, {table: apps, cutsFirst: true}},
		[]panel{{table: talkerTable("PASSED", r.TopPassed)}, {table: talkerTable("DROPPED", r.TopDropped)}},
		[]panel{{table: drops, wrapsLast: true}},
		[]panel{{table: lcoreTable(now.Lcores, r)}, {table: classes, cutsFirst: true}})
}

// lcoreTable puts the stalled and the busiest first, since not all may fit.
func lcoreTable(lcores []dataplane.LcoreStatus, r rates) *table {
	const barLength = 10
	bars := func(l dataplane.LcoreStatus) int { return int(min(max(l.Load, 0), 1)*barLength + 0.5) }
	t := newTable("LCORE", "", ">LOAD", ">PKT/S", ">FLOWS")
	for _, l := range busiest(lcores, func(l dataplane.LcoreStatus) uint64 {
		if l.Stalled {
			return barLength + 1
		}
		return uint64(bars(l))
	}) {
		t.add(l.Lcore, fmt.Sprintf("[%-*s]", barLength, strings.Repeat("|", bars(l))), load(l), brief(r.Lcores[fmt.Sprint(l.Lcore)]), brief(l.Flows))
	}
	return t
}

// talkerTable is empty where talkers is nil.
func talkerTable(verdict string, talkers *api.Talkers) *table {
	if talkers == nil {
		return newTable("")
	}
	t := newTable(verdict+" BY "+strings.ToUpper(talkers.By), ">PKT/S", ">BIT/S")
	for _, talker := range talkers.Top {
		t.add(talker.Key, brief(uint64(talker.PacketsPerSecond+0.5)), brief(uint64(8*talker.BytesPerSecond)))
	}
	if len(talkers.Top) == 0 && talkers.Total.Samples > 0 {
		t.add("none stands out of", brief(uint64(talkers.Total.PacketsPerSecond+0.5)), brief(uint64(8*talkers.Total.BytesPerSecond)))
	}
	return t
}

// busiest returns the items with the highest rate first.
func busiest[T any](items []T, rate func(T) uint64) []T {
	return slices.SortedStableFunc(slices.Values(items), func(a, b T) int { return cmp.Compare(rate(b), rate(a)) })
}

func bits(bytes uint64) string { return strings.TrimSuffix(text.Bytes(8*bytes), "B") + "bit" }

// brief writes a count in at most six columns, such as "12,345" or "14.9M".
func brief(n uint64) string {
	if n < 100_000 {
		return text.Count(n)
	}
	return strings.Replace(strings.TrimSuffix(text.Bytes(n), "B"), " ", "", 1)
}
