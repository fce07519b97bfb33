package api

import (
	"cmp"
	"errors"
	"net/http"

	"classifier/internal/control/traffic"
	"classifier/internal/top"
)

// Talkers is the reply of GET /v1/top.
type Talkers struct {
	By      string `json:"by"`
	Verdict string `json:"verdict"`
	// Seconds is the time that the rates are averaged over.
	Seconds float64 `json:"seconds"`
	// Total is all the traffic of the verdict, listed or not.
	Total Rates `json:"total"`
	// Top has the largest first.
	Top []TalkerRates `json:"top"`
}

// Rates is an amount of traffic, estimated from so many samples.
type Rates struct {
	PacketsPerSecond float64 `json:"packets_per_second"`
	BytesPerSecond   float64 `json:"bytes_per_second"`
	Samples          int     `json:"samples"`
}

// TalkerRates is the traffic of one address, prefix, port, app, length or rule.
type TalkerRates struct {
	Key string `json:"key"`
	Rates
}

// withTraffic guards a handler that needs samples of live traffic.
func (s *Server) withTraffic(next handler) handler {
	return func(c *call) error {
		if s.traffic == nil {
			return fail(http.StatusConflict, "disabled", "this appliance takes no samples of its traffic")
		}
		err := next(c)
		if unable, ok := errors.AsType[*traffic.Unable](err); ok {
			return fail(http.StatusConflict, unable.Code, "%s", unable.Message)
		}
		return err
	}
}

func (s *Server) topTalkers(c *call) error {
	var groupings []string
	for _, by := range top.Groupings() {
		groupings = append(groupings, string(by))
	}
	q := top.Query{
		By:      cmp.Or(top.By(c.choice("by", groupings...)), top.Src),
		Verdict: cmp.Or(top.Verdict(c.choice("verdict", string(top.Any), string(top.Passed), string(top.Dropped))), top.Any),
		ByBytes: c.choice("sort", "packets", "bytes") == "bytes", Limit: c.number("limit", 0, 1, maxTalkers),
		IPv4Bits: c.number("ipv4_prefix", 0, 1, 32), IPv6Bits: c.number("ipv6_prefix", 0, 1, 128),
	}
	if c.bad != nil {
		return c.bad
	}
	result, err := s.traffic.Top(q)
	if err != nil {
		return err
	}
	reply := Talkers{By: string(q.By), Verdict: string(q.Verdict), Seconds: result.Span.Seconds(), Total: Rates(result.Total), Top: []TalkerRates{}}
	for _, entry := range result.Top {
		reply.Top = append(reply.Top, TalkerRates{entry.Key, Rates(entry.Rates)})
	}
	return c.reply(reply)
}
