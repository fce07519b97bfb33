package api

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/netip"
	"os"
	"strings"
	"time"

	"github.com/gorilla/mux"

	"classifier/internal/addrset"
	"classifier/internal/control/sets"
	"classifier/internal/report"
	"classifier/internal/text"
)

const (
	// MaxSetPage is the most prefixes that one request lists.
	MaxSetPage     = 100_000
	defaultSetPage = 1000

	// feedTimeout bounds a whole upload. Each read has bodyTimeout.
	feedTimeout = 15 * time.Minute

	maxElementsBody = 1 << 20
	// maxEdit is how many addresses and prefixes one request adds or removes.
	maxEdit = 10_000
	maxTTL  = 10 * 365 * 24 * time.Hour
)

// AddressSet is the reply of GET /v1/sets/NAME.
type AddressSet = report.AddressSet

// SetElement is an address or a prefix in a set.
type SetElement = report.SetElement

// SetChange is the reply to a change of a set.
type SetChange = report.SetChange

// SetList is the reply of GET /v1/sets.
type SetList struct {
	Sets []AddressSet `json:"sets"`
}

// SetPage is the reply of GET /v1/sets/NAME/elements.
type SetPage struct {
	Elements []SetElement `json:"elements"`
	// Next, as the parameter after, gives the next page. The last page has none.
	Next string `json:"next,omitempty"`
}

// SetTest is the reply of GET /v1/sets/NAME/test.
type SetTest struct {
	Address string `json:"address"`
	Member  bool   `json:"member"`
	// Matches has the longest prefix of each origin that covers the address.
	Matches []SetElement `json:"matches"`
}

// SetEdit names what to add to a set or remove from it. Each address may also be
// a prefix or a first-last range.
type SetEdit struct {
	Address   string   `json:"address,omitempty"`
	Addresses []string `json:"addresses,omitempty"`
	// TTL is the lifetime of what is added, such as "10m". Without one, it stays.
	TTL *string `json:"ttl,omitempty"`
}

// withSets gives a handler the name of the set in its path.
func (s *Server) withSets(next func(c *call, name string) error) handler {
	return func(c *call) error {
		if s.sets == nil {
			return fail(http.StatusNotFound, "not_found", "this appliance has no address sets")
		}
		return next(c, mux.Vars(c.r)["name"])
	}
}

func (s *Server) listSets(c *call, _ string) error { return c.reply(SetList{s.sets.List()}) }

func (s *Server) getSet(c *call, name string) error {
	set, err := s.sets.Describe(name)
	if err != nil {
		return err
	}
	return c.reply(set)
}

func (s *Server) putSet(c *call, name string) error {
	allowEmpty := c.flag("allow_empty")
	if c.r.ContentLength > addrset.MaxFeedBytes {
		return errFeedTooLarge
	}
	body := &feedBody{call: c, deadline: time.Now().Add(feedTimeout)}
	// Many clients send the whole body before they read a reply, even a refusal.
	defer func() { _, _ = io.Copy(io.Discard, body) }()
	if c.bad != nil {
		return c.bad
	}
	if err := s.sets.Writable(name); err != nil {
		return err
	}
	list, err := addrset.ReadFeed(body)
	switch {
	case body.err != nil:
		err = body.err
	case err == nil, allowEmpty && errors.Is(err, addrset.ErrEmpty):
		change, err := s.sets.Replace(c.ctx, name, list)
		return s.setChanged(c, "set replaced", change, err)
	case errors.Is(err, addrset.ErrEmpty):
		err = fail(http.StatusBadRequest, "empty_feed", "%v; the set stays as it was, unless you ask for allow_empty", err)
	case errors.Is(err, addrset.ErrFull), errors.Is(err, addrset.ErrTooLarge):
		err = fail(http.StatusRequestEntityTooLarge, "too_large", "%v", err)
	default:
		err = fail(http.StatusBadRequest, "invalid_feed", "%v", err)
	}
	return s.setChanged(c, "", SetChange{}, err)
}

