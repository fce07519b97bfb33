package api

import (
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/gorilla/mux"

	"classifier/dataplane"
	"classifier/internal/app"
	"classifier/internal/text"
	"classifier/wire"
)

const (
	defaultFlows = 1000
	// MaxFlowPage is the most flows in one reply.
	MaxFlowPage = 10_000
	deleteBatch = 1024
	// usualFlowSize is enough JSON for most flows, so that a page is allocated once.
	usualFlowSize = 448
)

// FlowPage is the reply of GET /v1/flows.
type FlowPage struct {
	Flows []dataplane.Flow `json:"flows"`
	// Next is the `after` of the next page. The last page has none.
	Next string `json:"next,omitempty"`
}

// Deleted is the reply of a DELETE.
type Deleted struct {
	Deleted int  `json:"deleted"`
	DryRun  bool `json:"dry_run,omitempty"`
}

// flowFilter chooses flows. Its zero value chooses all.
type flowFilter struct {
	class, rule, state, tube, token string
	app, serverName, alpn           string
	address, src, dst               netip.Prefix
	port, srcPort, dstPort          portRange
}

type portRange struct {
	given     bool
	low, high uint16
}

func (r portRange) has(port uint16) bool { return !r.given || r.low <= port && port <= r.high }

func within(p netip.Prefix, addr netip.Addr) bool { return !p.IsValid() || p.Contains(addr) }

func is(want, got string) bool { return want == "" || want == got }

// isName is as in a ruleset: *.example.com is every name below example.com.
func isName(want, got string) bool {
	if parent, wild := strings.CutPrefix(want, "*"); wild {
		return len(got) > len(parent) && strings.HasSuffix(got, parent)
	}
	return is(want, got)
}

func (f *flowFilter) matches(flow *dataplane.Flow) bool {
	return is(f.class, flow.Class) && is(f.rule, flow.Rule) && is(f.state, flow.State) &&
		is(f.app, flow.App) && isName(f.serverName, flow.ServerName) && (f.alpn == "" || slices.Contains(flow.ALPN, f.alpn)) &&
		is(f.tube, flow.Tube) && is(f.token, flow.Token) &&
		within(f.src, flow.Src) && within(f.dst, flow.Dst) && (within(f.address, flow.Src) || within(f.address, flow.Dst)) &&
		f.srcPort.has(flow.SrcPort) && f.dstPort.has(flow.DstPort) && (f.port.has(flow.SrcPort) || f.port.has(flow.DstPort))
}

// flowFilter does not check the rule's name: a flow may outlive its rule.
func (s *Server) flowFilter(c *call) flowFilter {
	return flowFilter{
		class: c.choice("class", s.classes()...), rule: c.word("rule"),
		app: c.choice("app", s.apps()...), serverName: c.name("server_name"), alpn: c.word("alpn"),
		state: c.choice("state", "unconfirmed", "confirmed", "closing"),
		tube:  strings.ToLower(c.word("tube")), token: strings.ToLower(c.word("plus_token")),
		address: c.prefix("address"), src: c.prefix("src"), dst: c.prefix("dst"),
		port: c.ports("port"), srcPort: c.ports("src_port"), dstPort: c.ports("dst_port"),
	}
}

func (s *Server) classes() []string { return s.withSignatures(wire.ClassNames()) }

func (s *Server) apps() []string { return s.withSignatures(app.Names()) }

func (s *Server) withSignatures(names []string) []string {
	for _, signature := range s.rulesets.Running().Rules.Signatures {
		names = append(names, signature.Name)
	}
	return names
}

// name reads a server name, without its case or a final dot.
func (c *call) name(param string) string {
	given := c.word(param)
	name := strings.TrimSuffix(strings.ToLower(given), ".")
	if given != "" && (name == "" || strings.Contains(strings.TrimPrefix(name, "*."), "*")) {
		c.mistake(param, "a name, such as example.com, or *.example.com for every name below it")
	}
	return name
}

func (c *call) ports(name string) portRange {
	given := c.word(name)
	if given == "" {
		return portRange{}
	}
	first, last, isRange := strings.Cut(given, "-")
	if !isRange {
		last = first
	}
	low, errLow := strconv.ParseUint(first, 10, 16)
	high, errHigh := strconv.ParseUint(last, 10, 16)
	if errLow != nil || errHigh != nil || low > high {
		c.mistake(name, "a port or a range, such as 4000-4999")
	}
	return portRange{true, uint16(low), uint16(high)}
}

var pageBuffers = sync.Pool{New: func() any { return new([]byte) }}

// listFlows builds the page before it sends any, so that a slow client never
// holds up the walk.
func (s *Server) listFlows(c *call) error {
	filter, limit := s.flowFilter(c), c.number("limit", defaultFlows, 1, MaxFlowPage)
	if c.bad != nil {
		return c.bad
	}
	buffer := pageBuffers.Get().(*[]byte)
	defer pageBuffers.Put(buffer)
	page := append(slices.Grow((*buffer)[:0], limit*usualFlowSize), `{"flows":[`...)
	var last []byte
	count, more := 0, false
	err := s.appliance.Flows(c.ctx, c.query.Get("after"), func(flow *dataplane.Flow) bool {
		if !filter.matches(flow) {
			return true
		}
		if more = count == limit; more {
			return false
		}
		if count++; count > 1 {
			page = append(page, ',')
		}
		page, last = appendFlow(append(page, '\n'), flow), append(last[:0], flow.ID...)
		return true
	})
	if err != nil {
		return err
	}
	page = append(page, ']')
	if more {
		page = appendString(append(page, `,"next":`...), string(last))
	}
	*buffer = append(page, "}\n"...)
	return c.send(http.StatusOK, jsonType, *buffer)
}

func (s *Server) deleteFlow(c *call) error {
	id := mux.Vars(c.r)["id"]
	n, err := s.appliance.DeleteFlows(c.ctx, []string{id})
	if err != nil {
		return err
	}
	if n == 0 {
		return fail(http.StatusNotFound, "not_found", "there is no flow %q: it may have ended", id)
	}
	s.audit(c, "flows deleted", "count", n, "id", text.Safe(id))
	return c.reply(Deleted{Deleted: n})
}

func (s *Server) deleteFlows(c *call) error {
	filter, all, reply := s.flowFilter(c), c.word("all") != "" && c.flag("all"), Deleted{DryRun: c.flag("dry_run")}
	if c.bad != nil {
		return c.bad
	}
	if all != (filter == flowFilter{}) {
		return badRequest("give either a filter, or all=true to delete every flow")
	}
	if !reply.DryRun {
		// Flows that went before an error are gone too.
		defer func() { s.audit(c, "flows deleted", "count", reply.Deleted, "filter", text.Safe(c.r.URL.RawQuery)) }()
	}
	ids := make([]string, 0, deleteBatch)
	for after := ""; ; after, ids = ids[len(ids)-1], ids[:0] {
		err := s.appliance.Flows(c.ctx, after, func(flow *dataplane.Flow) bool {
			if filter.matches(flow) {
				ids = append(ids, strings.Clone(flow.ID))
			}
			return len(ids) < deleteBatch
		})
		n := len(ids)
		if err == nil && n > 0 && !reply.DryRun {
			n, err = s.appliance.DeleteFlows(c.ctx, slices.Clip(ids))
		}
		if err != nil {
			return err
		}
		if reply.Deleted += n; len(ids) < deleteBatch {
			return c.reply(reply)
		}
	}
}
