package top

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"classifier/internal/addrset"
)

// By is what packets are grouped by.
type By string

// The groupings.
const (
	Src       By = "src"
	Dst       By = "dst"
	SrcPrefix By = "src_prefix"
	DstPrefix By = "dst_prefix"
	SrcPort   By = "src_port"
	DstPort   By = "dst_port"
	App       By = "app"
	Length    By = "length"
	Rule      By = "rule"
)

// Groupings lists every By.
func Groupings() []By {
	return []By{Src, Dst, SrcPrefix, DstPrefix, SrcPort, DstPort, App, Length, Rule}
}

// Verdict chooses the packets that count.
type Verdict string

// The verdicts.
const (
	Any     Verdict = "any"
	Passed  Verdict = "pass"
	Dropped Verdict = "drop"
)

// Query is a question about the last seconds. Its zero value asks for the 20
// sources that sent the most packets.
type Query struct {
	By      By
	Verdict Verdict
	// Limit is the most entries to return.
	Limit int
	// ByBytes ranks by bytes instead of packets.
	ByBytes bool
	// IPv4Bits and IPv6Bits are the lengths of SrcPrefix and DstPrefix. They
	// default to 24 and 48.
	IPv4Bits, IPv6Bits int
}

// Rates is an amount of traffic, estimated from Samples samples. Its relative
// standard error is about one over the square root of that number.
type Rates struct {
	PacketsPerSecond, BytesPerSecond float64
	Samples                          int
}

// Entry is the traffic of one key.
type Entry struct {
	Key string
	Rates
}

// Result answers a Query.
type Result struct {
	// Top has the largest first. It is never nil.
	Top []Entry
	// Total is all the traffic of the verdict, listed or not.
	Total Rates
	// Span is the time that the rates are averaged over.
	Span time.Duration
}

func (q *Query) check() error {
	q.By, q.Verdict, q.Limit = cmp.Or(q.By, Src), cmp.Or(q.Verdict, Any), cmp.Or(q.Limit, 20)
	q.IPv4Bits, q.IPv6Bits = cmp.Or(q.IPv4Bits, 24), cmp.Or(q.IPv6Bits, 48)
	switch {
	case !slices.Contains(Groupings(), q.By):
		var names []string
		for _, by := range Groupings() {
			names = append(names, string(by))
		}
		return fmt.Errorf("cannot group by %.40q: use one of %s", q.By, strings.Join(names, ", "))
	case q.Verdict != Any && q.Verdict != Passed && q.Verdict != Dropped:
		return fmt.Errorf("unknown verdict %.40q: use pass, drop or any", q.Verdict)
	case q.Limit < 0:
		return fmt.Errorf("cannot list %d entries: ask for 1 or more", q.Limit)
	case q.IPv4Bits < 0 || q.IPv4Bits > 32 || q.IPv6Bits < 0 || q.IPv6Bits > 128:
		return fmt.Errorf("bad prefix lengths /%d and /%d: use 1 to 32 for IPv4, and 1 to 128 for IPv6", q.IPv4Bits, q.IPv6Bits)
	}
	return nil
}

// group is a key before it is printed. One of its fields is set.
type group struct {
	prefix netip.Prefix
	number uint16
	name   string
}

func (q *Query) group(s *Sample) (group, bool) {
	switch q.By {
	case SrcPort:
		return group{number: s.SrcPort}, !s.NoPorts
	case DstPort:
		return group{number: s.DstPort}, !s.NoPorts
	case Length:
		return group{number: s.Length}, !s.NoPorts
	case App:
		return group{name: s.App}, s.App != ""
	case Rule:
		return group{name: s.Rule}, s.Rule != ""
	default:
	}
	addr := addrset.Addr(s.Src, s.V6)
	if q.By == Dst || q.By == DstPrefix {
		addr = addrset.Addr(s.Dst, s.V6)
	}
	bits := q.IPv4Bits
	if q.By == Src || q.By == Dst {
		bits = addr.BitLen()
	} else if s.V6 {
		bits = q.IPv6Bits
	}
	return group{prefix: netip.PrefixFrom(addr, bits).Masked()}, !s.NoAddresses
}

func (g group) String() string {
	if g.prefix.IsValid() {
		return addrset.Element{Prefix: g.prefix}.String()
	}
	return cmp.Or(g.name, strconv.Itoa(int(g.number)))
}

type tally struct {
	packets, bytes float64
	samples        int
}

func (t tally) plus(s *Sample) tally {
	return tally{t.packets + float64(s.Weight), t.bytes + float64(s.Weight)*float64(s.Size), t.samples + 1}
}

func (t tally) over(span time.Duration) Rates {
	return Rates{t.packets / span.Seconds(), t.bytes / span.Seconds(), t.samples}
}

// Top answers a query. Its errors are about the query, and fit to show to a user.
//
// A key that was sampled only once is left out, unless every packet was sampled.
// In a flood from forged sources it stands for one packet and not for its weight.
func (t *Talkers) Top(q Query, now int64) (Result, error) {
	if err := q.check(); err != nil {
		return Result{}, err
	}
	samples, span := t.recent(q.Verdict, now)
	var total tally
	tallies := map[group]tally{}
	for i := range samples {
		s := &samples[i]
		total = total.plus(s)
		if g, ok := q.group(s); ok {
			tallies[g] = tallies[g].plus(s)
		}
	}
	maps.DeleteFunc(tallies, func(_ group, t tally) bool { return t.samples == 1 && t.packets > 1 })
	type ranked struct {
		group
		amount float64
	}
	ranking := make([]ranked, 0, len(tallies))
	for g, t := range tallies {
		if q.ByBytes {
			ranking = append(ranking, ranked{g, t.bytes})
		} else {
			ranking = append(ranking, ranked{g, t.packets})
		}
	}
	slices.SortFunc(ranking, func(a, b ranked) int {
		return cmp.Or(cmp.Compare(b.amount, a.amount),
			a.prefix.Addr().Compare(b.prefix.Addr()), cmp.Compare(a.number, b.number), cmp.Compare(a.name, b.name))
	})
	result := Result{Top: []Entry{}, Total: total.over(span), Span: span}
	for _, r := range ranking[:min(len(ranking), q.Limit)] {
		result.Top = append(result.Top, Entry{r.String(), tallies[r.group].over(span)})
	}
	return result, nil
}