var errFeedTooLarge = fail(http.StatusRequestEntityTooLarge, "too_large", "the feed is over the limit of %s: split it over several sets", text.Bytes(addrset.MaxFeedBytes))

// feedBody bounds an upload, and gives it more time than other requests while it makes progress.
type feedBody struct {
	*call
	deadline time.Time
	read     int64
	ended    bool
	err      error
}

func (b *feedBody) Read(p []byte) (int, error) {
	switch {
	case b.err != nil:
		return 0, b.err
	case b.ended:
		return 0, io.EOF
	}
	// This fails only on a connection that is closed, as the read then does.
	_ = http.NewResponseController(b.w).SetReadDeadline(time.Now().Add(min(bodyTimeout, time.Until(b.deadline))))
	n, err := b.r.Body.Read(p)
	switch b.read += int64(n); {
	case b.read > addrset.MaxFeedBytes:
		b.err = errFeedTooLarge
	case errors.Is(err, io.EOF):
		// A deadline that passed while the change is made would cancel it.
		_ = http.NewResponseController(b.w).SetReadDeadline(time.Time{})
		b.ended = true
		return n, io.EOF
	case errors.Is(err, os.ErrDeadlineExceeded):
		b.err = fail(http.StatusRequestTimeout, "timeout", "the feed stalled for %v, or took over %v: compress it with gzip", bodyTimeout, feedTimeout)
	case err != nil:
		b.err = badRequest("the feed was cut short: %v", err)
	}
	return n, b.err
}

func (s *Server) clearSet(c *call, name string) error {
	change, err := s.sets.Clear(c.ctx, name)
	return s.setChanged(c, "set cleared", change, err)
}

// setChanged audits a change, or its refusal, and replies with it.
func (s *Server) setChanged(c *call, event string, change SetChange, err error, attrs ...any) error {
	if err != nil {
		s.setRefusals.Add(1)
		s.log.Warn("audit: set change refused", "actor", c.actor(), "set", text.Safe(mux.Vars(c.r)["name"]), "error", text.Safe(err.Error()))
		return err
	}
	s.setChanges.Add(1)
	s.audit(c, event, append([]any{"set", text.Safe(change.Name), "added", change.Added, "removed", change.Removed, "size", change.Size}, attrs...)...)
	return c.reply(change)
}

func (s *Server) listElements(c *call, name string) error {
	origin := c.choice("origin", sets.OriginRuleset, sets.OriginAPI, sets.OriginBan)
	after, limit := c.prefix("after"), c.number("limit", defaultSetPage, 1, MaxSetPage)
	if c.bad != nil {
		return c.bad
	}
	elements, more, err := s.sets.Elements(name, origin, after, limit)
	if err != nil {
		return err
	}
	page := SetPage{Elements: elements}
	if more {
		page.Next = elements[len(elements)-1].Address
	}
	return c.reply(page)
}

func (s *Server) testSet(c *call, name string) error {
	addr, err := netip.ParseAddr(c.query.Get("address"))
	if err != nil {
		c.mistake("address", "one address, such as 192.0.2.9")
		return c.bad
	}
	matches, err := s.sets.Test(name, addr)
	if err != nil {
		return err
	}
	return c.reply(SetTest{Address: addr.String(), Member: len(matches) > 0, Matches: matches})
}

func (s *Server) addElements(c *call, name string) error {
	prefixes, ttl, err := c.setEdit()
	if err != nil {
		return err
	}
	change, err := s.sets.Add(c.ctx, name, prefixes, ttl)
	attrs := []any{"addresses", someOf(prefixes)}
	if ttl > 0 {
		attrs = append(attrs, "ttl", ttl)
	}
	return s.setChanged(c, "added to a set", change, err, attrs...)
}

