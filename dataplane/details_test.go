package dataplane

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"classifier/internal/hello/hellotest"
	"classifier/internal/ring"
	"classifier/wire"
)

// shownTraffic is a conversation of each kind that has details, and the details of each packet.
func shownTraffic() (arrivals []arrival, details []string) {
	to := func(port uint16) talk {
		return talk{client: talk4.client, server: netip.AddrPortFrom(talk4.server.Addr(), port)}
	}
	add := func(a arrival, want string) { arrivals, details = append(arrivals, a), append(details, want) }
	const label = "a b\x1b.\n"
	query := fmt.Sprintf("\x12\x34\x01\x00\x00\x01\x00\x00\x00\x00\x00\x00%c%s\x04TEST\x00\x00\x1c\x00\x01", len(label), label)
	add(to(53).out([]byte(query)), `app=dns message=request dns_name=a\032b\027\.\010.test dns_type=aaaa`)
	add(to(123).in(append([]byte{0x24, 2, 6, 0xe9}, make([]byte, 44)...)), "app=ntp message=response")
	add(to(7777).out([]byte("no app's bytes")), "app=unknown")
	add(to(443).out(hellotest.Initials("Good.test", "h3", "a,b")[0]), `app=quic server_name=good.test alpn=h3,a\044b`)
	add(to(443).in(append([]byte{0x40}, make([]byte, 40)...)), `app=quic server_name=good.test alpn=h3,a\044b`)
	add(to(8443).out(hellotest.Initials("bad\x1b[2J rule=x", "h3")[0]), `app=quic server_name=bad\027[2j\032rule=x alpn=h3`)
	return arrivals, details
}

const shownRules = passAll + `rules:
  - {name: good, match: {server_name: good.test}, action: pass, log: {every: 1}}
  - {name: other-quic, match: {app: quic}, action: drop, log: {every: 1}}
  - {name: rest, action: pass, log: {every: 1}}
`

func detailWords(d Details) string {
	var words []string
	for field, value := range d.All() {
		words = append(words, field+"="+value)
	}
	return strings.Join(words, " ")
}

func TestLogsAndCapturesShowAppsAndNames(t *testing.T) {
	arrivals, want := shownTraffic()
	captured := func(rules string, filter Filter, change ...func(*Options)) (got []string) {
		r, tap := newRig(t, rules, 1, change...), NewTap(filter)
		r.engines[0].SetTap(tap)
		for _, a := range arrivals {
			r.send(a)
		}
		tap.Drain(func(c *Captured) bool { got = append(got, detailWords(c.Details)); return true })
		return got
	}
	events := ring.New[Event](64)
	got := map[string][]string{
		"a capture where hellos are held": captured(shownRules, Filter{}, func(o *Options) { o.Log = events }),
		"a capture where they are not":    captured(passAll, Filter{}),
	}
	for _, e := range events.Peek(64) {
		got["the log"] = append(got["the log"], detailWords(e.Details()))
	}
	for _, where := range []string{"a capture where hellos are held", "a capture where they are not", "the log"} {
		if !slices.Equal(got[where], want) {
			t.Errorf("%s has\n%s", where, strings.Join(got[where], "\n"))
		}
	}
	if got := captured(passAll, Filter{App: "ntp"}); !slices.Equal(got, want[1:2]) {
		t.Errorf("the filter chose %q", got)
	}
}

func TestExplainSaysWhyTheApp(t *testing.T) {
	arrivals, _ := shownTraffic()
	rtp := func(sequence byte) arrival {
		return talk4.out(append([]byte{0x80, 96, 0, sequence, 0, 0, sequence, 0, 1, 2, 3, 4}, make([]byte, 160)...))
	}
	r := newRig(t, passAll, 1)
	for sequence := range byte(5) {
		r.send(rtp(sequence))
	}
	for words, a := range map[string]arrival{
		"dns: its class is dns":                        arrivals[0],
		"ntp: its bytes fit ntp, and port 123":         arrivals[1],
		"unknown: no app fits its bytes and its ports": arrivals[2],
		"ssdp: its bytes fit ssdp, whatever its ports": talk6.out([]byte("M-SEARCH * HTTP/1.1\r\nHOST: 239.255.255.250:1900\r\nMAN: \"ssdp:discover\"\r\n\r\n")),
		"rtp: its bytes fit rtp, given what earlier":   rtp(5),
	} {
		trial := Trial{Frame: Frame{Data: a.data, Length: uint32(len(a.data)), Link: wire.LinkEthernet, Port: a.port}}
		r.engines[0].Try(&trial)
		if x := trial.Explain(); !strings.HasPrefix(x.App+": "+x.WhyApp, words) {
			t.Errorf("got %s: %s, want %s", x.App, x.WhyApp, words)
		}
	}
}
