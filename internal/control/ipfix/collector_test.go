package ipfix

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"classifier/dataplane"
	"classifier/internal/control/ipfix/nfcapdtest"
	"classifier/internal/testtool"
)

func TestNfdumpReadsEachField(t *testing.T) {
	t.Parallel()
	c := nfcapdtest.Start(t)
	e := dial(t, c.Address)
	e.Export(twoWay(), dataplane.EndClosed)
	e.Export(oneWay(), dataplane.EndIdle)
	e.Close()
	c.Stop()
	got := c.Dump("-o", "fmt:%ts %te %pr %sa %sp %da %dp %pkt %byt %in %out")
	const times = "2026-01-02 03:04:05.006 2026-01-02 03:04:06.506 17 "
	want := []string{
		times + "192.0.2.1 50000 198.51.100.7 1402 3 300 1 2",
		times + "198.51.100.7 1402 192.0.2.1 50000 5000000000 6000000000000 2 1",
		times + "2001:db8::1 40000 2001:db8::2 53 1 77 3 0",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

func TestNfdumpTotalsEqualABurst(t *testing.T) {
	t.Parallel()
	c := nfcapdtest.Start(t)
	e := dial(t, c.Address)
	var want nfcapdtest.Totals
	for i := range uint64(100_000) {
		f := twoWay()
		f.Reverse = dataplane.Traffic{Packets: 1 + i%7, Bytes: 500 + i}
		want.Records += 2
		if i%3 == 0 {
			f = oneWay()
			want.Records--
		}
		want.Packets += f.Forward.Packets + f.Reverse.Packets
		want.Bytes += f.Forward.Bytes + f.Reverse.Bytes
		e.Export(f, dataplane.EndIdle)
	}
	e.Close()
	if got := c.Stop(); got != want || e.Lost() != 0 {
		t.Errorf("nfdump has %+v, want %+v; %d lost", got, want, e.Lost())
	}
}

// nfdump does not show names, so tshark reads those, from a file of messages (RFC 5655).
func TestTsharkReadsNamesAndReasons(t *testing.T) {
	t.Parallel()
	m := newMessage(0, 1400)
	long, quic := oneWay(), oneWay()
	quic.App, quic.ServerName = "quic", "www.example.com\x1b"
	long.Rule = "x" + strings.Repeat("é", 200)
	for _, r := range []record{
		{twoWay(), 7, dataplane.EndClosed, fromInitiator},
		{twoWay(), 7, dataplane.EndDeleted, fromResponder},
		{oneWay(), 8, dataplane.EndIdle, fromInitiator},
		{quic, 9, dataplane.EndEvicted, fromInitiator},
		{long, 10, dataplane.EndStopped, fromInitiator},
	} {
		m.add(r.template(), r.append(nil, 1400))
	}
	file := filepath.Join(t.TempDir(), "flows.ipfix")
	if err := os.WriteFile(file, slices.Concat(newTemplates(0, 1400).finish(time.Now(), 1), m.finish(time.Now(), 1)), 0o600); err != nil {
		t.Fatal(err)
	}
	cmd := exec.Command(testtool.Need(t, "tshark"), "-r", file, "-T", "fields", "-E", "separator=;")
	for _, field := range []string{"flow_id", "flow_end_reason", "biflow_direction", "sampling_interval", "appl_desc", "http_request_host", "appl_name", "selector_name"} {
		cmd.Args = append(cmd.Args, "-e", "cflow."+field)
	}
	out, err := cmd.Output()
	if err != nil {
		t.Fatal(err)
	}
	want := `7,7,8,9,10;3,4,1,5,4;1,2,1,1,1;1,1,1,1,1;spud,spud,mdns,quic,mdns;www.example.com\x1b;` +
		"spud,spud,dns,dns,dns;outbound,outbound,default,default,x"
	if !strings.Contains(string(out), want) {
		t.Errorf("got  %s\nwant %s", out, want)
	}
}