func (s *Server) removeElements(c *call, name string) error {
	prefixes, _, err := c.setEdit()
	if err != nil {
		return err
	}
	change, err := s.sets.Remove(c.ctx, name, prefixes)
	return s.setChanged(c, "removed from a set", change, err, "addresses", someOf(prefixes))
}

// setEdit reads the addresses of a request, from its body, its path or its query.
func (c *call) setEdit() ([]netip.Prefix, time.Duration, error) {
	body, err := c.body(maxElementsBody)
	if err != nil {
		return nil, 0, err
	}
	return parseSetEdit(body, mux.Vars(c.r)["address"], c.query.Get("address"))
}

func parseSetEdit(body []byte, others ...string) (prefixes []netip.Prefix, ttl time.Duration, err error) {
	const example = `{"address": "192.0.2.9", "ttl": "10m"}`
	var edit SetEdit
	if body = bytes.TrimSpace(bytes.TrimPrefix(body, []byte("\ufeff"))); len(body) > 0 {
		decoder := json.NewDecoder(bytes.NewReader(body))
		decoder.DisallowUnknownFields()
		if err = decoder.Decode(&edit); err == nil && decoder.InputOffset() != int64(len(body)) {
			err = errors.New("more follows the first value")
		}
		if err != nil {
			return nil, 0, badRequest("the body must be JSON such as %s: %.200v", example, err)
		}
	}
	if edit.TTL != nil {
		if ttl, err = time.ParseDuration(*edit.TTL); err != nil || ttl < time.Millisecond || ttl > maxTTL {
			return nil, 0, badRequest("ttl is %.60q: it must be a time with its unit, such as 30s, 10m or 48h, up to %gh, or be left out", *edit.TTL, maxTTL.Hours())
		}
	}
	addresses := edit.Addresses
	for _, address := range append(others, edit.Address) {
		if address != "" {
			addresses = append(addresses, address)
		}
	}
	seen := map[netip.Prefix]bool{}
	for _, address := range addresses {
		parsed, err := addrset.Parse(address)
		if err != nil {
			return nil, 0, badRequest("%v", err)
		}
		for _, p := range parsed {
			if !seen[p] {
				seen[p], prefixes = true, append(prefixes, p)
			}
		}
		if len(prefixes) > maxEdit {
			return nil, 0, fail(http.StatusRequestEntityTooLarge, "too_large", "one request takes at most %s addresses and prefixes: send several, or load a feed", text.Count(maxEdit))
		}
	}
	if len(prefixes) == 0 {
		return nil, 0, badRequest("no address is given: send JSON such as %s", example)
	}
	return prefixes, ttl, nil
}

// someOf lists as many prefixes as suit a line of the log.
func someOf(prefixes []netip.Prefix) string {
	const most = 5
	var words []string
	for _, p := range prefixes[:min(len(prefixes), most)] {
		words = append(words, addrset.Element{Prefix: p}.String())
	}
	if len(prefixes) > most {
		words = append(words, "and "+text.Count(uint64(len(prefixes)-most))+" more")
	}
	return strings.Join(words, " ")
}

func (put emit) sets(s *Server) {
	put("set_changes_total", float64(s.setChanges.Load()), "accepted")
	put("set_changes_total", float64(s.setRefusals.Load()), "refused")
	if s.sets == nil {
		return
	}
	for _, set := range s.sets.List() {
		put("set_elements", float64(set.FromRuleset), set.Name, sets.OriginRuleset)
		put("set_elements", float64(set.FromAPI), set.Name, sets.OriginAPI)
		put("set_elements", float64(set.Bans), set.Name, sets.OriginBan)
		put("set_memory_bytes", float64(set.MemoryBytes), set.Name)
		put("set_in_use", truth(set.InUse), set.Name)
		put("set_healthy", truth(set.Problem == ""), set.Name)
		changed := 0.0
		if !set.Changed.IsZero() {
			changed = float64(set.Changed.Unix())
		}
		put("set_changed_timestamp_seconds", changed, set.Name)
	}
}
