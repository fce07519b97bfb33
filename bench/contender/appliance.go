package contender

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"time"

	"classifier/dataplane"
)

var (
	applianceRuns = regexp.MustCompile(`msg=running api=(http://127\.0\.0\.1:\d+)`)
	nextPage      = regexp.MustCompile(`"next": ?"([^"]+)"`)
	memoryLines   = regexp.MustCompile(`(?m)^(?:VmRSS|HugetlbPages):\s+(\d+) kB`)
)

// Appliance is `classifier run`, with its default settings.
type Appliance struct {
	*process
	url, token, ruleset string
	hugepages           bool
	swaps               int
	page                bytes.Buffer // for ListFlows
	client              http.Client
}

// StartAppliance runs a classifier binary.
func StartAppliance(ctx context.Context, binary string, job Job, at Place) (Contender, error) {
	a := &Appliance{token: rand.Text(), ruleset: job.Ruleset, hugepages: at.Hugepages}
	a.client = http.Client{Timeout: patience, Transport: new(http.Transport)}
	lcores, _ := json.Marshal(at.polling(job.Lcores()))
	config := fmt.Sprintf("lcores: %s\nhugepages: %s\nmax_flows: %d\nruleset: rules.yaml\napi: {listen: \"127.0.0.1:0\", token_file: token}\nports:\n",
		lcores, map[bool]string{true: "on", false: "off"}[at.Hugepages], job.MaxFlows)
	for i, p := range job.Ports {
		config += fmt.Sprintf("  - {name: p%d, peer: p%d, zone: %s, device: %q}\n",
			i, p.Peer, map[bool]string{true: "outside", false: "inside"}[p.Outside], at.device(job, i))
	}
	first := job.Ruleset
	if job.Feed != "" { // so that nothing passes, and makes a flow, before the set is full
		first = "version: 1\ndefault: drop\nsets: {feed: {}}\n"
	}
	_, rulesErr := at.write("rules.yaml", first)
	_, tokenErr := at.write("token", a.token)
	path, err := at.write("config.yaml", config+job.Config)
	if err := errors.Join(rulesErr, tokenErr, err); err != nil {
		return nil, err
	}
	cmd := exec.Command(binary, "run", "--config", path)
	cmd.Env = at.environment(job)
	if a.process, err = start(cmd); err != nil {
		return nil, err
	}
	match, err := a.expect(ctx, applianceRuns)
	if err != nil {
		a.Stop()
		return nil, err
	}
	if a.url = match[1]; job.Feed == "" {
		return a, nil
	}
	if err = a.LoadFeed(ctx, job.Feed); err == nil {
		err = a.call(ctx, "PUT", "/v1/ruleset", job.Ruleset, nil)
	}
	if err != nil {
		a.Stop()
		return nil, err
	}
	return a, nil
}

// Stop ends the appliance.
func (a *Appliance) Stop() {
	a.client.CloseIdleConnections()
	a.process.Stop()
}

func (a *Appliance) call(ctx context.Context, method, path, body string, reply any) error {
	request, err := http.NewRequestWithContext(ctx, method, a.url+path, strings.NewReader(body))
	if err != nil {
		return err
	}
	request.Header.Set("Authorization", "Bearer "+a.token)
	response, err := a.client.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	buffer, raw := reply.(*bytes.Buffer)
	if !raw {
		buffer = new(bytes.Buffer)
	}
	_, err = buffer.ReadFrom(response.Body)
	content := buffer.Bytes()
	switch {
	case err == nil && response.StatusCode/100 != 2:
		return fmt.Errorf("%s %s: %s: %.300s", method, path, response.Status, content)
	case err != nil || reply == nil || raw:
		return err
	}
	return json.Unmarshal(content, reply)
}

