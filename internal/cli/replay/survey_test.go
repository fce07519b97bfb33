package replay

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"
	"time"

	"classifier/internal/hello/hellotest"
	"classifier/wire"
)

func between(srcPort, dstPort uint16, payload []byte) []byte {
	return wire.Datagram{
		Src: netip.AddrPortFrom(netip.MustParseAddr("192.0.2.1"), srcPort), Dst: netip.AddrPortFrom(netip.MustParseAddr("198.51.100.1"), dstPort),
		Payload: payload,
	}.AppendFrame(nil)
}

func dnsQuery(label string) []byte {
	return fmt.Appendf(nil, "\x12\x34\x01\x00\x00\x01\x00\x00\x00\x00\x00\x00%c%s\x00\x00\x01\x00\x01", len(label), label)
}

func textOf(s *Summary) string {
	var b strings.Builder
	must(0, s.WriteText(&b))
	return b.String()
}

func TestPastedSignaturesNameTheUnknownAndNothingElse(t *testing.T) {
	const rounds = 2 * maxSamples
	r := rand.New(rand.NewPCG(3, 4))
	// noisy replaces each ? with a random byte.
	noisy := func(shape string) []byte {
		payload := []byte(shape + "????????????")
		for i := range payload {
			if payload[i] == '?' {
				payload[i] = byte(r.Uint32())
			}
		}
		return payload
	}
	var frames [][]byte
	for range rounds {
		client := uint16(50000 + r.IntN(1000))
		frames = append(frames,
			between(client, 7001, noisy("?G??ME")), between(7001, client, noisy("?G??ME")), between(7001, client, noisy("PONG")),
			between(client, 7002, noisy("")),
			between(client, 7003, noisy("??\x01\x00\x00\x01")), // all that they share, DNS queries have too
			between(client, 53, dnsQuery("a")))
	}
	taken := "version: 1\ndefault: pass\nsignatures: [{name: port-7001, value: 0123456789ab}]"
	before := run(Options{Rules: rules(taken), Top: 1}, stream(spaced(time.Microsecond, frames...)), Output{})
	near := func(got uint64, want int) bool {
		return float64(got) > 0.9*float64(want) && float64(got) < 1.1*float64(want)
	}
	if u := before.Unknown; !before.Sampled || len(u) != 3 || u[0].Port != 7001 || !near(u[0].Packets, 3*rounds) ||
		len(u[0].Signatures) != 2 || len(u[1].Signatures)+len(u[2].Signatures) != 0 || !near(before.DNSNames[0].Packets, rounds) {
		t.Fatal(textOf(before))
	}

	_, pasted, _ := strings.Cut(textOf(before), "ruleset:\n\n")
	pasted, _, _ = strings.Cut(pasted, "\n\n")
	after := run(Options{Rules: rules("version: 1\ndefault: pass\n" + pasted)}, stream(spaced(time.Microsecond, frames...)), Output{})
	counts := map[string]uint64{}
	for _, a := range after.Apps {
		counts[a.App] = a.Passed
	}
	if !near(counts["port-7001-2"], 2*rounds) || !near(counts["port-7001-3"], rounds) || counts["dns"] != rounds {
		t.Errorf("with\n%s\nthe apps are %v", pasted, counts)
	}
}

func TestNamesFromPacketsAreShownAsText(t *testing.T) {
	const hostile = "\x1b[2j\n\u202e"
	frames := [][]byte{between(50000, 53, dnsQuery(hostile)), between(50000, 443, hellotest.Initials(hostile, "h3", hostile)[0])}
	var lines strings.Builder
	run(Options{}, stream(spaced(time.Second, frames...)), Output{Lines: &lines})
	summary := textOf(run(Options{Top: 5}, stream(spaced(time.Second, frames...)), Output{}))
	const shown = `\027[2j\010\226\128\174`
	for _, want := range []string{"; message request, dns_name " + shown + ", dns_type a\n", "; server_name " + shown + ", alpn h3," + shown + "\n"} {
		if !strings.Contains(lines.String(), want) {
			t.Errorf("no %q in %q", want, lines.String())
		}
	}
	if strings.Count(summary, shown) != 4 || !harmless([]byte(strings.ReplaceAll(summary+lines.String(), "\n", ""))) {
		t.Errorf("%q", summary)
	}
}

func TestServerNamesAreBoundedAndKeepTheHeavy(t *testing.T) {
	names := serverNames{}
	for i := range 3 * maxServerNames {
		if names.add(fmt.Sprint(i), 1); i%1000 == 0 {
			names.add("heavy", 10)
		}
	}
	if top := names.top(1); len(names) > maxServerNames || top[0] != (ServerName{"heavy", 60, 600}) {
		t.Errorf("%d names, the first %v", len(names), top)
	}
}
