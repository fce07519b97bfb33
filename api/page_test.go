//go:build !race

package api_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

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

// shoot saves a picture if PAGE_SHOTS names a folder.
func (b browser) shoot(name string) {
	if dir := os.Getenv("PAGE_SHOTS"); dir != "" {
		picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
		Must(b.t, errors.Join(err, os.WriteFile(filepath.Join(dir, name+".png"), picture, 0o644)))
	}
}

func TestPage(t *testing.T) {
	t.Parallel()
	b := newBrowser(t)
	first := Rules(1) + "  - {match: {class: dns}, action: drop, name: " + HostileYAML + "}\n"
	s := Serve(t, first, oneNode{})
	s.Appliance.Set(func(s *State) {
		s.Flows = Flows(120)
		s.Flows[1].Declarations = map[string]any{"description": Hostile}
		s.Explanation = dataplane.Explanation{
			Record:   dataplane.Record{Class: "spud", Verdict: "drop", Rule: Hostile, State: "established", SPUD: &dataplane.SPUDRecord{Command: "open"}},
			WhyClass: "it has the shape of SPUD", WhyVerdict: "rule 2 is the first that matches", Flow: &s.Flows[3],
		}
	})

	b.do(chromedp.Navigate(s.URL))
	b.eval(`(window.faults = [], ["error", "unhandledrejection", "securitypolicyviolation"].map(
		name => addEventListener(name, e => faults.push(e.message ?? e.reason ?? e.violatedDirective), true)))`)
	b.enter("#token", "wrong")
	b.click("#sign-in button")
	b.see("#sign-in", "does not accept that token")
	b.shoot("sign-in")
	b.eval("location.hash = %q", "token="+Token)

	b.see("#class-chart", "quic")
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
	b.shoot("flows")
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
	b.shoot("explain")

	editRuleset(b, s, first)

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
	b.click("#undo")
	runs(Rules(2))
}
