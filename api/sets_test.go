package api_test

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"classifier/api"
	. "classifier/api/apitest"
	"classifier/ruleset"
)

func withSets(t *testing.T) *Server {
	t.Parallel()
	return Serve(t, Rules(1)+"sets: {feed: {}, friends: {addresses: [198.51.100.0/24]}}\n", nil)
}

// elements lists a set two prefixes at a time.
func elements(s *Server, name, query string) string {
	var words []string
	for after := ""; ; {
		page := JSON[api.SetPage](s.Client, "GET /v1/sets/"+name+"/elements?limit=2"+query+after, "")
		for _, e := range page.Elements {
			words = append(words, e.Address+":"+e.Origin)
		}
		if after = "&after=" + page.Next; page.Next == "" {
			return strings.Join(words, " ")
		}
	}
}

func TestFeedReplacesWhatCameThroughTheAPI(t *testing.T) {
	s := withSets(t)
	s.Want(200, "POST /v1/sets/friends/elements", `{"addresses": ["203.0.113.1", "192.0.2.9"]}`)
	change := JSON[api.SetChange](s.Client, "PUT /v1/sets/friends", "# a feed\r\n2001:db8::/32 ; why\r\n192.0.2.9\r\n192.0.2.0-192.0.2.4\r\n198.51.100.77/24\r\n")
	if change.Added != 4 || change.Removed != 1 || change.Size != 6 || change.FromRuleset != 1 || change.Changed.IsZero() {
		t.Errorf("%+v", change)
	}
	const want = "192.0.2.0/30:api 192.0.2.4:api 192.0.2.9:api 198.51.100.0/24:ruleset 198.51.100.0/24:api 2001:db8::/32:api"
	if got := elements(s, "friends", ""); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	if got := elements(s, "friends", "&origin=ruleset"); got != "198.51.100.0/24:ruleset" {
		t.Errorf("got %s", got)
	}
	if list := JSON[api.SetList](s.Client, "GET /v1/sets", "").Sets; len(list) != 2 || list[0].Size != 0 || list[1] != change.AddressSet {
		t.Errorf("%+v", list)
	}
	if generation := JSON[api.Status](s.Client, "GET /v1/status", "").Ruleset.Generation; generation != 1 {
		t.Errorf("the ruleset's generation is %d", generation)
	}
	s.Log.Has(t, `"audit: set replaced" actor=127.0.0.1 set=friends added=4 removed=1 size=6`)
	if metrics := s.Want(200, "GET /metrics", "").Text; !strings.Contains(metrics, `classifier_set_elements{origin="api",set="friends"} 5`) {
		t.Error("the metrics lack the set's size")
	}
	if left := JSON[api.SetChange](s.Client, "DELETE /v1/sets/friends", ""); left.Size != 1 || left.Removed != 5 {
		t.Errorf("%+v", left)
	}
}

func TestBadDownloadDoesNotWipeASet(t *testing.T) {
	s := withSets(t)
	s.Want(200, "PUT /v1/sets/feed", "192.0.2.1\n")
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = io.WriteString(w, "192.0.2.2\n192.0.2.3\n")
	Must(t, w.Close())
	for feed, words := range map[string]string{
		"":                                    "allow_empty",
		"# rate limit exceeded\n":             "allow_empty",
		"<!DOCTYPE html>\n<title>503</title>": "HTML",
		`{"error": "no such key"}`:            "JSON",
		"192.0.2.2\n192.0.2.256\n":            "line 2",
		packed.String()[:packed.Len()-4]:      "",
	} {
		s.Refused(400, words, "PUT /v1/sets/feed", feed)
		if words != "allow_empty" {
			s.Refused(400, words, "PUT /v1/sets/feed?allow_empty=true", feed)
		}
	}
	Harmless(t, "the error", s.Want(400, "PUT /v1/sets/feed", Hostile).Text)

	// One upload ends early, and one says that it is past the limit.
	for length, status := range map[int]string{100: "400", 2e9: "413"} {
		conn, err := net.Dial("tcp", strings.TrimPrefix(s.URL, "http://"))
		Must(t, err)
		fmt.Fprintf(conn, "PUT /v1/sets/feed HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer %s\r\nContent-Length: %d\r\n\r\n192.0.2.2\n", Token, length)
		Must(t, conn.(*net.TCPConn).CloseWrite())
		if reply, _ := io.ReadAll(conn); !bytes.HasPrefix(reply, []byte("HTTP/1.1 "+status)) {
			t.Errorf("got %s", reply)
		}
		conn.Close()
	}
	if got := elements(s, "feed", ""); got != "192.0.2.1:api" {
		t.Errorf("the set has %s", got)
	}
	if change := JSON[api.SetChange](s.Client, "PUT /v1/sets/feed?allow_empty=true", ""); change.Size != 0 || change.Removed != 1 {
		t.Errorf("%+v", change)
	}
}

