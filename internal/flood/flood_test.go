package flood

import (
	"bytes"
	"iter"
	"slices"
	"testing"

	"classifier/internal/app"
	"classifier/wire"
)

func take(frames iter.Seq[[]byte], n int) (taken [][]byte) {
	for frame := range frames {
		if taken = append(taken, frame); len(taken) == n {
			break
		}
	}
	return taken
}

func TestFramesAreValidAndFollowTheSeed(t *testing.T) {
	// What each flood imitates, where that is an app.
	apps := map[string]app.ID{
		"ntp": app.NTP, "dns-reflection": app.DNS, "ssdp": app.SSDP, "memcached": app.Memcached, "cldap": app.CLDAP,
		"random-subdomains": app.DNS, "dns-any": app.DNS, "quic-initials": app.QUIC,
	}
	for _, kind := range append(Kinds(), "normal") {
		frames := func(seed uint64) [][]byte {
			all, err := Frames(kind, seed)
			if (err != nil) != (kind == "normal") {
				t.Fatalf("%s: %v", kind, err)
			} else if err != nil {
				all = Normal(seed)
			}
			return take(all, 300)
		}
		first := frames(1)
		if !slices.EqualFunc(first, frames(1), bytes.Equal) || slices.EqualFunc(first, frames(2), bytes.Equal) {
			t.Errorf("%s does not follow its seed", kind)
		}
		for _, frame := range first {
			var p wire.Packet
			p.Parse(frame, len(frame), wire.LinkEthernet)
			if len(frame) > 1514 || p.Class != wire.ClassUDP && p.Class != wire.ClassFragment || p.BadIPChecksum(frame) || p.BadUDPChecksum(frame) {
				t.Fatalf("%s has a bad frame: %x", kind, frame)
			}
			if want, known := apps[kind]; known && p.HasPorts {
				class := wire.Builtin(p.Payload(frame), p.Size, p.SrcPort, p.DstPort)
				if got, _, _ := app.Identify(p.Payload(frame), p.Size, p.SrcPort, p.DstPort, class, 0, app.Flow{}); got != want {
					t.Fatalf("%s has a packet of app %v: %x", kind, got, frame)
				}
			}
		}
	}
}
