//go:build !race

package api_test

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"classifier/api"
	. "classifier/api/apitest"
	"classifier/dataplane"
	"classifier/internal/testtool"
)

// browser is one tab of headless Chromium.
type browser struct {
	t   *testing.T
	ctx context.Context
}

func newBrowser(t *testing.T) browser {
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(testtool.Need(t, "chromium")), chromedp.NoSandbox, chromedp.WindowSize(1360, 960),
		// The browser may reach nothing but the test's server.
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.Flag("no-proxy-server", true))
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	return browser{t, ctx}
}

func (b browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	Must(b.t, chromedp.Do(b.ctx, steps...))
}

func (b browser) eval(format string, args ...any) string {
	b.t.Helper()
	result, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+fmt.Sprintf(format, args...)+")"))
	Must(b.t, err)
	return result
}

// click and enter work as a script would, since tables are redrawn under the pointer.
func (b browser) click(selector string) {
	b.t.Helper()
	Eventually(b.t, selector+" can be clicked", func() bool {
		return b.eval(`(e => Boolean(e?.checkVisibility() && !e.disabled) && (e.click(), true))(document.querySelector(%q))`, selector) == "true"
	})
}

func (b browser) enter(selector, value string) {
	b.t.Helper()
	b.eval(`(e => { e.value = %q; for (const name of ["input", "change"]) e.dispatchEvent(new Event(name, {bubbles: true})) })(document.querySelector(%q))`, value, selector)
}

// see waits until the element shows the words, and returns all that it shows.
func (b browser) see(selector, words string) (shown string) {
	b.t.Helper()
	defer func() {
		if !strings.Contains(shown, words) {
			b.t.Logf("the page shows:\n%s", b.eval("document.body.innerText"))
		}
	}()
	Eventually(b.t, fmt.Sprintf("%s shows %q", selector, words), func() bool {
		shown = b.eval(`(e => e?.checkVisibility() ? e.innerText : "")(document.querySelector(%q))`, selector)
		return strings.Contains(shown, words)
	})
	return shown
}

// shoot checks that nothing is off the side of a phone or of a desktop, and saves a picture
// of each if PAGE_SHOTS names a folder.
func (b browser) shoot(name string) {
	b.t.Helper()
	for _, width := range []int64{390, 1360} {
		b.do(chromedp.EmulateViewport(width, 900))
		if wide := b.eval(`[...document.querySelectorAll("html, nav, .scroll, .card")].filter(e => e.scrollWidth > e.clientWidth + 1).map(e => e.id || e.tagName)`); wide != "" {
			b.t.Errorf("in %s, too wide for %d pixels: %s", name, width, wide)
		}
		if dir := os.Getenv("PAGE_SHOTS"); dir != "" {
			picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
			Must(b.t, errors.Join(err, os.WriteFile(filepath.Join(dir, fmt.Sprint(name, "-", width, ".png")), picture, 0o644)))
		}
	}
}

func TestPage(t *testing.T) {
	t.Parallel()
	b := newBrowser(t)
	first := Rules(1) + "  - {match: {class: dns}, action: drop, name: " + HostileYAML + "}\nsets: {friends: {addresses: [192.0.2.0/24, 192.0.3.1, 192.0.4.1]}}\n"
	sampled := NewSampled()
	s := ServeSampled(t, first, oneNode{}, sampled)
	s.Appliance.Set(func(s *State) {
		s.Flows = Flows(120)
		s.Flows[1].Declarations = map[string]any{"description": Hostile}
		s.Flows[2].ServerName, s.Flows[2].ALPN = "sni-"+Hostile, []string{Hostile}
		s.Flows[4].Src = netip.MustParseAddr("2001:db8:1111:2222:3333:4444:5555:6666")
		s.Fault = "its device was removed"
		s.Explanation = dataplane.Explanation{
			Record: dataplane.Record{Class: "spud", Verdict: "drop", Rule: Hostile, State: "established", SPUD: &dataplane.SPUDRecord{Command: "open"}},
			WhyApp: "its class is spud", WhyClass: "it has the shape of SPUD", WhyVerdict: "rule 2 is the first that matches", Flow: &s.Flows[3],
		}
		s.Explanation.App, s.Explanation.DNSName, s.Explanation.DNSType = "spud", "dns-"+Hostile, new(uint16(1))
	})

	b.do(chromedp.Navigate(s.URL))
	b.eval(`(window.faults = [], ["error", "unhandledrejection", "securitypolicyviolation"].map(
		name => addEventListener(name, e => faults.push(e.message ?? e.reason ?? e.violatedDirective), true)))`)
	b.enter("#token", "wrong")
	b.click("#sign-in button")
	b.see("#sign-in", "does not accept that token")
	b.shoot("sign-in")
	b.eval("location.hash = %q", "token="+Token)

	b.see("#traffic-chart", "ntp")
	b.enter("#chart-by", "classes")
	b.see("#traffic-chart", "udp")
	b.see("#drops", "the port would not send it")
	b.see("#ports", "its device was removed · rx_missed_errors")
	b.see("#sets", "friends\n\t3\t")
	b.see("#verdict-chart", "dropped")
	b.see("#drops", "a rule, or the default, drops it")
	b.see("#lcores", "25%")
	Harmless(t, "the rules", b.see("#rules", "outbound"))
	if strings.Contains(b.eval("location.href"), Token) {
		t.Error("the token stays in the address")
	}
	b.shoot("overview")

	b.click(`a[href="#flows"]`)
	Harmless(t, "the flows", b.see("#flows", "10.0.0.0:1001"))
	b.see("#flows", "sni-<img")
	b.shoot("flows")
	b.enter(`[name="server_name"]`, "host6.example.com")
	b.enter("#flow-app", "quic")
	b.see("#flow-count", "1 found")
	b.enter(`[name="server_name"]`, "")
	b.enter("#flow-app", "")
	b.see("#flow-count", "page 1")
	b.click("#flow-next")
	b.see("#flows", "10.0.0.25:1050")
	b.enter(`[name="address"]`, "10.0.0.7")
	b.click("#flow-search button")
	b.see("#flow-count", "2 found")
	b.click("#flows button")
	b.see("#flow-count", "1 found")
	b.enter("#flow-mode", "dst")
	b.see("#flow-count", "of 1 flow")

	b.click(`a[href="#explain"]`)
	b.see("#question-port", "wan")
	b.click("#question button")
	b.see("#answer", "give the packet")
	b.enter("#question-src", "192.0.2.1:50000")
	b.enter("#question-dst", "198.51.100.7:1402")
	b.click("#question button")
	Harmless(t, "the answer", b.see("#answer", "it has the shape of SPUD"))
	b.see("#answer", "its class is spud")
	b.see("#answer", "dns-<img")
	b.shoot("explain")

	editRuleset(b, s, first)
	stopFlood(b, s, sampled)

	b.click(`a[href="#fleet"]`)
	Harmless(t, "the fleet", b.see("#nodes", "refused"))
	b.shoot("fleet")

	b.eval("location.hash = %q", "token="+ReadToken)
	b.see("#summary", "read-only")
	b.click(`a[href="#ruleset"]`)
	if strings.Contains(b.see("#view-ruleset", "Check and diff"), "Apply") {
		t.Error("the read-only token is offered Apply")
	}
	if faults := b.eval(`faults.concat([...document.querySelectorAll("main img")])`); faults != "" {
		t.Errorf("the page had faults: %s", faults)
	}
}

