package api_test

import (
	"context"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"classifier/api"
	. "classifier/api/apitest"
	"classifier/internal/testtool"
)

// oneNode is a fleet whose one other node has refused the latest generation.
type oneNode struct{}

func (oneNode) Membership() api.Membership {
	return api.Membership{Node: "edge-1", Connected: true, Generation: 2}
}

func (oneNode) View(context.Context) (api.FleetView, error) {
	return api.FleetView{Generation: 2, Nodes: []api.Node{{Name: "edge-2", State: "refused", Generation: 1, Refused: Hostile}}}, nil
}

func (oneNode) Forget(context.Context, string) error { return nil }

func scrape(t *testing.T, rules string) string {
	t.Parallel()
	return Client{T: t, URL: Serve(t, rules, oneNode{}).URL}.Want(200, "GET /metrics", "").Text
}

func promtool(t *testing.T, input string, args ...string) {
	t.Helper()
	cmd := exec.Command(testtool.Need(t, "promtool"), args...)
	cmd.Stdin = strings.NewReader(input)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("promtool %v: %v\n%s", args, err, out)
	}
}

func TestMetricsAreClean(t *testing.T) {
	// The second name is what the first looks like once escaped.
	metrics := scrape(t, Rules(1)+`  - {name: "a\e", action: drop}`+"\n"+`  - {name: 'a\x1b', action: drop}`+"\nsets: {feed: {}}")
	for _, series := range []string{
		`classifier_port_rx_packets_total{port="lan"} `, `classifier_port_tx_packets_total{port="wan"} `,
		`classifier_packets_total{class="spud",verdict="pass"} `, `classifier_packets_total{class="spud",verdict="drop"} 0`,
		`classifier_app_packets_total{app="ntp",verdict="pass"} 0`, `classifier_quic_hellos_total{result="skipped"} 0`,
		"classifier_flows 0", `classifier_rule_bytes_total{action="pass",rule="outbound"} 100`, "classifier_ruleset_generation 1",
		`classifier_rule_policed_total{rule="default"} 2`,
	} {
		if !strings.Contains(metrics, "\n"+series) {
			t.Errorf("no %s", series)
		}
	}
	promtool(t, metrics, "check", "metrics")
}

func TestRuleSeriesAreBounded(t *testing.T) {
	metrics := scrape(t, manyRules(502))
	if n := strings.Count(metrics, "\nclassifier_rule_packets_total{"); n != 500+2 || !strings.Contains(metrics, `rule="default"`) {
		t.Errorf("%d series", n)
	}
	if !strings.Contains(metrics, "\nclassifier_unlisted_rule_packets_total 1003\n") {
		t.Error("the other rules are not added up")
	}
}

func read(t *testing.T, path string) string {
	content, err := os.ReadFile(path)
	Must(t, err)
	return string(content)
}

func TestMonitoringAndDocsNameRealMetrics(t *testing.T) {
	metrics, name := scrape(t, Rules(1)+"sets: {feed: {}}"), regexp.MustCompile(`classifier_\w+`)
	for _, file := range []string{"../monitoring/alerts.yaml", "../monitoring/dashboard.json", "../docs/monitoring.md"} {
		used := name.FindAllString(read(t, file), -1)
		if len(used) < 10 {
			t.Errorf("%s names only %v", file, used)
		}
		for _, metric := range used {
			if !strings.Contains(metrics, "# TYPE "+metric+" ") {
				t.Errorf("%s names %s, which is not served", file, metric)
			}
		}
	}
	docs := read(t, "../docs/monitoring.md")
	for _, served := range regexp.MustCompile(`# TYPE (classifier_\w+)`).FindAllStringSubmatch(metrics, -1) {
		if !strings.Contains(docs, "`"+served[1]+"`") {
			t.Errorf("%s is not documented", served[1])
		}
	}
}

func TestAlerts(t *testing.T) {
	t.Parallel()
	promtool(t, "", "check", "rules", "../monitoring/alerts.yaml")
	promtool(t, "", "test", "rules", "../monitoring/alerts_test.yaml")
	tests := read(t, "../monitoring/alerts_test.yaml")
	for _, alert := range regexp.MustCompile(`alert: (\w+)`).FindAllStringSubmatch(read(t, "../monitoring/alerts.yaml"), -1) {
		if !strings.Contains(tests, alert[1]) {
			t.Errorf("%s has no test", alert[1])
		}
	}
}

func TestDashboardQueriesParse(t *testing.T) {
	t.Parallel()
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	Must(t, json.Unmarshal([]byte(read(t, "../monitoring/dashboard.json")), &dashboard))
	rules := "groups:\n- name: dashboard\n  rules:\n"
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			rules += "  - record: query\n    expr: >-\n      " + strings.ReplaceAll(target.Expr, "$__rate_interval", "1m") + "\n"
		}
	}
	file := filepath.Join(t.TempDir(), "queries.yaml")
	Write(t, file, rules)
	if promtool(t, "", "check", "rules", "--lint=none", file); !strings.Contains(rules, "record") {
		t.Error("the dashboard has no queries")
	}
}
