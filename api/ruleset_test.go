package api_test

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"classifier/api"
	. "classifier/api/apitest"
	"classifier/ruleset"
)

func serve(t *testing.T) *Server {
	t.Parallel()
	return Serve(t, Rules(1), nil)
}

func runs(t *testing.T, s *Server, port int) {
	t.Helper()
	if got := string(s.Appliance.Get().Rules.Source); got != Rules(port) || s.Ruleset() != got {
		t.Fatalf("it runs %q, want port %d", got, port)
	}
}

func TestPutTakesAnyContentType(t *testing.T) {
	s := serve(t)
	for i, kind := range []string{"application/x-www-form-urlencoded", "application/json", "text/plain", ""} {
		change := JSON[api.Change](s.Client, "PUT /v1/ruleset?comment=why", Rules(i+2), "Content-Type", kind)
		if runs(t, s, i+2); !change.Changed || change.Ruleset.Generation != uint64(i+2) || len(change.Diff) != 1 {
			t.Errorf("%+v", change)
		}
	}
	s.Log.Has(t, `"audit: ruleset changed" actor=127.0.0.1 generation=5`)
	s.Log.Has(t, "comment=why")
	if change := JSON[api.Change](s.Client, "PUT /v1/ruleset", s.Ruleset()); change.Changed || s.Appliance.Get().Applied != 4 {
		t.Errorf("the same text made a change: %+v", change)
	}
}

func TestGetAsJSONSaysTheSame(t *testing.T) {
	t.Parallel()
	s := Serve(t, `version: 1
default: drop
spud: {ecn: true}
signatures: [{name: a, value: 0011}, {name: b, value: 1e10}, {name: c, value: 1234}]
rules:
  - &first {name: one, match: {magic_type: 0x17c0, dst_port: [1, 2-3]}, action: pass}
  - {<<: *first, name: two}
`, nil)
	reply := s.Want(200, "GET /v1/ruleset", "", "Accept", "application/json")
	if kind := reply.Header.Get("Content-Type"); kind != "application/json" || !strings.HasPrefix(reply.Text, `{"version":1,"default":"drop"`) {
		t.Fatalf("%s: %s", kind, reply.Text)
	}
	if change := JSON[api.Change](s.Client, "PUT /v1/ruleset", reply.Text, "If-Match", reply.Header.Get("ETag")); len(change.Diff) != 0 {
		t.Errorf("it differs: %v", change.Diff)
	}
}

func TestBadRulesetChangesNothing(t *testing.T) {
	s := serve(t)
	problems := s.Refused(400, "qiuc", "PUT /v1/ruleset", "version: 1\ndefault: drop\nrules:\n- match: {class: qiuc}\n  action: pas\n")
	if len(problems) != 2 || problems[0].Line != 4 || problems[0].Column != 18 || problems[1].Line != 5 {
		t.Errorf("%+v", problems)
	}
	s.Refused(400, "empty", "PUT /v1/ruleset", "")
	s.Refused(400, `no port "dmz"`, "PUT /v1/ruleset", "version: 1\ndefault: drop\nrules: [{action: forward, to: dmz}]")
	s.Refused(413, "limit", "PUT /v1/ruleset", strings.Repeat("#", ruleset.MaxSize+1), "Expect", "100-continue")
	for _, query := range []string{"dryrun=true", "dry_run=maybe", "confirm=60", "confirm=", "confirm=25h", "confirm=1s&confirm=2s", "dry_run=true;"} {
		s.Refused(400, "", "PUT /v1/ruleset?"+query, Rules(2))
	}
	runs(t, s, 1)
	s.Log.Has(t, "audit: ruleset change refused")
}

func TestDryRun(t *testing.T) {
	s := serve(t)
	change := JSON[api.Change](s.Client, "PUT /v1/ruleset?dry_run=true", Rules(1)+"  - {name: late, match: {dst_port: 1}, action: drop}\n")
	if !change.DryRun || len(change.Warnings) != 1 || change.Warnings[0].Line != 5 || len(change.Diff) != 1 || change.Diff[0].Kind != ruleset.Added {
		t.Errorf("%+v", change)
	}
	runs(t, s, 1)
	s.Want(200, "PUT /v1/ruleset", Rules(2), "If-Match", change.Replaced)
}

func TestIfMatchAdmitsOneOfManyEdits(t *testing.T) {
	s := serve(t)
	tag := s.Want(200, "GET /v1/ruleset", "").Header.Get("ETag")
	s.Want(304, "GET /v1/ruleset", "", "If-None-Match", tag)
	var won, lost atomic.Int32
	var editors sync.WaitGroup
	for i := range 8 {
		editors.Go(func() {
			if reply, err := s.Try("PUT /v1/ruleset", Rules(i+2), "If-Match", tag); err == nil && reply.StatusCode == 200 {
				won.Add(1)
			} else if err == nil && reply.StatusCode == 412 {
				lost.Add(1)
			}
		})
	}
	if editors.Wait(); won.Load() != 1 || lost.Load() != 7 {
		t.Errorf("%d won and %d lost", won.Load(), lost.Load())
	}
	s.Refused(412, "changed since", "PUT /v1/ruleset", Rules(20), "If-Match", "")
	tag = s.Want(200, "PUT /v1/ruleset", Rules(20), "If-Match", "*").Header.Get("ETag")
	s.Want(200, "PUT /v1/ruleset", Rules(21), "If-Match", `"other", W/`+tag)
}

