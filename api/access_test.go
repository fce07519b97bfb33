package api_test

import (
	"cmp"
	"errors"
	"io"
	"net"
	"net/url"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"classifier/api"
	. "classifier/api/apitest"
)

func TestEveryV1RouteNeedsTheToken(t *testing.T) {
	s := withFlows(t, Flows(2))
	stranger, reader := Client{T: t, URL: s.URL}, Client{T: t, URL: s.URL, Token: ReadToken}
	paths := JSON[map[string]any](stranger, "GET /openapi.json", "")["paths"].(map[string]any)
	tried := 0
	for path, operations := range paths {
		for method := range operations.(map[string]any) {
			if !strings.HasPrefix(path, "/v1/") {
				continue
			}
			tried++
			request := strings.ToUpper(method) + " " + regexp.MustCompile(`\{\w+\}`).ReplaceAllString(path, "1")
			for _, header := range []string{"", "Bearer", "Bearer ", Token, "Basic " + Token, "Bearer " + Token[1:], "Bearer " + Token + "x"} {
				stranger.Refused(401, "token", request, Rules(2), "Authorization", header)
			}
			reply, err := reader.Try(request, Rules(2))
			Must(t, err)
			if reads := method == "get" && path != "/v1/capture" || path == "/v1/explain"; reads == (reply.StatusCode == 403) {
				t.Errorf("%s with the read-only token: %s", request, reply.Status)
			}
		}
	}
	if tried < 15 {
		t.Errorf("only %d routes", tried)
	}

	// A dry run opens no other door to the read-only token.
	for _, request := range []string{"PUT /v1/ruleset?", "POST /v1/ruleset/reload?", "DELETE /v1/flows?all=true&"} {
		reader.Want(200, request+"dry_run=true", Rules(2))
		reader.Want(403, request+"dry_run=false", Rules(2))
	}
	for _, request := range []string{"DELETE /v1/flows/1", "GET /v1/capture", "POST /v1/ruleset/confirm"} {
		reader.Want(400, request+"?dry_run=true", "")
	}
	if runs(t, s, 1); len(ids(s, "")) != 2 {
		t.Error("a flow has gone")
	}
	if n := strings.Count(s.Log.String(), "request denied"); n == 0 || n > 20 {
		t.Errorf("%d denials logged", n)
	}
	stranger.Want(200, "GET /v1/status", "", "Authorization", "bearer "+Token)
	stranger.Want(401, "GET /v1/nothing", "")
}

func TestErrorsHaveOneShape(t *testing.T) {
	s := serve(t)
	s.Refused(404, "no route", "GET /v1/nothing", "")
	s.Refused(404, "no route", "GET //v1/status", "")
	s.Refused(404, "no file", "GET /page/types.d.ts", "")
	s.Refused(405, "takes GET or PUT", "POST /v1/ruleset", "")
	s.Refused(404, "no etcd section", "GET /v1/fleet", "")
	s.Refused(400, "not a generation", "GET /v1/ruleset/history/last", "")
}

func TestHealth(t *testing.T) {
	s := serve(t)
	stranger := Client{T: t, URL: s.URL}
	stranger.Want(200, "GET /healthz?probe=1", "")
	stranger.Want(200, "HEAD /healthz", "")
	s.Appliance.Set(func(s *State) { s.Unhealthy = errors.New("lcore 0 is stalled") })
	stranger.Refused(503, "lcore 0 is stalled", "GET /healthz", "")
	if status := JSON[api.Status](s.Client, "GET /v1/status", ""); status.Healthy || status.Unhealthy == "" || status.DropMeanings["tx-full"] == "" {
		t.Errorf("%+v", status)
	}
}

func TestSlowClientIsCutOff(t *testing.T) {
	conn, err := net.Dial("tcp", strings.TrimPrefix(serve(t).URL, "http://"))
	Must(t, err)
	defer conn.Close()
	Must(t, conn.SetDeadline(time.Now().Add(45*time.Second)))
	_, err = io.WriteString(conn, "GET /healthz HTTP/1.1\r\nHost: x\r\n")
	Must(t, err)
	if _, err := io.ReadAll(conn); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error("it is still connected")
	}
}

func TestIdleConnectionsLockNobodyOut(t *testing.T) {
	s := serve(t)
	capture := make(chan Reply)
	go func() {
		reply, _ := s.Try("GET /v1/capture?count=1&duration=1h", "")
		capture <- reply
	}()
	Eventually(t, "the capture runs", func() bool { return strings.Contains(s.Log.String(), "capture started") })

	// Each promises a body that never comes, which would keep it for a minute.
	var first net.Conn
	for range 300 {
		conn, err := net.Dial("tcp", strings.TrimPrefix(s.URL, "http://"))
		Must(t, err)
		defer conn.Close()
		_, _ = io.WriteString(conn, "PUT /v1/ruleset HTTP/1.1\r\nHost: x\r\nContent-Length: 10\r\n\r\n")
		first = cmp.Or(first, conn)
	}
	Must(t, first.SetDeadline(time.Now().Add(45*time.Second)))
	if _, err := io.ReadAll(first); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatal("the oldest is still connected")
	}
	s.Want(200, "PUT /v1/ruleset", Rules(2))
	s.Appliance.Packets <- captured("default")
	if reply := <-capture; reply.Response == nil || reply.Trailer.Get(api.TrailerPackets) != "1" {
		t.Error("the capture was cut off")
	}
}

func TestHostileTextStaysText(t *testing.T) {
	flows := Flows(1)
	flows[0].Rule, flows[0].Declarations = Hostile, map[string]any{"description": Hostile}
	s := withFlows(t, flows)
	rules := "version: 1\ndefault: drop\nrules: [{action: pass, name: " + HostileYAML + "}]"
	Harmless(t, "a change", s.Want(200, "PUT /v1/ruleset?comment="+url.QueryEscape(Hostile), rules).Text)
	Harmless(t, "an error", s.Want(400, "PUT /v1/ruleset", "version: 1\ndefault: "+HostileYAML).Text)
	for _, path := range []string{"/v1/status", "/v1/rules", "/v1/flows", "/v1/flows/top", "/v1/ruleset/history", "/metrics"} {
		Harmless(t, path, s.Want(200, "GET "+path, "").Text)
	}
	Harmless(t, "the log", s.Log.String())
	if got := JSON[api.RuleList](s.Client, "GET /v1/rules", "").Rules[0].Name; got != Hostile {
		t.Errorf("a script reads %q", got)
	}
}
