package ruleset

import (
	"fmt"
	"strings"
	"testing"

	"classifier/internal/app"
	"classifier/wire"
)

func TestTreatsAlike(t *testing.T) {
	stun, rtp := Kind{wire.ClassSTUN, app.STUN, app.Response}, Kind{wire.ClassUDP, app.RTP, app.NoMessage}
	var many strings.Builder
	for _, first := range app.Names()[20:] {
		for _, second := range []string{"dns", "quic", "dtls"} {
			fmt.Fprintf(&many, "{match: {app: [%s, %s], message: request}, action: drop},", first, second)
		}
	}
	for rules, want := range map[string]bool{
		"{match: {app: [dns, ntp], message: response}, action: drop}": true,
		"{match: {app: [stun, rtp]}, action: drop}":                   true,
		"{match: {dns_name: example.com}, action: drop}":              true,
		"{match: {message: response}, action: drop}":                  false,
		"{match: {app: rtp, length: 100}, action: drop}":              false,
		"{unless: {class: stun}, action: drop}":                       false,
		many.String() + "{match: {app: rtp}, action: drop}":           false,
	} {
		s, err := Parse("rules", []byte("version: 1\ndefault: pass\nrules: ["+rules+"]"))
		if err != nil {
			t.Fatal(err)
		}
		if s.TreatsAlike(stun, rtp) != want || s.TreatsAlike(Kind{Class: wire.ClassUMTP, App: app.UMTP}, rtp) {
			t.Errorf("%.80s: want %t for STUN and RTP, and never for UMTP", rules, want)
		}
	}
}
