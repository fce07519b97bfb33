package ctl

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/term"

	"classifier/api"
	"classifier/internal/top"
)

const (
	// topRules is how many rules, by total hits, are ranked by their rate.
	topRules    = "200"
	topTalkers  = "20"
	firstWait   = 250 * time.Millisecond
	pollTimeout = 5 * time.Second

	enterScreen = "\x1b[?1049h\x1b[?25l\x1b[?7l" // alternate screen, no cursor, no wrapping
	leaveScreen = "\x1b[?7h\x1b[?25h\x1b[?1049l"
)

// TopOptions say what Top shows.
type TopOptions struct {
	Interval time.Duration
	Count    int // of updates, or 0 to go on until the context ends
	JSON     bool
	// By is what top talkers are grouped by. With "", it is their source, and an appliance
	// that has none to give is no error.
	By string
}

// Groupings returns the values of TopOptions.By.
func Groupings() (names []string) {
	for _, by := range top.Groupings() {
		names = append(names, string(by))
	}
	return names
}

// sample is the counters at one moment.
type sample struct {
	api.Status
	rules           []api.Rule
	passed, dropped *api.Talkers // nil if the appliance gives none
}

// Top shows rates. On a terminal it redraws the screen and takes keys.
func (c *Client) Top(ctx context.Context, out io.Writer, opts TopOptions) error {
	last, err := c.sample(ctx, opts.By)
	if err != nil {
		return err
	}
	ctx, quit := context.WithCancel(ctx)
	defer quit()
	terminal, ok := out.(*os.File)
	live := ok && opts.Count == 0 && !opts.JSON && term.IsTerminal(int(terminal.Fd())) && os.Getenv("TERM") != "dumb"
	regroup := make(chan struct{}, 1)
	if live {
		defer takeScreen(terminal, quit, regroup)()
	}
	for shown, wait := 0, min(firstWait, opts.Interval); opts.Count == 0 || shown < opts.Count; shown, wait = shown+1, opts.Interval {
		select {
		case <-ctx.Done():
			return nil
		case <-regroup:
			if all := Groupings(); last.passed != nil {
				opts.By = all[(slices.Index(all, cmp.Or(opts.By, all[0]))+1)%len(all)]
			}
		case <-time.After(wait):
		}
		var frame bytes.Buffer
		now, err := c.sample(ctx, opts.By)
		switch {
		case ctx.Err() != nil:
			return nil
		case err != nil && !live:
			return err
		case err != nil:
			say(&frame, "%v", err) // it may be restarting
		case opts.JSON:
			frame.Write(api.EscapeUnprintable([]byte(compact(ratesOf(last, now)))))
		case live:
			printRates(&frame, now, ratesOf(last, now), roomOn(terminal))
		default:
			printRates(&frame, now, ratesOf(last, now), screen{})
		}
		if err == nil {
			last = now
		}
		if live {
			err = redraw(terminal, frame.String(), last.passed != nil)
		} else {
			_, err = fmt.Fprintln(out, frame.String())
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// refused reports whether the appliance answered with one of these statuses.
func refused(err error, statuses ...int) bool {
	refusal, ok := errors.AsType[*api.Error](err)
	return ok && slices.Contains(statuses, refusal.Status)
}

func (c *Client) sample(ctx context.Context, by string) (s sample, err error) {
	ctx, cancel := context.WithTimeout(ctx, pollTimeout)
	defer cancel()
	if s.Status, _, err = Call[api.Status](ctx, c, Request{Method: "GET", Path: "status"}); err != nil {
		return s, err
	}
	list, err := c.shortRules(ctx, url.Values{"sort": {"packets"}, "limit": {topRules}})
	if s.rules = list.Rules; err != nil {
		return s, err
	}
	for verdict, into := range map[string]**api.Talkers{"pass": &s.passed, "drop": &s.dropped} {
		query := url.Values{"by": {cmp.Or(by, string(top.Src))}, "verdict": {verdict}, "limit": {topTalkers}}
		talkers, _, err := Call[api.Talkers](ctx, c, Request{Method: "GET", Path: "top", Query: query})
		if err == nil {
			*into = &talkers
		} else if by != "" || !refused(err, http.StatusNotFound, http.StatusConflict, http.StatusTooManyRequests) {
			return s, err
		}
	}
	return s, nil
}

// shortRules lists rules without their whole matches, unless the appliance is too old for that.
func (c *Client) shortRules(ctx context.Context, query url.Values) (api.RuleList, error) {
	query.Set("short", "true")
	list, _, err := Call[api.RuleList](ctx, c, Request{Method: "GET", Path: "rules", Query: query})
	if refused(err, http.StatusBadRequest) {
		query.Del("short")
		list, _, err = Call[api.RuleList](ctx, c, Request{Method: "GET", Path: "rules", Query: query})
	}
	return list, err
}

func takeScreen(terminal *os.File, quit func(), regroup chan<- struct{}) (restore func()) {
	fmt.Fprint(terminal, enterScreen)
	keys := int(os.Stdin.Fd())
	before, err := term.MakeRaw(keys)
	if err != nil { // input is no terminal, so only a signal ends it
		return func() { fmt.Fprint(terminal, leaveScreen) }
	}
	go func() {
		defer quit()
		for key := make([]byte, 1); !strings.Contains("qQ\x03\x04", string(key)); {
			if _, err := os.Stdin.Read(key); err != nil {
				return
			}
			if key[0] == 'b' {
				select {
				case regroup <- struct{}{}:
				default:
				}
			}
		}
	}()
	return func() {
		_ = term.Restore(keys, before)
		fmt.Fprint(terminal, leaveScreen)
	}
}

// roomOn leaves the last line for the keys.
func roomOn(terminal *os.File) screen {
	width, height, err := term.GetSize(int(terminal.Fd()))
	if err != nil || height < 2 {
		width, height = 80, 24
	}
	return screen{width: width, height: height - 1, bold: true}
}

func redraw(terminal *os.File, frame string, hasTalkers bool) error {
	const home, clearLine, clearRest = "\x1b[H", "\x1b[2K", "\x1b[J"
	lines, keys := strings.Split(strings.TrimSuffix(frame, "\n"), "\n"), "q quits."
	if hasTalkers {
		keys += " b changes the talkers' grouping. The busiest rows come first."
	}
	lines = append(lines[:min(len(lines), roomOn(terminal).height)], keys)
	_, err := fmt.Fprint(terminal, home, clearLine, strings.Join(lines, "\r\n"+clearLine), clearRest)
	return err
}
