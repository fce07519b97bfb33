package umtp

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"classifier/internal/testnet"
	"classifier/wire"
)

const patience = 30 * time.Second

// lan is a gateway and one host. Only unicast joins the two gateways.
type lan struct {
	t             *testing.T
	n             int
	gateway, host testnet.Link // on the LAN
	wan           testnet.Link
	*Tunnel
	stop func()
}

func twoLANs(t *testing.T) (a, b *lan) {
	t.Parallel()
	a, b = &lan{t: t, n: 1}, &lan{t: t, n: 2}
	a.wan, b.wan = testnet.Veth(testnet.New(t), testnet.New(t))
	for _, l := range []*lan{a, b} {
		l.wan.Address(address(l.n).Addr().String() + "/24")
		l.plug(testnet.New(t))
	}
	return a, b
}

func (l *lan) ip(host int) string { return fmt.Sprintf("10.0.%d.%d", l.n, host) }

func (l *lan) plug(host *testnet.Namespace) {
	l.gateway, l.host = testnet.Veth(l.wan.Namespace, host)
	l.gateway.Address(l.ip(1) + "/24")
	l.host.Address(l.ip(2)+"/24", l.ip(3)+"/24")
}

func (l *lan) config() Config {
	c := DefaultConfig()
	c.Listen, c.Peers, c.Interface = address(l.n), []netip.AddrPort{address(3 - l.n)}, l.gateway.Name
	return c
}

func (l *lan) start(change func(*Config)) {
	c := l.config()
	if change != nil {
		change(&c)
	}
	ns := l.wan.Namespace
	ns.Do(func() (err error) {
		l.Tunnel, err = Open(c, func(line string) { l.t.Log(l.n, line) })
		return err
	})
	tunnel, done := l.Tunnel, make(chan struct{})
	ctx, cancel := context.WithCancel(context.Background())
	go func() {
		defer close(done)
		defer tunnel.Close()
		ns.Do(func() error { return tunnel.Run(ctx) })
	}()
	l.stop = func() { cancel(); <-done }
	l.t.Cleanup(l.stop)
}

// waitFor waits until a series, written like "groups" or "dropped_total stranger", has a value.
func (l *lan) waitFor(series string, want float64) {
	l.t.Helper()
	registry := prometheus.NewPedanticRegistry()
	registry.MustRegister(l.Tunnel)
	values := map[string]float64{}
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
		families, err := registry.Gather()
		if err != nil {
			l.t.Fatal(err)
		}
		for _, family := range families {
			for _, m := range family.Metric {
				name := strings.TrimPrefix(family.GetName(), "classifier_umtp_")
				for _, label := range m.Label {
					if label.GetName() != "peer" {
						name += " " + label.GetValue()
					}
				}
				values[name] = m.GetCounter().GetValue() + m.GetGauge().GetValue()
			}
		}
		if got, ok := values[series]; ok && got == want {
			return
		}
	}
	l.t.Fatalf("%d: %s never became %v: %v", l.n, series, want, values)
}

