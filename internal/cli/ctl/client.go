// Package ctl is the terminal's side of the API: a client, and tables of its replies.
//
// It reaches an appliance only over HTTP, and escapes all text that comes from one.
package ctl

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"syscall"
	"time"

	"classifier/api"
)

const (
	maxReply = 256 << 20
	// replyTimeout allows for a walk through a very large flow table.
	replyTimeout = 5 * time.Minute
)

// Client calls one appliance.
type Client struct {
	url, token string
	http       *http.Client
}

func newClient(base, token string, config *tls.Config) *Client {
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.TLSClientConfig, transport.ResponseHeaderTimeout = config, replyTimeout
	// A redirect would turn a change into a GET that seems to succeed.
	stay := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return &Client{url: base, token: token, http: &http.Client{Transport: transport, CheckRedirect: stay}}
}

// Request is one call of the API.
type Request struct {
	Method, Path string // the path under /v1/
	Query        url.Values
	Body         []byte
	Stream       io.Reader // in place of a Body that may be large
	IfMatch      string
	Accept       string
}

// open sends a request and returns the response of one that succeeded. An
// error from the appliance is an *api.Error.
func (c *Client) open(ctx context.Context, r Request) (*http.Response, error) {
	body := r.Stream
	if body == nil {
		body = bytes.NewReader(r.Body)
	}
	req, err := http.NewRequestWithContext(ctx, r.Method, c.url+"/v1/"+r.Path+"?"+r.Query.Encode(), body)
	if err != nil {
		return nil, err
	}
	for name, value := range map[string]string{"Authorization": "Bearer " + c.token, "If-Match": r.IfMatch, "Accept": r.Accept} {
		if value != "" {
			req.Header.Set(name, value)
		}
	}
	response, err := c.http.Do(req)
	if err != nil {
		return nil, c.unreachable(err)
	}
	if response.StatusCode == http.StatusOK {
		return response, nil
	}
	defer response.Body.Close()
	var reply api.ErrorReply
	if json.NewDecoder(io.LimitReader(response.Body, maxReply)).Decode(&reply) != nil || reply.Error == nil {
		return nil, fmt.Errorf("%s answered %s, and not as an appliance would: check the URL, and whether it should be https", c.url, response.Status)
	}
	return nil, reply.Error
}

func (c *Client) unreachable(err error) error {
	if e, ok := errors.AsType[*url.Error](err); ok {
		err = e.Err
	}
	if errors.Is(err, syscall.ECONNREFUSED) {
		return fmt.Errorf("nothing listens at %s: start the appliance, or say where it is with --config or --url", c.url)
	}
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return fmt.Errorf("cannot trust %s: %w: give its authority with --ca-file, and use a name that its certificate has", c.url, err)
	}
	return fmt.Errorf("cannot reach %s: %w", c.url, err)
}

// Read returns the body of a reply.
func (c *Client) Read(ctx context.Context, r Request) ([]byte, error) {
	response, err := c.open(ctx, r)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxReply))
	if err != nil {
		return nil, fmt.Errorf("the reply from %s was cut short: %w", c.url, err)
	}
	return body, nil
}

// Call returns a JSON reply, decoded and as it came.
func Call[T any](ctx context.Context, c *Client, r Request) (reply T, raw []byte, err error) {
	if raw, err = c.Read(ctx, r); err != nil {
		return reply, nil, err
	}
	if err := decode(raw, &reply); err != nil {
		return reply, nil, fmt.Errorf("%s did not answer as an appliance would: %w", c.url, err)
	}
	return reply, raw, nil
}

func decode(raw []byte, v any) error {
	decoder := json.NewDecoder(bytes.NewReader(raw))
	decoder.UseNumber() // declarations hold 64-bit numbers
	return decoder.Decode(v)
}

// eachPage visits pages of flows until it has seen limit of them, or all if
// that is 0. It reports whether there are more.
func (c *Client) eachPage(ctx context.Context, filter url.Values, limit int, visit func([]json.RawMessage) error) (more bool, err error) {
	query := url.Values{}
	maps.Copy(query, filter)
	for seen := 0; ; {
		size := api.MaxFlowPage
		if limit > 0 {
			size = min(size, limit-seen)
		}
		query.Set("limit", fmt.Sprint(size))
		page, _, err := Call[struct {
			Flows []json.RawMessage
			Next  string
		}](ctx, c, Request{Method: "GET", Path: "flows", Query: query})
		if err == nil {
			err = visit(page.Flows)
		}
		if seen += len(page.Flows); err != nil || page.Next == "" || limit > 0 && seen >= limit {
			return page.Next != "", err
		}
		query.Set("after", page.Next)
	}
}

// PrintErrorJSON writes an error in the API's shape.
func PrintErrorJSON(w io.Writer, e *api.Error) {
	fmt.Fprintf(w, "%s\n", api.EscapeUnprintable([]byte(compact(api.ErrorReply{Error: e}))))
}
