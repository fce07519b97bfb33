package ruleset

import (
	"fmt"
	"net/netip"
	"slices"
	"sort"
	"strconv"
	"strings"

	"classifier/internal/yamldoc"
	"classifier/wire"
)

// ChangeKind is what happened to a rule or a setting.
type ChangeKind string

// The kinds of change.
const (
	Added          ChangeKind = "added"
	Removed        ChangeKind = "removed"
	Changed        ChangeKind = "changed"
	Moved          ChangeKind = "moved"
	SettingChanged ChangeKind = "setting"
)

// Change is one difference in meaning between two rulesets.
type Change struct {
	Kind ChangeKind `json:"kind"`
	// Name is a rule's name, or a setting's key such as "timeouts.confirmed".
	Name string `json:"name"`
	// Old and New are one line of YAML each. A long list is cut short, and starts
	// with the values that the other side lacks. For Moved they are the rule's
	// positions, from 1.
	Old string `json:"old,omitempty"`
	New string `json:"new,omitempty"`
}

// String describes the change in one line, with the name quoted.
func (c Change) String() string {
	switch c.Kind {
	case Added:
		return fmt.Sprintf("added rule %q: %s", c.Name, c.New)
	case Removed:
		return fmt.Sprintf("removed rule %q: %s", c.Name, c.Old)
	case SettingChanged:
		return fmt.Sprintf("changed %s: %s -> %s", c.Name, c.Old, c.New)
	}
	return fmt.Sprintf("%s rule %q: %s -> %s", c.Kind, c.Name, c.Old, c.New)
}

// Diff lists changed settings, then removed rules, then the other changes in
// the new order. It is empty, and not nil, for rulesets that say the same.
func Diff(old, new *Set) []Change {
	changes := []Change{}
	was := old.settings()
	for i, now := range new.settings() {
		if now != was[i] {
			changes = append(changes, Change{SettingChanged, now.key, was[i].text, now.text})
		}
	}
	changes = appendListChange(changes, "bindings", valuesOf(old.bindingTexts), valuesOf(new.bindingTexts))
	changes = appendListChange(changes, "signatures", valuesOf(old.signatureTexts), valuesOf(new.signatureTexts))
	changes = appendSetChanges(changes, old, new)
	before, after := old.Rules[:len(old.Rules)-1], new.Rules[:len(new.Rules)-1]
	origins, kept := pair(before, after)
	for i := range before {
		if !kept[i] {
			changes = append(changes, Change{Removed, before[i].Name, before[i].shortText(&Rule{}), ""})
		}
	}
	stayed := longestRising(origins)
	for i, origin := range origins {
		r := &after[i]
		if origin < 0 {
			changes = append(changes, Change{Added, r.Name, "", r.shortText(&Rule{})})
			continue
		}
		if was := &before[origin]; was.Fingerprint != r.Fingerprint && was.text() != r.text() {
			changes = append(changes, Change{Changed, r.Name, was.shortText(r), r.shortText(was)})
		}
		if !stayed[i] {
			changes = append(changes, Change{Moved, r.Name, strconv.Itoa(origin + 1), strconv.Itoa(i + 1)})
		}
	}
	return changes
}

func appendListChange(changes []Change, key string, old, new values) []Change {
	if old == new {
		return changes
	}
	return append(changes, Change{SettingChanged, key, "[" + old.short(new) + "]", "[" + new.short(old) + "]"})
}

func appendSetChanges(changes []Change, old, new *Set) []Change {
	var names []string
	for _, set := range slices.Concat(old.Sets, new.Sets) {
		names = append(names, set.Name)
	}
	slices.Sort(names)
	addresses := func(s *Set, name string) (values, bool) {
		if i, ok := s.findSet(name); ok {
			return s.Sets[i].text, true
		}
		return "", false
	}
	text := func(list, other values, exists bool) string {
		switch {
		case !exists:
			return "null"
		case list == "":
			return "{}"
		}
		return "{addresses: [" + list.short(other) + "]}"
	}
	for _, name := range slices.Compact(names) {
		was, existed := addresses(old, name)
		if now, exists := addresses(new, name); now != was || exists != existed {
			changes = append(changes, Change{SettingChanged, "sets." + name, text(was, now, existed), text(now, was, exists)})
		}
	}
	return changes
}