func connect(master, slave *lan, ids ...Channel) {
	slave.start(nil)
	master.start(joining(ids...))
	slave.waitFor("groups", float64(len(ids)))
	master.waitFor("peer_state up", 1)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// multicast sends as an ordinary program would, with TTL 8.
func multicast(t *testing.T, link testnet.Link, source string, to netip.AddrPort, payloads ...string) {
	t.Helper()
	conn := ipv4.NewPacketConn(link.Namespace.ListenUDP(source + ":0"))
	must(t, conn.SetMulticastInterface(link.Interface()))
	must(t, conn.SetMulticastTTL(8))
	must(t, conn.SetMulticastLoopback(false))
	for _, payload := range payloads {
		_, err := conn.WriteTo([]byte(payload), nil, net.UDPAddrFromAddrPort(to))
		must(t, err)
	}
}

// receiver joins as an ordinary program would. The function that it returns
// checks the next datagrams to arrive.
func receiver(t *testing.T, link testnet.Link, id Channel) func(want ...string) {
	udp := link.Namespace.ListenUDP(id.Group.String())
	must(t, udp.SetReadBuffer(1<<20))
	conn, to := ipv4.NewPacketConn(udp), net.UDPAddrFromAddrPort(id.Group)
	if id.Source.IsValid() {
		must(t, conn.JoinSourceSpecificGroup(link.Interface(), to, &net.UDPAddr{IP: id.Source.AsSlice()}))
	} else {
		must(t, conn.JoinGroup(link.Interface(), to))
	}
	must(t, conn.SetControlMessage(ipv4.FlagTTL, true))
	return func(want ...string) {
		t.Helper()
		must(t, conn.SetReadDeadline(time.Now().Add(patience)))
		buffer := make([]byte, slotSize)
		for _, payload := range want {
			n, control, _, err := conn.ReadFrom(buffer)
			if err != nil || string(buffer[:n]) != payload || control.TTL != 7 {
				t.Fatalf("got %.20q (%d bytes), %v, %v; want %.20q (%d bytes) with TTL 7", buffer[:n], n, control, err, payload, len(payload))
			}
		}
	}
}

func TestAnySourceBothWays(t *testing.T) {
	a, b := twoLANs(t)
	connect(a, b, group)
	atA, atB, atGateway := receiver(t, a.host, group), receiver(t, b.host, group), receiver(t, a.gateway, group)
	payloads := []string{"", "x", strings.Repeat("m", 1472), strings.Repeat("L", MaxDatagram-wire.UMTPSize)}
	for i := range 30 {
		payloads = append(payloads, fmt.Sprintf("%1316d", i))
	}
	multicast(t, b.host, b.ip(2), group.Group, strings.Repeat("!", MaxDatagram-wire.UMTPSize+1))
	multicast(t, b.host, b.ip(2), group.Group, payloads...)
	atA(payloads...)
	atGateway(payloads...)
	multicast(t, a.host, a.ip(2), group.Group, "back")
	atB("back") // and nothing before it, so nothing re-entered the tunnel
	b.waitFor("dropped_total too_large", 1)
	a.waitFor("packets_total data tx", 1)
	a.stop()
	b.waitFor("groups", 0)
}

func TestSourceSpecificBothWays(t *testing.T) {
	a, b := twoLANs(t)
	from := func(ip string, port uint16) Channel {
		return Channel{netip.AddrPortFrom(netip.MustParseAddr("232.1.1.1"), port), netip.MustParseAddr(ip)}
	}
	down, up := from(b.ip(2), 6000), from(a.ip(2), 6002)
	connect(a, b, down, up)
	// The tunnel's far end is the source that receivers see (section 5).
	atA, atB := receiver(t, a.host, from(a.ip(1), 6000)), receiver(t, b.host, from(b.ip(1), 6002))
	multicast(t, b.host, b.ip(3), down.Group, "another source")
	multicast(t, b.host, b.ip(2), down.Group, "down")
	atA("down")
	multicast(t, a.host, a.ip(3), up.Group, "another source")
	multicast(t, a.host, a.ip(2), up.Group, "up")
	atB("up")
}

func TestSmallMTU(t *testing.T) {
	a, b := twoLANs(t)
	b.wan.Namespace.IP("link", "set", b.wan.Name, "mtu", "1000")
	at := a.wan.Namespace.ListenUDP(address(1).String())
	var fd int
	b.wan.Namespace.Do(func() (err error) {
		fd, err = openSocket(address(2))
		return err
	})
	defer func() { _ = unix.Close(fd) }()
	w := newWriter(fd, func(netip.AddrPort, int, unix.Errno) { t.Error("a datagram was not sent") })
	for range 3 {
		w.add(address(1), 0, make([]byte, 1316), nil)
	}
	w.flush()
	must(t, at.SetDeadline(time.Now().Add(patience)))
	for range 3 {
		if n, err := at.Read(make([]byte, 4000)); n != 1316 {
			t.Fatal(n, err)
		}
	}
}

func TestWrongCookieAndStrangerChangeNothing(t *testing.T) {
	a, b := twoLANs(t)
	b.start(nil)
	// The test plays the peer, on its address, and a stranger on the next port.
	peer, stranger := a.wan.Namespace.ListenUDP(address(1).String()), a.wan.Namespace.ListenUDP("192.0.2.1:9001")
	say := func(conn *net.UDPConn, command wire.UMTPCommand, cookie uint16, data string) {
		trailer := group.trailer(command, 7)
		trailer.SrcCookie, trailer.DstCookie = 77, cookie
		_, err := conn.WriteToUDPAddrPort(trailer.Append([]byte(data)), address(2))
		must(t, err)
	}
	hear := func(conn *net.UDPConn, command wire.UMTPCommand) (trailer wire.UMTP) {
		must(t, conn.SetDeadline(time.Now().Add(patience)))
		for buffer := make([]byte, 100); trailer.Command != command; {
			n, err := conn.Read(buffer)
			must(t, err)
			trailer, _, _ = wire.ParseUMTP(buffer[:n])
		}
		return trailer
	}
	atB := receiver(t, b.host, group)
	cookie := hear(peer, wire.UMTPProbe).SrcCookie
	for conn, cookie := range map[*net.UDPConn]uint16{peer: cookie + 1, stranger: cookie} {
		say(conn, wire.UMTPData, cookie, "forged")
		for _, command := range []wire.UMTPCommand{wire.UMTPJoinGroup, wire.UMTPTearDown, wire.UMTPProbe} {
			say(conn, command, cookie, "")
		}
	}
	hear(stranger, wire.UMTPProbeNack)
	b.waitFor("dropped_total stranger", 4)
	b.waitFor("dropped_total wrong_cookie", 4)
	b.waitFor("groups", 0)
	b.waitFor("peer_state waiting", 1)
	say(peer, wire.UMTPData, hear(peer, wire.UMTPProbeAck).SrcCookie, "real")
	atB("real")
}

func TestLoopIsTornDown(t *testing.T) {
	a, b := twoLANs(t)
	for _, l := range []*lan{a, b} { // multicast on the very link that carries the tunnel
		l.gateway = l.wan
	}
	connect(a, b, group)
	a.wan.Address("192.0.2.50/24")
	multicast(t, a.wan, "192.0.2.50", group.Group, "round and round")
	a.waitFor("peer_state torn_down", 1)
	b.waitFor("peer_state torn_down", 1)
	b.waitFor("groups", 0)
}

func TestStatusPacketFindsAHiddenLoop(t *testing.T) {
	a, b := twoLANs(t)
	a.gateway, b.gateway = testnet.Veth(a.wan.Namespace, b.wan.Namespace) // addresses that no --peer names
	a.gateway.Address("10.9.0.1/24")
	b.gateway.Address("10.9.0.2/24")
	b.start(nil)
	a.start(func(c *Config) { c.StatusGroup = netip.MustParseAddrPort("239.255.0.1:9001") })
	a.waitFor("peer_state torn_down", 1)
	b.waitFor("peer_state torn_down", 1)
}

func TestRestartsAndANewInterface(t *testing.T) {
	a, b := twoLANs(t)
	connect(a, b, group)
	b.stop()
	b.start(nil)
	b.waitFor("groups", 1)

	name, ns := b.gateway.Name, b.wan.Namespace
	ns.IP("link", "delete", name)
	b.plug(b.host.Namespace)
	ns.IP("link", "set", b.gateway.Name, "down")
	ns.IP("link", "set", b.gateway.Name, "name", name, "up")
	for deadline := time.Now().Add(patience); !strings.Contains(ns.IP("maddress", "show", name), "239.1.2.3"); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the group was not joined on the new interface")
		}
	}
	b.host.WaitForCarrier()
	atA := receiver(t, a.host, group)
	multicast(t, b.host, b.ip(2), group.Group, "again")
	atA("again")
}

func TestOpenSaysWhatIsWrong(t *testing.T) {
	a, _ := twoLANs(t)
	a.start(func(c *Config) { c.SingleInstance = true })
	other := netip.MustParseAddrPort("192.0.2.1:9001")
	for want, change := range map[string]func(*Config){
		"another tunnel":       func(c *Config) { c.Listen, c.SingleInstance = other, true },
		"another socket":       func(*Config) {},
		"address of this host": func(c *Config) { c.Listen = address(7) },
		"no interface":         func(c *Config) { c.Listen, c.Interface = other, "eth9" },
	} {
		c := a.config()
		change(&c)
		a.wan.Namespace.Do(func() error {
			if _, err := Open(c, func(string) {}); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
			return nil
		})
	}
}