func TestFeedMayBeLargerThanARuleset(t *testing.T) {
	s := withSets(t)
	var feed strings.Builder
	lines := 0
	for ; feed.Len() <= ruleset.MaxSize; lines++ {
		fmt.Fprintf(&feed, "2001:db8:%x::/48 # %0500d\n", lines, 0)
	}
	if change := JSON[api.SetChange](s.Client, "PUT /v1/sets/feed", feed.String()); change.Size != lines {
		t.Errorf("%+v, want %d", change, lines)
	}
	s.Refused(400, "line 1", "PUT /v1/sets/feed", "192.0.2.256\n"+feed.String())
}

func TestElements(t *testing.T) {
	s := withSets(t)
	test := func(name, address string) api.SetTest {
		return JSON[api.SetTest](s.Client, "GET /v1/sets/"+name+"/test?address="+address, "")
	}
	const route = " /v1/sets/feed/elements"
	s.Want(200, "POST"+route, `{"address": "192.0.2.0/24"}`)
	s.Want(200, "POST"+route, `{"address": "192.0.2.9", "ttl": "1h"}`)
	if got := test("feed", "::ffff:192.0.2.9"); !got.Member || got.Matches[0].Address != "192.0.2.9" || time.Until(got.Matches[0].Expires).Round(time.Hour) != time.Hour {
		t.Errorf("%+v", got)
	}
	s.Want(200, "POST"+route, `{"address": "203.0.113.1", "ttl": "1ms"}`)
	Eventually(t, "the lifetime ends", func() bool { return !test("feed", "203.0.113.1").Member })

	s.Want(200, "POST"+route, `{"address": "192.0.2.0/24", "ttl": "1s"}`)
	if got := test("feed", "192.0.2.1"); !got.Member || !got.Matches[0].Expires.IsZero() {
		t.Errorf("a short block gave a lasting element a lifetime: %+v", got)
	}
	if change := JSON[api.SetChange](s.Client, "DELETE"+route+"/192.0.2.9", ""); change.Removed != 1 || !strings.Contains(change.Notes[0], "as part of 192.0.2.0/24") {
		t.Errorf("%+v", change)
	}
	s.Refused(404, "as part of 192.0.2.0/24", "DELETE"+route+"/192.0.2.9", "")
	s.Refused(404, "edit the ruleset", "DELETE /v1/sets/friends/elements/198.51.100.1", "")
	for _, how := range [][2]string{{"/192.0.2.0/24"}, {"/192.0.2.0%2F24"}, {"?address=192.0.2.0/24"}, {"", `{"address": "192.0.2.0/24"}`}} {
		s.Want(200, "POST"+route, `{"address": "192.0.2.0/24"}`)
		s.Want(200, "DELETE"+route+how[0], how[1])
		s.Refused(404, "not in the set", "DELETE"+route+how[0], how[1])
	}

	for body, words := range map[string]string{
		``:                                    "no address",
		`192.0.2.9`:                           "must be JSON",
		`{"address": "::1"} {}`:               "must be JSON",
		`{"address": "::1", "tll": "1m"}`:     "tll",
		`{"address": "::1", "ttl": 600}`:      "must be JSON",
		`{"address": "::1", "ttl": "600"}`:    "with its unit",
		`{"address": "::1", "ttl": ""}`:       "with its unit",
		`{"address": "::1", "ttl": "-1m"}`:    "with its unit",
		`{"addresses": ["::1", "a.example"]}`: "not an address",
	} {
		s.Refused(400, words, "POST"+route, body)
	}
	s.Refused(400, "no address", "DELETE"+route, "")
	s.Refused(400, "one address", "GET /v1/sets/feed/test?address=192.0.2.0/24", "")
	s.Refused(404, "feed, friends", "PUT /v1/sets/fed", "192.0.2.1")
	if got := elements(s, "feed", ""); got != "" {
		t.Errorf("the set has %s", got)
	}
}
