package umtp

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"classifier/wire"
)

// The exchange of section 8, with the cookies of its DATA line as section 7 has them.
func TestSection8(t *testing.T) {
	w := newWorld(t)
	b := w.start(2, []int{1}, nil, 1442, 4913)
	w.seen = nil // B's own PROBE found nobody
	a := w.start(1, []int{2}, func(c *Config) { joining(group)(c); c.TTL = 15 }, 914, 2207)
	b.hear(group.Group, sender, unknownTTL, "hi")
	var got []string
	for _, p := range w.seen {
		got = append(got, fmt.Sprintf("%s %x", p.from.Addr(), p.payload))
	}
	want := []string{
		"192.0.2.1 0392" + "089f" + "00000000" + "0000" + "00" + "05",          // PROBE(914,2207)
		"192.0.2.2 05a2" + "0392" + "00000000" + "0000" + "00" + "06",          // PROBE_ACK(1442,914)
		"192.0.2.1 0392" + "05a2" + "ef010203" + "138c" + "0f" + "02",          // JOIN_GROUP(g,t,914,1442)
		"192.0.2.2 6869" + "05a2" + "0392" + "ef010203" + "138c" + "0e" + "01", // DATA(g,t-1,1442,914)
	}
	if !slices.Equal(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
	if a.peers[0].remoteCookie != 1442 || b.peers[0].remoteCookie != 914 || !a.isMaster(group) || b.isMaster(group) {
		t.Error("the final state is not the draft's")
	}
	a.expect("239.1.2.3:5004 ttl 14 hi")
}

func pair(t *testing.T, master, slave func(*Config)) (w *world, a, b *site) {
	w = newWorld(t)
	b = w.start(2, []int{1}, slave)
	return w, w.start(1, []int{2}, master), b
}

func TestJoinsRepeatAndTimeOut(t *testing.T) {
	w, a, b := pair(t, joining(group), nil)
	w.seen = nil
	w.pass(150 * time.Second)
	if n := w.count(wire.UMTPJoinGroup); n != 10 {
		t.Errorf("%d joins in 150 s", n)
	}
	delete(w.sites, a.config.Listen)
	w.pass(59 * time.Second)
	b.expectJoined(1)
	w.pass(time.Second)
	b.expectJoined(0)
	if b.peers[0].state != peerWaiting {
		t.Error("a silent peer is still up")
	}
}

func TestStopLeaves(t *testing.T) {
	rtp := Join{Channel{netip.MustParseAddrPort("232.1.1.1:6000"), sender.Addr()}, true}
	w, a, b := pair(t, func(c *Config) { c.Joins = []Join{{Channel: group}, rtp} }, nil)
	b.expectJoined(3)
	b.hear(netip.MustParseAddrPort("232.1.1.1:6001"), sender, 9, "rtcp")
	a.expect("232.1.1.1:6001 ttl 8 rtcp")
	a.stop()
	w.settle()
	a.expectJoined(0)
	b.expectJoined(0)
	if p := b.peers[0]; p.received[wire.UMTPJoinRTPGroup].Load() != 1 || p.received[wire.UMTPLeaveRTPGroup].Load() == 0 {
		t.Error("the pair did not use the RTP commands")
	}
}

func TestRestartNeedsNoTimer(t *testing.T) {
	w, a, _ := pair(t, joining(group), nil)
	b := w.start(2, []int{1}, nil)
	b.hear(group.Group, sender, 5, "new slave")
	a.expect("239.1.2.3:5004 ttl 4 new slave")
	a = w.start(1, []int{2}, joining(group))
	b.hear(group.Group, sender, 5, "new master")
	a.expect("239.1.2.3:5004 ttl 4 new master")
}

func TestRecoversFromAnOutage(t *testing.T) {
	w, a, b := pair(t, joining(group), nil)
	delete(w.sites, address(2))
	w.pass(2 * time.Minute)
	a.hear(group.Group, sender, 5, "to nobody")
	a.expectDropped(dropPeerDown, 1)
	w.sites[address(2)] = b
	w.pass(joinInterval)
	a.hear(group.Group, sender, 5, "back")
	b.expect("239.1.2.3:5004 ttl 4 back")
}

func TestRotationLosesNothing(t *testing.T) {
	rotate := func(c *Config) { c.RotateCookies = 10 * time.Second }
	w, a, b := pair(t, func(c *Config) { rotate(c); joining(group)(c) }, rotate)
	first := a.peers[0].localCookie
	for range 100 {
		w.now = w.now.Add(time.Second)
		a.tick(w.now)
		b.tick(w.now) // the announcements cross the data
		b.hear(group.Group, sender, 2, "x")
		a.expect("239.1.2.3:5004 ttl 1 x")
	}
	if a.peers[0].accepts(w.now, first) {
		t.Error("the first cookie is still good")
	}
}

func TestFanOut(t *testing.T) {
	w := newWorld(t)
	hub := w.start(1, []int{2, 3, 4}, func(c *Config) { c.MaxTTL = 4 })
	a, b, idle := w.start(2, []int{1}, joining(group)), w.start(3, []int{1}, joining(group)), w.start(4, []int{1}, nil)
	a.hear(group.Group, sender, 10, "x")
	a.expect()
	hub.expect("239.1.2.3:5004 ttl 4 x")
	b.expect("239.1.2.3:5004 ttl 8 x")
	a.hear(group.Group, sender, 1, "last hop")
	a.hear(group.Group, sender, 0, "host only")
	hub.expect("239.1.2.3:5004 ttl 0 last hop")
	b.expect()

	a.stop()
	w.settle()
	hub.hear(group.Group, sender, 3, "after a left")
	hub.hear(group.Group, hub.own, 3, "its own")
	a.expect()
	b.expect("239.1.2.3:5004 ttl 2 after a left")
	idle.expect()
}

func TestSourceSpecificGivesOneCopy(t *testing.T) {
	w := newWorld(t)
	hub := w.start(1, []int{2, 3, 4}, nil)
	one, all, both := w.start(2, []int{1}, joining(narrow)), w.start(3, []int{1}, joining(group)), w.start(4, []int{1}, joining(group, narrow))
	hub.hear(group.Group, sender, 5, "s")
	hub.hear(group.Group, netip.MustParseAddrPort("10.8.8.8:1"), 5, "other")
	one.expect("239.1.2.3:5004 ttl 4 s")
	all.expect("239.1.2.3:5004 ttl 4 s", "239.1.2.3:5004 ttl 4 other")
	both.expect("239.1.2.3:5004 ttl 4 s", "239.1.2.3:5004 ttl 4 other")
	one.hear(group.Group, sender, 5, "up")
	all.expect("239.1.2.3:5004 ttl 3 up")
	both.expect("239.1.2.3:5004 ttl 3 up")
}

func TestStrangersAndWrongCookies(t *testing.T) {
	w, _, b := pair(t, nil, nil)
	p := b.peers[0]
	cookie := p.remoteCookie
	for range 20 {
		for command := wire.UMTPData; command <= wire.UMTPLeaveRTPGroup; command++ {
			trailer := group.trailer(command, 7)
			trailer.SrcCookie, trailer.DstCookie = 0x1234, p.localCookie
			b.fromTunnel(w.now, address(9), trailer.Append(nil))
			trailer.DstCookie++
			b.fromTunnel(w.now, address(1), trailer.Append(nil))
		}
	}
	answers := map[string]int{}
	for _, a := range w.flying {
		answers[fmt.Sprintf("%s %x", a.to, a.payload)]++
	}
	nack := fmt.Sprintf("%s %04x1234ef010203138c0707", address(9), p.localCookie)
	ack := fmt.Sprintf("%s %04x1234ef010203138c0706", address(1), p.localCookie)
	if len(answers) != 2 || answers[nack] != 10 || answers[ack] == 0 || answers[ack] > answerRate {
		t.Errorf("answered %v", answers)
	}
	if p.state != peerUp || p.remoteCookie != cookie {
		t.Error("the peer changed")
	}
	b.expect()
	b.expectJoined(0)
	b.expectDropped(dropStranger, 180)
}

func TestRefusalIsLogged(t *testing.T) {
	w := newWorld(t)
	w.start(2, []int{3}, nil)
	a := w.start(1, []int{2}, nil)
	w.pass(time.Minute)
	if a.peers[0].state != peerRefusing || len(a.lines) != 1 {
		t.Errorf("logged %q", a.lines)
	}
}

func TestGroupsThatPeersMayUse(t *testing.T) {
	for _, c := range []struct {
		allow, to string
		want      bool
	}{
		{"", "239.1.2.3:5004", true},
		{"", "10.0.0.1:22", false},
		{"0.0.0.0/0", "255.255.255.255:67", false},
		{"", "239.1.2.3:0", false},
		{"", "224.0.0.9:520", false},
		{"224.0.0.0/4", "224.0.0.9:520", false},
		{"224.0.0.251/32", "224.0.0.251:5353", true},
		{"239.1.0.0/16", "239.1.2.3:5004", true},
		{"239.1.0.0/16", "239.2.2.3:5004", false},
	} {
		_, a, b := pair(t, nil, func(config *Config) {
			if c.allow != "" {
				config.AllowGroups = []netip.Prefix{netip.MustParsePrefix(c.allow)}
			}
		})
		id := Channel{Group: netip.MustParseAddrPort(c.to)}
		a.order(2, "x", id.trailer(wire.UMTPData, 1))
		a.order(2, "", id.trailer(wire.UMTPJoinGroup, 1))
		if b.joined[id] != c.want || (len(b.multicasted) == 1) != c.want {
			t.Errorf("%+v: joined %v, multicast %q", c, b.joined, b.multicasted)
		}
	}
}

func TestGroupLimit(t *testing.T) {
	_, a, b := pair(t, joining(group), func(c *Config) { c.MaxGroups = 2 })
	port := func(n uint16) Channel { return Channel{Group: netip.AddrPortFrom(group.Group.Addr(), n)} }
	a.order(2, "", port(6000).trailer(wire.UMTPJoinRTPGroup, 1))
	a.order(2, "", port(65535).trailer(wire.UMTPJoinRTPGroup, 1))
	b.joinError = errors.New("no memory")
	a.order(2, "", port(6000).trailer(wire.UMTPJoinGroup, 1))
	b.expectJoined(1)
	b.joinError = nil
	for _, n := range []uint16{6000, 6000, 6002} {
		a.order(2, "", port(n).trailer(wire.UMTPJoinGroup, 1))
	}
	b.expectJoined(2)
	b.expectDropped(dropGroupLimit, 2)
	b.expectDropped(dropGroupRefused, 1)
	b.expectDropped(dropJoinFailed, 1)
}

func TestTooLargeIsNeverCut(t *testing.T) {
	for id, trailer := range map[Channel]int{group: 12, narrow: 16} {
		_, a, b := pair(t, joining(id), nil)
		fits := strings.Repeat("x", MaxDatagram-trailer)
		b.hear(group.Group, sender, 2, fits)
		b.hear(group.Group, sender, 2, fits+"x")
		a.expect("239.1.2.3:5004 ttl 1 " + fits)
		b.expectDropped(dropTooLarge, 1)
	}
}

func TestPeersMulticastTearsDown(t *testing.T) {
	for retry, want := range map[time.Duration]int{0: 0, time.Minute: 1} {
		set := func(c *Config) { c.RetryAfter = retry }
		w, a, b := pair(t, func(c *Config) { set(c); joining(group)(c) }, set)
		for range 2 {
			a.hear(group.Group, netip.AddrPortFrom(address(2).Addr(), 777), 5, "x")
		}
		if n := w.count(wire.UMTPTearDown); n != 1 {
			t.Errorf("%d TEAR_DOWNs", n)
		}
		w.pass(59 * time.Second)
		if len(w.seen) > 0 || a.peers[0].state != peerTornDown || b.peers[0].state != peerTornDown {
			t.Errorf("the tunnel lives: %v", w.seen)
		}
		b.expect()
		b.expectJoined(0)
		w.pass(5 * time.Second)
		b.expectJoined(want)
	}
}

func TestStatusPackets(t *testing.T) {
	status := func(c *Config) { c.StatusGroup = netip.MustParseAddrPort("239.255.0.1:9001") }
	for name, c := range map[string]struct {
		peers [3][]int
		lan   bool // joins 3 to 1 by multicast
		loop  bool
	}{
		"chain":            {[3][]int{{2}, {1, 3}, {2}}, false, false},
		"triangle":         {[3][]int{{2, 3}, {1, 3}, {1, 2}}, false, true},
		"chain with a LAN": {[3][]int{{2}, {1, 3}, {2}}, true, true},
	} {
		w := newWorld(t)
		first, _, last := w.start(1, c.peers[0], status), w.start(2, c.peers[1], status), w.start(3, c.peers[2], status)
		if c.lan {
			last.onMulticast = func(ttl uint8, data []byte) {
				first.fromGroup(w.now, Channel{Group: first.config.StatusGroup}, last.own, int(ttl), data)
			}
		}
		w.pass(2 * statusInterval)
		if got := w.count(wire.UMTPTearDown) > 0; got != c.loop {
			t.Errorf("%s: torn down is %v", name, got)
		}
	}
}

// FuzzFromTunnel lets a peer that knows the cookie say anything, 18 bytes at a time.
func FuzzFromTunnel(f *testing.F) {
	for command := wire.UMTPData; command <= wire.UMTPLeaveRTPGroup; command++ {
		f.Add(group.trailer(command, 3).Append(narrow.trailer(wire.UMTPJoinRTPGroup, 3).Append([]byte{16, 0})))
	}
	f.Fuzz(func(t *testing.T, script []byte) {
		w, _, b := pair(t, joining(group), func(c *Config) { c.MaxGroups = 4 })
		b.fromTunnel(w.now, address(1), script)
		for script = slices.Clone(script[:min(len(script), 600)]); len(script) >= 18; script = script[18:] {
			payload := script[2+script[0]%5 : 18]
			cookie := b.peers[0].localCookie
			payload[len(payload)-10], payload[len(payload)-9] = byte(cookie>>8), byte(cookie)
			b.fromTunnel(w.now, address(1), payload)
			w.pass(time.Duration(script[1]%32) * time.Second)
			if b.expectJoined(len(b.peers[0].joined)); len(b.joined) > 4 {
				t.Fatalf("joined %v", b.joined)
			}
		}
		for _, line := range b.multicasted {
			if to, _, _ := strings.Cut(line, " "); !netip.MustParseAddrPort(to).Addr().IsMulticast() {
				t.Errorf("sent to %s", to)
			}
		}
	})
}
