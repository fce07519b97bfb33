package ctl

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/term"

	"classifier/api"
	"classifier/dataplane"
	"classifier/internal/text"
)

const (
	topRows = 8
	// topRules is how many rules, by total hits, are ranked by their rate.
	topRules    = "200"
	firstWait   = 250 * time.Millisecond
	pollTimeout = 5 * time.Second

	enterScreen = "\x1b[?1049h\x1b[?25l\x1b[?7l" // alternate screen, no cursor, no wrapping
	leaveScreen = "\x1b[?7h\x1b[?25h\x1b[?1049l"
)

// sample is the counters at one moment.
type sample struct {
	api.Status
	rules []api.Rule
}

// Top shows rates each interval, count times or with 0 until ctx ends. On a
// terminal it redraws the screen, and q ends it.
func (c *Client) Top(ctx context.Context, out io.Writer, interval time.Duration, count int, asJSON bool) error {
	last, err := c.sample(ctx)
	if err != nil {
		return err
	}
	ctx, quit := context.WithCancel(ctx)
	defer quit()
	draw := func(frame string) error {
		_, err := fmt.Fprintln(out, frame)
		return err
	}
	screen, ok := out.(*os.File)
	live := ok && count == 0 && !asJSON && term.IsTerminal(int(screen.Fd())) && os.Getenv("TERM") != "dumb"
	if live {
		defer takeScreen(screen, quit)()
		draw = func(frame string) error { return redraw(screen, frame) }
	}
	for shown, wait := 0, min(firstWait, interval); count == 0 || shown < count; shown, wait = shown+1, interval {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(wait):
		}
		var frame bytes.Buffer
		now, err := c.sample(ctx)
		switch {
		case ctx.Err() != nil:
			return nil
		case err != nil && !live:
			return err
		case err != nil:
			say(&frame, "%v", err) // it may be restarting
		case asJSON:
			frame.Write(api.EscapeUnprintable([]byte(compact(ratesOf(last, now)))))
			last = now
		default:
			printRates(&frame, now, ratesOf(last, now))
			last = now
		}
		if err := draw(frame.String()); err != nil {
			return err
		}
	}
	return nil
}

func (c *Client) sample(ctx context.Context) (sample, error) {
	ctx, cancel := context.WithTimeout(ctx, pollTimeout)
	defer cancel()
	status, _, err := Call[api.Status](ctx, c, Request{Method: "GET", Path: "status"})
	if err != nil {
		return sample{}, err
	}
	list, _, err := Call[api.RuleList](ctx, c, Request{Method: "GET", Path: "rules", Query: url.Values{"sort": {"packets"}, "limit": {topRules}}})
	return sample{status, list.Rules}, err
}

func takeScreen(screen *os.File, quit func()) (restore func()) {
	fmt.Fprint(screen, enterScreen)
	keys := int(os.Stdin.Fd())
	before, err := term.MakeRaw(keys)
	if err != nil { // input is no terminal, so only a signal ends it
		return func() { fmt.Fprint(screen, leaveScreen) }
	}
	go func() {
		defer quit()
		for key := make([]byte, 1); !strings.Contains("qQ\x03\x04", string(key)); {
			if _, err := os.Stdin.Read(key); err != nil {
				return
			}
		}
	}()
	return func() {
		_ = term.Restore(keys, before)
		fmt.Fprint(screen, leaveScreen)
	}
}

func redraw(screen *os.File, frame string) error {
	lines := strings.Split(frame, "\n")
	if _, height, err := term.GetSize(int(screen.Fd())); err == nil && height > 1 {
		lines = lines[:min(len(lines), height-1)]
	}
	const home, clearLine, clearRest = "\x1b[H", "\x1b[2K", "\x1b[J"
	_, err := fmt.Fprint(screen, home, clearLine, strings.Join(append(lines, "q quits"), "\r\n"+clearLine), clearRest)
	return err
}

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
	}
}

func printRates(w io.Writer, now sample, r rates) {
	printHeadline(w, now.Status)
	bits := func(n uint64) string { return strings.TrimSuffix(text.Bytes(8*n), "B") + "bit" }
	ports := newTable("PORT", "LINK", ">RX PKT/S", ">RX/S", ">TX PKT/S", ">TX/S", ">MISSED/S")
	for _, p := range now.Ports {
		ports.add(p.Name, link(p), r.RxPackets[p.Name], bits(r.RxBytes[p.Name]), r.TxPackets[p.Name], bits(r.TxBytes[p.Name]), r.Missed[p.Name])
	}
	lcores := newTable("LCORE", "", ">LOAD", ">PKT/S", ">FLOWS")
	for _, l := range now.Lcores {
		bar := fmt.Sprintf("[%-20s]", strings.Repeat("|", int(min(max(l.Load, 0), 1)*20+0.5)))
		lcores.add(l.Lcore, bar, load(l), r.Lcores[fmt.Sprint(l.Lcore)], l.Flows)
	}
	classes := newTable("CLASS", ">PASSED/S", ">DROPPED/S", ">TOTAL")
	for _, c := range busiest(seenClasses(now.Status), func(c dataplane.ClassCount) uint64 { return r.Passed[c.Class] + r.Dropped[c.Class] }) {
		classes.add(c.Class, r.Passed[c.Class], r.Dropped[c.Class], c.Passed+c.Dropped)
	}
	drops := newTable("DROP REASON", ">PKT/S", ">TOTAL")
	for _, reason := range busiest(seenKeys(now.Counters.Drops), func(reason string) uint64 { return r.Reasons[reason] }) {
		drops.add(reason, r.Reasons[reason], now.Counters.Drops[reason])
	}
	rules := newTable("RULE", "ACTION", ">PKT/S", ">TOTAL")
	for _, rule := range busiest(now.rules, func(rule api.Rule) uint64 { return r.Rules[rule.Name] }) {
		if rule.Packets > 0 {
			rules.add(rule.Name, rule.Action, r.Rules[rule.Name], rule.Packets)
		}
	}
	printSections(w, ports, lcores, drops, classes, rules)
}

func busiest[T any](items []T, rate func(T) uint64) []T {
	slices.SortStableFunc(items, func(a, b T) int { return cmp.Compare(rate(b), rate(a)) })
	return items[:min(len(items), topRows)]
}