func editRuleset(b browser, s *Server, first string) {
	runs := func(want string) {
		b.t.Helper()
		Eventually(b.t, "it runs "+want, func() bool { return s.Ruleset() == want })
	}
	b.click(`a[href="#ruleset"]`)
	b.see("#editor-state", "generation 1")
	b.enter("#editor", strings.Replace(first, "dns", "qiuc", 1))
	b.click("#check")
	b.see("#result", "Line 5, column 21")
	b.click("#result button")
	if selected := b.eval("editor.value.slice(editor.selectionStart)"); !strings.HasPrefix(selected, "qiuc") {
		b.t.Errorf("the cursor is at %q", selected)
	}
	b.shoot("ruleset-error")

	b.enter("#editor", Rules(2))
	b.click("#check")
	Harmless(b.t, "the diff", b.see("#result", "Nothing has been applied"))
	runs(first)

	// Someone else's change is not overwritten unseen.
	s.Want(200, "PUT /v1/ruleset", Rules(3))
	b.see("#editor-state", "generation 2 runs now")
	b.click("#apply")
	b.see("#result", "changed since you read it")
	b.click("#result button")
	b.see("#result", "dst_port: 3")
	b.enter("#confirm-time", "10m")
	b.click("#apply")
	runs(Rules(2))
	b.see("#pending", "undoes itself")
	b.shoot("ruleset")
	b.click("#confirm")
	Eventually(b.t, "it is confirmed", func() bool { return strings.Contains(s.Log.String(), "ruleset confirmed") })

	b.click("#history tr:last-child button")
	b.click("#roll-back")
	runs(first)
	b.see("#pending", "Generation 4")
	b.see("#result", "Generation 4 runs")
	b.click("#undo")
	runs(Rules(2))
	for _, place := range []string{"#result", "#editor-state", "#summary"} {
		if shown := b.see(place, "eneration 5"); strings.Contains(shown, "eneration 4") {
			b.t.Errorf("after the undo, %s says %q", place, shown)
		}
	}
}

func stopFlood(b browser, s *Server, sampled *Sampled) {
	b.click(`a[href="#talkers"]`)
	b.see("#talkers-pass", "192.0.2.7")
	b.see("#talkers-drop", "203.0.113.9")
	b.enter("#talkers-by", "rule")
	Harmless(b.t, "the talkers", b.see("#talkers-drop", "<img"))

	b.see("#baseline", "from quiet times")
	before := s.Ruleset()
	sampled.Flooding.Store(true)
	b.click("#suggest")
	b.see("#suggestion", "normal packets")
	b.see("#suggestion", "action: drop")
	if s.Ruleset() != before {
		b.t.Error("a suggestion applied itself")
	}
	b.shoot("talkers")
	b.enter("#suggest-for", "1h")
	b.click("#suggest-apply")
	b.see("#pending", "Generation 6 undoes itself in ")
	status := JSON[api.Status](s.Client, "GET /v1/status", "")
	if lasts := status.Ruleset.ConfirmBy.Sub(status.Ruleset.Time); lasts.Round(time.Minute) != time.Hour || !strings.Contains(s.Ruleset(), "action: drop") {
		b.t.Errorf("for %v, it runs\n%s", lasts, s.Ruleset())
	}
	b.click("#undo")
	b.see("#suggest-note", "generation 7 runs now")
}
