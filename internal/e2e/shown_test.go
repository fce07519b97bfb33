package e2e

import (
	"net/netip"
	"strings"
	"testing"

	"classifier/internal/hello/hellotest"
	"classifier/wire"
)

// The two rules' names have the same FNV-1a hash, which flows once held in place of the name.
func TestFlowFiltersTellRulesWithOneHashApart(t *testing.T) {
	o := operate(t, `version: 1
default: drop
rules:
  - {name: liquid, match: {src_port: 1}, action: pass}
  - {name: costarring, match: {src_port: 2}, action: pass}
`, "", outboundFrame(1, nil), outboundFrame(2, nil))
	o.ctl(0, `^\{[^\n]*"rule":"liquid"[^\n]*"src_port":1,.*\n$`, "flows", "--rule", "liquid", "--json")
	o.ctl(0, `Deleted 1 flow\.`, "flows", "delete", "--rule", "liquid")
	o.ctl(0, `^\{[^\n]*"rule":"costarring"[^\n]*"src_port":2,.*\n$`, "flows", "--json")
}

func TestNamesReachFlowsStatusAndTheLog(t *testing.T) {
	initial := func(srcPort uint16, name string) []byte {
		src, dst := netip.AddrPortFrom(netip.MustParseAddr("192.0.2.1"), srcPort), netip.MustParseAddrPort("198.51.100.7:443")
		return wire.Datagram{Src: src, Dst: dst, Payload: hellotest.Initials(name, "h3")[0]}.AppendFrame(nil)
	}
	o := operate(t, `version: 1
default: pass
rules: [{name: barred, match: {server_name: "*.bad.test"}, action: drop, log: true}]
`, "", initial(1, "www.good.test"), initial(2, "\x1b[2J.other.test"), initial(3, "\x1b[2J.bad.test"))
	eventually(t, "the verdicts", func() bool { return o.status().Counters.Drops["rule"] == 1 })
	o.ctl(0, `^ID.*\n.*quic +quic +192.0.2.1:1 .*server_name www.good.test, alpn h3\n$`, "flows", "--app", "quic", "--server-name", "*.good.test")
	o.ctl(0, `server_name \\027\[2j.other.test`, "flows", "--alpn", "h3")
	o.ctl(0, `APP .*\nquic +2 +1\n\nQUIC HELLOS .*\nread +3\n`, "status")
	if metrics := o.client().Want(200, "GET /metrics", "").Text; strings.Contains(metrics, ".test") ||
		!strings.Contains(metrics, `classifier_app_packets_total{app="quic",verdict="drop"} 1`) {
		t.Errorf("the metrics are\n%s", metrics)
	}
	if log := o.stop(); !strings.Contains(log, `app=quic server_name=\027[2j.bad.test alpn=h3`) {
		t.Errorf("the log is\n%s", log)
	}
}
