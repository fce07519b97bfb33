package apitest

import (
	"cmp"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"classifier/api"
)

// Client calls an API and fails its test if there is no reply.
type Client struct {
	T          testing.TB
	URL, Token string
	HTTP       *http.Client // nil for the default
}

// Reply is a whole response.
type Reply struct {
	*http.Response
	Text string
}

// Try sends a request such as "GET /v1/flows?limit=1". Headers are name, value.
func (c Client) Try(request, body string, headers ...string) (Reply, error) {
	method, path, _ := strings.Cut(request, " ")
	req, err := http.NewRequest(method, c.URL+path, strings.NewReader(body))
	if err != nil {
		return Reply{}, err
	}
	if c.Token != "" {
		req.Header.Set("Authorization", "Bearer "+c.Token)
	}
	for i := 0; i < len(headers); i += 2 {
		req.Header.Set(headers[i], headers[i+1])
	}
	response, err := cmp.Or(c.HTTP, http.DefaultClient).Do(req)
	if err != nil {
		return Reply{}, err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	return Reply{response, string(text)}, err
}

// Want sends a request whose reply must have the status.
func (c Client) Want(status int, request, body string, headers ...string) Reply {
	c.T.Helper()
	reply, err := c.Try(request, body, headers...)
	if err != nil {
		c.T.Fatalf("%s: %v", request, err)
	}
	if reply.StatusCode != status {
		c.T.Fatalf("%s: status %d, want %d: %.1000s", request, reply.StatusCode, status, reply.Text)
	}
	return reply
}

// Refused sends a request whose reply must be an error, in the one shape, with
// the status and with the words in its message. It returns the problems.
func (c Client) Refused(status int, words, request, body string, headers ...string) []api.Problem {
	c.T.Helper()
	reply := c.Want(status, request, body, headers...)
	e := decode[api.ErrorReply](c.T, reply).Error
	if e == nil || e.Status != status || e.Code == "" || !strings.Contains(e.Message, words) {
		c.T.Fatalf("%s: got %s, want an error that says %q", request, reply.Text, words)
	}
	return e.Problems
}

// Ruleset returns the text of the ruleset that runs.
func (c Client) Ruleset() string {
	c.T.Helper()
	return c.Want(http.StatusOK, "GET /v1/ruleset", "").Text
}

// JSON sends a request that must succeed, and decodes the reply.
func JSON[T any](c Client, request, body string, headers ...string) T {
	c.T.Helper()
	return decode[T](c.T, c.Want(http.StatusOK, request, body, headers...))
}

func decode[T any](t testing.TB, reply Reply) (v T) {
	t.Helper()
	decoder := json.NewDecoder(strings.NewReader(reply.Text))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&v); err != nil || reply.Header.Get("Content-Type") != "application/json" {
		t.Fatalf("not the JSON of %T (%v): %.1000s", v, err, reply.Text)
	}
	return v
}

// Eventually waits for a condition, for as long as a loaded machine may need.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting until %s", what)
		}
	}
}