func TestHistoryAndRollback(t *testing.T) {
	s := serve(t)
	s.Refused(404, "nothing to roll back to", "POST /v1/ruleset/rollback", "")
	for port := 2; port <= 55; port++ {
		s.Want(200, "PUT /v1/ruleset", Rules(port))
	}
	if got := JSON[api.History](s.Client, "GET /v1/ruleset/history", "").Generations; len(got) != 50 || got[0].Generation != 55 {
		t.Fatalf("%d generations from %d", len(got), got[0].Generation)
	}
	if got := s.Want(200, "GET /v1/ruleset/history/6", "").Text; got != Rules(6) {
		t.Error(got)
	}
	s.Refused(404, "has 6 to 55", "POST /v1/ruleset/rollback?generation=5", "")
	s.Want(200, "POST /v1/ruleset/rollback?dry_run=true", "")
	runs(t, s, 55)
	s.Want(200, "POST /v1/ruleset/rollback", "")
	runs(t, s, 54)
	if change := JSON[api.Change](s.Client, "POST /v1/ruleset/rollback?generation=7", ""); change.Ruleset.Generation != 57 {
		t.Errorf("%+v", change)
	}
	runs(t, s, 7)
	s.Want(200, "POST /v1/ruleset/reload", "")
	runs(t, s, 1)
}

func TestCommitConfirm(t *testing.T) {
	s := serve(t)
	s.Refused(409, "no change awaits", "POST /v1/ruleset/confirm", "")
	s.Want(200, "PUT /v1/ruleset?confirm=1h", Rules(2))
	s.Refused(409, "awaits confirmation", "PUT /v1/ruleset", Rules(3))
	s.Refused(412, "changed since", "POST /v1/ruleset/confirm", "", "If-Match", "another")
	s.Want(200, "POST /v1/ruleset/confirm", "")
	s.Log.Has(t, "audit: ruleset confirmed")

	// Each run of unconfirmed changes returns to 2.
	s.Want(200, "PUT /v1/ruleset?confirm=1h", Rules(3))
	s.Want(200, "PUT /v1/ruleset?confirm=1h", Rules(4))
	if change := JSON[api.Change](s.Client, "POST /v1/ruleset/rollback", ""); !change.Ruleset.ConfirmBy.IsZero() {
		t.Errorf("%+v", change)
	}
	runs(t, s, 2)
	s.Want(200, "PUT /v1/ruleset?confirm=1h", Rules(5))
	s.Want(200, "PUT /v1/ruleset?confirm=1s", Rules(6))
	Eventually(t, "it is undone", func() bool { return s.Ruleset() == Rules(2) })
	runs(t, s, 2)
	s.Refused(409, "too late", "POST /v1/ruleset/confirm", "")
}

func manyRules(n int) string {
	var b strings.Builder
	b.WriteString("version: 1\ndefault: drop\nrules:\n")
	for i := range n {
		fmt.Fprintf(&b, "- {name: r%d, match: {dst_port: %d}, action: pass}\n", i+1, i+1)
	}
	return b.String()
}

func TestRules(t *testing.T) {
	t.Parallel()
	s := Serve(t, manyRules(20), nil)
	list := JSON[api.RuleList](s.Client, "GET /v1/rules?search=R1&sort=packets&offset=1&limit=2", "")
	if list.Total != 11 || len(list.Rules) != 2 || list.Rules[0].Name != "r18" || list.Rules[0].Position != 18 || !strings.Contains(list.Rules[0].Match, "18") {
		t.Errorf("%+v", list)
	}
	if list := JSON[api.RuleList](s.Client, "GET /v1/rules?offset=99", ""); list.Total != 22 || len(list.Rules) != 0 {
		t.Errorf("%+v", list)
	}
}

func TestShortRulesLeaveOutLongLists(t *testing.T) {
	var addresses []string
	for i := range 2000 {
		addresses = append(addresses, fmt.Sprintf("10.%d.%d.1", i/200, i%200))
	}
	s := Serve(t, "version: 1\ndefault: pass\nrules: [{match: {src: ["+strings.Join(addresses, ", ")+"]}, action: drop}]", nil)
	whole, short := s.Want(200, "GET /v1/rules", "").Text, s.Want(200, "GET /v1/rules?short=true", "").Text
	if !strings.Contains(whole, "10.9.199.1") || len(short) > 1000 || !strings.Contains(short, "10.0.0.1") {
		t.Errorf("%d bytes whole, and short: %.2000s", len(whole), short)
	}
}
