package api_test

import (
	"fmt"
	"slices"
	"testing"

	"classifier/api"
	. "classifier/api/apitest"
	"classifier/dataplane"
)

func withFlows(t *testing.T, flows []dataplane.Flow) *Server {
	s := serve(t)
	s.Appliance.Set(func(s *State) { s.Flows = flows })
	return s
}

func ids(s *Server, query string) (found []string) {
	for _, flow := range JSON[api.FlowPage](s.Client, "GET /v1/flows?"+query, "").Flows {
		found = append(found, flow.ID)
	}
	return found
}

func TestFlowFilters(t *testing.T) {
	flows := Flows(6)
	flows[4].State, flows[4].Rule, flows[4].Token = "closing", "other", "abcdef"
	s := withFlows(t, flows)
	for query, want := range map[string]string{
		"":                                    "[0 1 2 3 4 5]",
		"class=SPUD":                          "[1 3 5]",
		"class=spud&src=10.0.0.0/31":          "[1 3]",
		"address=10.0.0.1":                    "[2 3]",
		"address=198.51.100.0/24&port=443":    "[0 2 4]",
		"dst=10.0.0.1":                        "[]",
		"address=::/0":                        "[]",
		"port=1001-1002":                      "[1 2]",
		"src_port=443":                        "[]",
		"dst_port=0":                          "[]",
		"app=SPUD":                            "[1 3 5]",
		"server_name=Host2.example.com.":      "[2]",
		"server_name=example.com":             "[]",
		"server_name=*.example.com&alpn=h3":   "[0 2 4]",
		"server_name=*.host2.example.com":     "[]",
		"alpn=h":                              "[]",
		"state=closing":                       "[4]",
		"rule=other":                          "[4]",
		"plus_token=ABCDEF":                   "[4]",
		"tube=0000000000000003&dst_port=1402": "[3]",
	} {
		if got := fmt.Sprint(ids(s, query)); got != want {
			t.Errorf("%q gives %s, want %s", query, got, want)
		}
	}
	for query, words := range map[string]string{
		"app=npt": "one of", "server_name=.": "a name", "server_name=*example.com": "a name",
		"class=qiuc": "one of", "clas=quic": "unknown parameter", "address=10.0.0.1/8": "host bits", "src=nowhere": "address or a prefix",
		"port=70000": "a port", "port=9-1": "a port", "limit=0": "from 1", "limit=10001": "to 10000", "after=x": "not a flow ID", "rule=": "given a value",
	} {
		s.Refused(400, words, "GET /v1/flows?"+query, "")
	}
}

func TestFlowPagesCoverEachFlowOnce(t *testing.T) {
	s := withFlows(t, Flows(60))
	var got []string
	pages := 0
	for after := ""; pages == 0 || after != ""; pages++ {
		page := JSON[api.FlowPage](s.Client, "GET /v1/flows?class=spud&limit=10&after="+after, "")
		for _, flow := range page.Flows {
			got = append(got, flow.ID)
		}
		after = page.Next
	}
	if pages != 3 || len(got) != 30 || !slices.Equal(got, ids(s, "class=spud")) {
		t.Errorf("%d pages: %v", pages, got)
	}
}

func TestDeleteFlows(t *testing.T) {
	s := withFlows(t, Flows(5000))
	for _, query := range []string{"", "all=false", "all=", "all=true&class=spud", "address=", "adress=10.0.0.1"} {
		s.Refused(400, "", "DELETE /v1/flows?"+query, "")
	}
	s.Want(200, "DELETE /v1/flows/0", "")
	s.Refused(404, "may have ended", "DELETE /v1/flows/0", "")
	for _, step := range []struct {
		query string
		want  int
	}{{"class=spud&dry_run=true", 2500}, {"class=spud", 2500}, {"class=spud", 0}, {"all=true", 2499}} {
		if got := JSON[api.Deleted](s.Client, "DELETE /v1/flows?"+step.query, "").Deleted; got != step.want {
			t.Errorf("%s deleted %d, want %d", step.query, got, step.want)
		}
	}
	s.Log.Has(t, `"audit: flows deleted" actor=127.0.0.1 count=2500 filter="class=spud"`)
}

func TestTopTalkers(t *testing.T) {
	flows := Flows(100)
	flows[10].Reverse.Bytes = 1 << 30
	s := withFlows(t, flows)
	for query, want := range map[string]string{
		"":                    "10:11 99:100 98:99 ",
		"by=packets":          "99:100 98:99 97:98 ",
		"class=spud":          "99:100 97:98 95:96 ",
		"group=src":           "10.0.0.5:23 10.0.0.49:199 10.0.0.48:195 ",
		"group=src&by=flows":  "10.0.0.0:3 10.0.0.1:7 10.0.0.2:11 ",
		"group=dst":           "198.51.100.7:5050 ",
		"group=dst&class=dns": "",
	} {
		got := ""
		for _, talker := range JSON[api.Top](s.Client, "GET /v1/flows/top?limit=3&"+query, "").Talkers {
			name := talker.Address.String()
			if talker.Flow != nil {
				name = talker.Flow.ID
			}
			got += fmt.Sprintf("%s:%d ", name, talker.Packets)
		}
		if got != want {
			t.Errorf("%q gives %q, want %q", query, got, want)
		}
	}
}

func TestTopFindsAHeavySourceInAFlood(t *testing.T) {
	flows := Flows(140_000)
	for i := 0; i < len(flows); i += 1000 {
		flows[i].Src = flows[0].Src
	}
	top := JSON[api.Top](withFlows(t, flows).Client, "GET /v1/flows/top?group=src&by=flows", "")
	if first := top.Talkers[0]; !top.Approximate || top.Scanned != len(flows) || first.Address != flows[0].Src || first.Flows != 141 {
		t.Errorf("%+v", top)
	}
}
