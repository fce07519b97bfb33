package api

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"classifier/internal/text"
)

// call is one request. Its parameter readers keep the first mistake in bad, for
// the handler to check once.
type call struct {
	w      http.ResponseWriter
	r      *http.Request
	ctx    context.Context
	access access
	query  url.Values
	bad    error
}

func (c *call) parseQuery(known []string) (err error) {
	if c.query, err = url.ParseQuery(c.r.URL.RawQuery); err != nil {
		return badRequest("the query cannot be read: %v", err)
	}
	for _, name := range slices.Sorted(maps.Keys(c.query)) {
		switch {
		case !slices.Contains(known, name):
			return badRequest("unknown parameter %.40q: this route takes %s", name, cmp.Or(strings.Join(known, ", "), "none"))
		case len(c.query[name]) > 1:
			return badRequest("the parameter %s is given more than once", name)
		}
	}
	return nil
}

func (c *call) mistake(name, want string) {
	if c.bad == nil {
		c.bad = badRequest("%s is %.60q: it must be %s", name, c.query.Get(name), want)
	}
}

// word reads a parameter that may be absent. An empty one is a mistake: it is
// most often a script's unset variable, and would widen a filter.
func (c *call) word(name string) string {
	if c.query.Has(name) && c.query.Get(name) == "" {
		c.mistake(name, "left out or given a value")
	}
	return c.query.Get(name)
}

func (c *call) flag(name string) bool {
	if c.query.Get(name) == "" {
		return c.query.Has(name)
	}
	on, err := strconv.ParseBool(c.query.Get(name))
	if err != nil {
		c.mistake(name, "true or false")
	}
	return on
}

func (c *call) number(name string, absent, low, high int) int {
	if !c.query.Has(name) {
		return absent
	}
	n, err := strconv.Atoi(c.query.Get(name))
	if err != nil || n < low || n > high {
		c.mistake(name, fmt.Sprintf("a number from %d to %d", low, high))
	}
	return n
}

func (c *call) duration(name string, absent, low, high time.Duration) time.Duration {
	if !c.query.Has(name) {
		return absent
	}
	d, err := time.ParseDuration(c.query.Get(name))
	if err != nil || d < low || d > high {
		c.mistake(name, fmt.Sprintf("a time with its unit, such as 30s or 5m, from %v to %gh", low, high.Hours()))
	}
	return d
}

// choice returns the one of choices that the parameter names in any case, or "".
func (c *call) choice(name string, choices ...string) string {
	given := c.word(name)
	if given == "" || slices.Contains(choices, given) {
		return given
	}
	if i := slices.IndexFunc(choices, func(choice string) bool { return strings.EqualFold(choice, given) }); i >= 0 {
		return choices[i]
	}
	c.mistake(name, "one of "+strings.Join(choices, ", "))
	return ""
}

// prefix reads an address or a prefix.
func (c *call) prefix(name string) netip.Prefix {
	given := c.word(name)
	if addr, err := netip.ParseAddr(given); err == nil {
		return netip.PrefixFrom(addr, addr.BitLen())
	}
	prefix, err := netip.ParsePrefix(given)
	switch {
	case given != "" && err != nil:
		c.mistake(name, "an address or a prefix, such as 192.0.2.0/24")
	case prefix != prefix.Masked():
		c.mistake(name, fmt.Sprintf("%v or %v: it has host bits set", prefix.Masked(), prefix.Addr()))
	}
	return prefix
}

func (c *call) body(limit int64) ([]byte, error) {
	tooLarge := fail(http.StatusRequestEntityTooLarge, "too_large", "the body is over this route's limit of %s bytes", text.Count(uint64(limit)))
	if c.r.ContentLength > limit {
		return nil, tooLarge
	}
	body, err := io.ReadAll(io.LimitReader(c.r.Body, limit+1))
	switch {
	case int64(len(body)) > limit:
		return nil, tooLarge
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, fail(http.StatusRequestTimeout, "timeout", "the body did not arrive within %v", bodyTimeout)
	case err != nil:
		return nil, badRequest("the body cannot be read: %v", err)
	}
	return body, nil
}

func (c *call) reply(v any) error {
	body, err := json.Marshal(v)
	if err != nil {
		return err
	}
	return c.send(http.StatusOK, jsonType, append(EscapeUnprintable(body), '\n'))
}

const jsonType = "application/json"

// send never fails: once a reply has begun, nobody is left to tell.
func (c *call) send(status int, contentType string, body []byte) error {
	c.w.Header().Set("Content-Type", contentType)
	c.w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	c.w.WriteHeader(status)
	_, _ = c.w.Write(body)
	return nil
}

// EscapeUnprintable makes JSON safe on a terminal. JSON itself escapes only the
// controls below space, which leaves CSI and direction overrides.
func EscapeUnprintable(encoded []byte) []byte {
	plain := slices.IndexFunc(encoded, func(b byte) bool { return b > '~' })
	if plain < 0 {
		return encoded
	}
	out := append(make([]byte, 0, len(encoded)+64), encoded[:plain]...)
	for _, r := range string(encoded[plain:]) {
		if r <= '~' || unicode.IsPrint(r) {
			out = utf8.AppendRune(out, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			out = fmt.Appendf(out, `\u%04x`, unit)
		}
	}
	return out
}