// Read asks for /v1/status.
func (a *Appliance) Read(ctx context.Context) (Counts, error) {
	var s struct {
		Time time.Time `json:"time"`
		dataplane.Status
	}
	if err := a.call(ctx, "GET", "/v1/status", "", &s); err != nil {
		return Counts{}, err
	}
	c := Counts{At: s.Time, Flows: s.Counters.Flows, Created: s.Counters.FlowsCreated, Classes: map[string]uint64{}}
	for _, p := range s.Ports {
		c.Received, c.Sent = c.Received+p.Rx.Packets, c.Sent+p.Tx.Packets
	}
	for _, l := range s.Lcores {
		c.HandedOver += l.HandedOver
		c.LongestGap = max(c.LongestGap, time.Duration(l.LongestGapSeconds*float64(time.Second)))
		if a.hugepages && !l.Hugepages {
			return c, errors.New("its flow table is not in hugepages: is another program taking them?")
		}
	}
	for _, class := range s.Counters.Classes {
		c.Classes[class.Class] = class.Passed + class.Dropped
		c.Dropped += class.Dropped
	}
	for kind, n := range s.Counters.Generated {
		c.Made += n + s.Counters.Suppressed[kind]
	}
	return c, nil
}

// Hits asks for /v1/rules.
func (a *Appliance) Hits(ctx context.Context) (hits []uint64, err error) {
	var list struct{ Rules []dataplane.RuleCount }
	err = a.call(ctx, "GET", "/v1/rules?limit=100000", "", &list)
	for _, r := range list.Rules {
		hits = append(hits, r.Packets)
	}
	return hits, err
}

// Swap replaces the ruleset by one with another first rule, which no traffic matches.
func (a *Appliance) Swap(ctx context.Context) error {
	a.swaps++
	first := fmt.Sprintf("rules:\n  - {name: swapped, match: {dst: 203.0.113.%d}, action: drop}\n", a.swaps%256)
	var change struct{ Changed bool }
	if err := a.call(ctx, "PUT", "/v1/ruleset", strings.Replace(a.ruleset, "rules:\n", first, 1), &change); err != nil || change.Changed {
		return err
	}
	return errors.New("a new ruleset changed nothing")
}

// CompileTime times a swap: upload, parse, checks, compile and publication.
func (a *Appliance) CompileTime(ctx context.Context) (time.Duration, error) {
	start := time.Now()
	err := a.Swap(ctx)
	return time.Since(start), err
}

// Scrape fetches /metrics.
func (a *Appliance) Scrape(ctx context.Context) error { return a.call(ctx, "GET", "/metrics", "", nil) }

// ListFlows fetches one of the largest pages of flows. The last page has no next.
func (a *Appliance) ListFlows(ctx context.Context, after string) (flows int, next string, err error) {
	path := "/v1/flows?limit=10000"
	if after != "" {
		path += "&after=" + url.QueryEscape(after)
	}
	// Decoding it all would take the CPU from the appliance's control work.
	a.page.Reset()
	err = a.call(ctx, "GET", path, "", &a.page)
	page := a.page.Bytes()
	if match := nextPage.FindSubmatch(page[max(0, len(page)-256):]); match != nil {
		next = string(match[1])
	}
	return bytes.Count(page, []byte(`"src_port"`)), next, err
}

// LoadFeed replaces the set "feed".
func (a *Appliance) LoadFeed(ctx context.Context, feed string) error {
	return a.call(ctx, "PUT", "/v1/sets/feed", feed, nil)
}

// AddToFeed adds an address to the set "feed".
func (a *Appliance) AddToFeed(ctx context.Context, address string) error {
	return a.call(ctx, "POST", "/v1/sets/feed/elements", fmt.Sprintf(`{"address": %q}`, address), nil)
}

// FeedSize returns how many elements the set "feed" has.
func (a *Appliance) FeedSize(ctx context.Context) (int, error) {
	var set struct{ Size int }
	err := a.call(ctx, "GET", "/v1/sets/feed", "", &set)
	return set.Size, err
}

// Memory returns the bytes that are resident or in hugepages.
func (a *Appliance) Memory() (size uint64, err error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", a.cmd.Process.Pid))
	for _, match := range memoryLines.FindAllStringSubmatch(string(status), -1) {
		size += number(match[1]) << 10
	}
	return size, err
}