// pair gives for each new rule the index of the old one that it continues, or
// -1. A rule with no name goes by what it says, since an insertion renumbers it.
func pair(before, after []Rule) (origins []int, kept []bool) {
	origins, kept = slices.Repeat([]int{-1}, len(after)), make([]bool, len(before))
	byText := func(r *Rule) string {
		if r.unnamed {
			return r.text()
		}
		return ""
	}
	byName := func(r *Rule) string { return r.Name }
	for _, identify := range []func(*Rule) string{byText, byName} {
		free := map[string][]int{}
		for i := range before {
			if id := identify(&before[i]); id != "" && !kept[i] {
				free[id] = append(free[id], i)
			}
		}
		for i := range after {
			if id := identify(&after[i]); origins[i] < 0 && len(free[id]) > 0 {
				origins[i], free[id] = free[id][0], free[id][1:]
				kept[origins[i]] = true
			}
		}
	}
	return origins, kept
}

// longestRising marks a longest rising run of the values that are not negative,
// so that the fewest rules count as moved.
func longestRising(values []int) []bool {
	var ends []int // ends[n] is where the best run of n+1 values ends
	previous := make([]int, len(values))
	for i, v := range values {
		if v < 0 {
			continue
		}
		n := sort.Search(len(ends), func(n int) bool { return values[ends[n]] > v })
		if previous[i] = -1; n > 0 {
			previous[i] = ends[n-1]
		}
		if n == len(ends) {
			ends = append(ends, i)
		}
		ends[n] = i
	}
	marked := make([]bool, len(values))
	if len(ends) > 0 {
		for i := ends[len(ends)-1]; i >= 0; i = previous[i] {
			marked[i] = true
		}
	}
	return marked
}

type setting struct {
	key, text string
}

// settings lists everything but the rules and the lists that can be long, always with the same keys.
func (s *Set) settings() []setting {
	var rejectTo, addresses []string
	nonUDP := s.NonUDP.String()
	if s.Essential {
		nonUDP = "essential"
	}
	for zone, answered := range s.Generated.RejectTo {
		if answered {
			rejectTo = append(rejectTo, ZoneNames[zone])
		}
	}
	for _, addr := range []netip.Addr{s.SPUD.Addr4, s.SPUD.Addr6} {
		if addr.IsValid() {
			addresses = append(addresses, strconv.Quote(addr.String()))
		}
	}
	list := func(items []string) string { return "[" + strings.Join(items, ", ") + "]" }
	return []setting{
		{"default", s.Rules[len(s.Rules)-1].Action.String()},
		{"non_udp", nonUDP},
		{"strict_flows", fmt.Sprint(s.StrictFlows)},
		{"udp_options", s.Dialect.String()},
		{"fragments", fragmentModeNames[s.Fragments]},
		{"checksums", checksumModeNames[s.Checksums]},
		{"timeouts.unconfirmed", yamldoc.FormatDuration(s.Timeouts.Unconfirmed)},
		{"timeouts.confirmed", yamldoc.FormatDuration(s.Timeouts.Confirmed)},
		{"timeouts.closing", yamldoc.FormatDuration(s.Timeouts.Closing)},
		{"timeouts.fragment", yamldoc.FormatDuration(s.Timeouts.Fragment)},
		{"spud.inactivity_timer", fmt.Sprint(s.SPUD.InactivityTimer)},
		{"spud.rates", fmt.Sprint(s.SPUD.Rates)},
		{"spud.ecn", fmt.Sprint(s.SPUD.ECN)},
		{"spud.icmp", fmt.Sprint(s.SPUD.ICMP)},
		{"spud.reflect", fmt.Sprint(s.SPUD.Reflect)},
		{"spud.cookie_key", s.SPUD.CookieKey},
		{"spud.ipaddr", list(addresses)},
		{"spud.mtu", fmt.Sprint(s.SPUD.MTU)},
		{"spud.latency", yamldoc.FormatDuration(s.SPUD.Latency)},
		{"spud.ttl", fmt.Sprint(s.SPUD.TTL)},
		{"spud.description", strconv.Quote(s.SPUD.Description)},
		{"spud.version", strconv.Quote(s.SPUD.Version)},
		{"spud.url", strconv.Quote(s.SPUD.Notice.URL)},
		{"spud.warning", s.SPUD.Notice.warningText()},
		{"plus.reset_hints", fmt.Sprint(s.ResetHints)},
		{"generated.packets_per_second", fmt.Sprint(s.Generated.PacketsPerSecond)},
		{"generated.reject_to", list(rejectTo)},
	}
}

func (s *Set) bindingTexts(yield func(string) bool) {
	first := 0
	for port, class := range s.Bindings[:] {
		if port+1 < len(s.Bindings) && s.Bindings[port+1] == class {
			continue
		}
		if class != wire.ClassUDP && !yield(fmt.Sprintf("{port: %s, class: %s}", rangeText(uint64(first), uint64(port)), s.ClassName(class))) {
			return
		}
		first = port + 1
	}
}

func (s *Set) signatureTexts(yield func(string) bool) {
	for _, sig := range s.Signatures {
		if !yield("{name: " + sig.Name + ", " + sig.text + "}") {
			return
		}
	}
}
