package ctl

import (
	"bytes"
	"encoding/json"
	"path/filepath"
	"strings"
	"testing"

	"classifier/api"
	"classifier/api/apitest"
	"classifier/capture"
	"classifier/dataplane"
	"classifier/wire"
)

func TestConnect(t *testing.T) {
	dir := t.TempDir()
	file := func(name, content string) string {
		apitest.Write(t, filepath.Join(dir, name), content)
		return filepath.Join(dir, name)
	}
	const base = "ruleset: rules.yaml\nstate_dir: .\nports: [{name: a, zone: inside, device: net_null0}]\n"
	file("token", "stored\n")
	config, other := file("config.yaml", base+`api: {listen: "0.0.0.0:9", allow_plaintext: true}`), file("other", "other\n")
	for _, name := range []string{"CONFIG", "TOKEN_FILE", "CA_FILE"} {
		t.Setenv("CLASSIFIER_"+name, "")
	}
	t.Setenv("CLASSIFIER_URL", "127.0.0.1:7")
	t.Setenv("CLASSIFIER_TOKEN", "variable")
	for where, want := range map[Where]string{
		{}:                                 "http://127.0.0.1:7 variable",
		{Config: config}:                   "http://127.0.0.1:9 stored",
		{Config: config, TokenFile: other}: "http://127.0.0.1:9 other",
		{URL: "https://[::1]:8/box/#token=a%2Bb"}: "https://[::1]:8/box a+b",
		{URL: "ftp://127.0.0.1"}:                  "is not a URL",
		{Config: file("bare.yaml", base)}:         "has no api section",
		{CAFile: other}:                           "no PEM certificate",
	} {
		got := ""
		if c, err := Connect(where); err != nil {
			got = err.Error()
		} else {
			got = c.url + " " + c.token
		}
		if !strings.Contains(got, want) {
			t.Errorf("%+v gives %q, want %q", where, got, want)
		}
	}
}

func TestListFlowsFollowsPages(t *testing.T) {
	s := apitest.Serve(t, apitest.Rules(1), nil)
	const flows = api.MaxFlowPage + 5
	s.Appliance.Set(func(s *apitest.State) { s.Flows = apitest.Flows(flows) })
	for limit, want := range map[int]int{0: flows, 3: 3, flows - 1: flows - 1, flows: flows} {
		var out bytes.Buffer
		more, err := newClient(s.URL, s.Token, nil).ListFlows(t.Context(), &out, nil, limit, true)
		lines := bytes.Split(bytes.TrimSpace(out.Bytes()), []byte("\n"))
		if err != nil || len(lines) != want || more != (want < flows) || !json.Valid(lines[want-1]) {
			t.Errorf("limit %d: %d lines, more %v, %v", limit, len(lines), more, err)
		}
	}
}

func TestRates(t *testing.T) {
	at := func(uptime float64, drops map[string]uint64) sample {
		return sample{Status: api.Status{Status: dataplane.Status{UptimeSeconds: uptime, Counters: dataplane.Counters{Drops: drops}}}}
	}
	got := ratesOf(at(10, map[string]uint64{"steady": 100, "reset": 100}), at(12, map[string]uint64{"steady": 300, "reset": 5, "new": 50}))
	if compact(got.Reasons) != `{"new":0,"reset":0,"steady":100}` {
		t.Error(got.Reasons)
	}
}

func TestTableLinesUpWideAndEscapedText(t *testing.T) {
	var out strings.Builder
	table := newTable("RULE", ">HITS")
	table.add("日本語", uint64(1234))
	table.add("a\n", uint64(5))
	if table.write(&out); out.String() != "RULE     HITS\n日本語  1,234\na\\n         5\n" {
		t.Errorf("got\n%s", &out)
	}
}

func pcapng(frames int) []byte {
	var out bytes.Buffer
	w := capture.NewPcapngWriter(&out)
	for range frames {
		_ = w.Write(capture.Frame{Data: make([]byte, 60), Link: wire.LinkEthernet})
	}
	_ = w.Close()
	return out.Bytes()
}

func TestInterruptedCaptureKeepsWholePackets(t *testing.T) {
	var out bytes.Buffer
	whole := pcapng(3)
	if err := copyBlocks(&out, bytes.NewReader(whole[:len(whole)-10])); err == nil || !bytes.Equal(out.Bytes(), pcapng(2)) {
		t.Errorf("%d bytes, %v", out.Len(), err)
	}
}

func FuzzCopyBlocks(f *testing.F) {
	f.Add(pcapng(2))
	f.Fuzz(func(t *testing.T, stream []byte) {
		var out bytes.Buffer
		if err := copyBlocks(&out, bytes.NewReader(stream)); !bytes.HasPrefix(stream, out.Bytes()) || (err == nil) != (out.Len() == len(stream)) {
			t.Errorf("%d of %d bytes, %v", out.Len(), len(stream), err)
		}
	})
}
