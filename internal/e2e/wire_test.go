package e2e

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"classifier/internal/testnet"
	"classifier/internal/testtool"
	"classifier/wire"
)

// hosts are two kernels whose only wire is the appliance, on two lcores.
type hosts struct {
	*appliance
	inside, outside, box *testnet.Namespace
	// The ends of the two veth pairs: the inside host's and the appliance's, and
	// then the appliance's and the outside host's.
	insideLink, lan, wan, outsideLink testnet.Link
}

// The inside and the outside host, in each family.
var families = [][2]string{{"192.0.2.1", "192.0.2.2"}, {"2001:db8::1", "2001:db8::2"}}

// connectHosts leaves the offloads as Linux sets them. Settings are more lines of the configuration.
func connectHosts(t *testing.T, rules string, settings ...string) *hosts {
	h, box := &hosts{inside: testnet.New(t), outside: testnet.New(t)}, testnet.New(t)
	box.Sysctl("net/ipv6/conf/default/disable_ipv6", "1")
	near, lan := testnet.DefaultVeth(h.inside, box)
	far, wan := testnet.DefaultVeth(h.outside, box)
	near.Address("192.0.2.1/24", "2001:db8::1/64")
	far.Address("192.0.2.2/24", "2001:db8::2/64")
	dir := folder(t, "rules.yaml", rules, "config.yaml", small+served+strings.Join(settings, "")+onLcores(t, 2)+fmt.Sprintf(`ports:
  - {name: lan, zone: inside, peer: wan, device: %s}
  - {name: wan, zone: outside, peer: lan, device: %s}`, lan.Name, wan.Name))
	h.appliance, h.insideLink = startCommand(t, dir, box.Command(binary, "run", "--config", "config.yaml")), near
	h.box, h.lan, h.wan, h.outsideLink = box, lan, wan, far
	h.transport = &http.Transport{DialContext: func(_ context.Context, network, address string) (conn net.Conn, err error) {
		box.Do(func() error { conn, err = net.Dial(network, address); return nil })
		return conn, err
	}}
	return h
}

// end is an ordinary socket, and the one that it talks to.
type end struct {
	t *testing.T
	*net.UDPConn
	peer netip.AddrPort
}

func (h *hosts) sockets(family [2]string, port uint16) (client, server end) {
	near, far := netip.AddrPortFrom(netip.MustParseAddr(family[0]), 40000+port), netip.AddrPortFrom(netip.MustParseAddr(family[1]), port)
	return end{h.t, h.inside.ListenUDP(near.String()), far}, end{h.t, h.outside.ListenUDP(far.String()), near}
}

func (e end) send(payload []byte) {
	e.t.Helper()
	_, err := e.WriteToUDPAddrPort(payload, e.peer)
	must(e.t, err)
}

func (e end) next() []byte {
	e.t.Helper()
	buf := make([]byte, 1<<16)
	must(e.t, e.SetReadDeadline(time.Now().Add(patience)))
	n, from, err := e.ReadFromUDPAddrPort(buf)
	if err != nil || from != e.peer {
		e.t.Fatalf("from %s: %v", from, err)
	}
	return buf[:n]
}

// expect reads one datagram. A flow keeps its order, so this also shows that
// what was sent before it did not arrive.
func (e end) expect(want []byte) {
	e.t.Helper()
	if got := e.next(); !bytes.Equal(got, want) {
		e.t.Fatalf("got %d bytes, %.40x, want %d, %.40x", len(got), got, len(want), want)
	}
}

func carry(from, to end, payload []byte) {
	from.t.Helper()
	from.send(payload)
	to.expect(payload)
}

// declaration reads one, with a CBOR decoder that is not the appliance's, and
// checks its keys other than the cookie.
func (e end) declaration(kind wire.SPUDDeclaration, want string) {
	e.t.Helper()
	var keys map[string]any
	s := wire.SPUD(e.next())
	if !bytes.HasPrefix(s, wire.AppendSPUD(nil, 7, wire.SPUDData, kind)) || cbor.Unmarshal(s.Map(), &keys) != nil || keys["cookie"] == nil {
		e.t.Fatalf("%x is no %s declaration", []byte(s), kind)
	}
	if delete(keys, "cookie"); keys["icmp"] != nil {
		keys["icmp"] = bytes.Contains(keys["icmp"].([]byte), onTube(wire.SPUDData))
	}
	if got := fmt.Sprint(keys); got != want {
		e.t.Fatalf("got %s, want %s", got, want)
	}
}

func onTube(command wire.SPUDCommand) []byte { return wire.AppendSPUD(nil, 7, command, wire.SPUDNone) }

func TestTwoHostsOnTwoLcores(t *testing.T) {
	testtool.Need(t, "ping")
	h := connectHosts(t, firewall+"spud: {inactivity_timer: false}")
	for _, family := range families {
		h.inside.Run("ping", "-c1", "-w60", "-s3000", family[1])
		checkTCP(t, h, net.JoinHostPort(family[1], "80"))

		client, server := h.sockets(family, 443)
		carry(client, server, wire.AppendPLUSInitiator(nil, 0x123456, 0))
		for _, size := range []int{0, 8000} {
			body := bytes.Repeat([]byte("x"), size)
			server.send(append(wire.AppendPLUSResponder(nil, wire.Indicator(0x123457), 0), body...))
			carry(server, client, append(wire.AppendPLUSResponder(nil, wire.Indicator(0x123456), 0), body...))
		}

		server.send(onTube(wire.SPUDOpen))
		carry(server, client, wire.AppendPLUSResponder(nil, wire.Indicator(0x123456), 1))
		carry(client, server, onTube(wire.SPUDOpen))
		carry(server, client, onTube(wire.SPUDAck))
		carry(server, client, onTube(wire.SPUDData))
		carry(client, server, onTube(wire.SPUDClose))
		server.send(onTube(wire.SPUDData))
		carry(server, client, wire.AppendPLUSResponder(nil, wire.Indicator(0x123456), 2))
	}
	h.inside.IP("link", "set", h.insideLink.Name, "down")
	eventually(t, "the link change", func() bool { return strings.Contains(h.log(), `msg="link changed" port=lan link_up=false`) })
	// In each family: one small forgery, one of six pieces, and two stray SPUD packets.
	if log := h.stop(); logged(log, "dropped.rule") != 2*(1+6+2) {
		t.Error(log)
	}
}

func TestAFrameOverTheMTUTakesNoOthersWithIt(t *testing.T) {
	h := connectHosts(t, passAll)
	client, server := h.sockets(families[0], 7)
	carry(client, server, []byte("so that ARP is done"))
	h.box.IP("link", "set", h.wan.Name, "mtu", "1280")
	for i := range 40 {
		client.send(make([]byte, 1400))
		client.send([]byte{byte(i)})
	}
	for i := range 40 {
		server.expect([]byte{byte(i)})
	}
	if log := h.stop(); logged(log, "dropped.tx-refused") != 40 || !strings.Contains(log, "ip link set "+h.wan.Name+" mtu 1428") {
		t.Error(log)
	}
}

func checkTCP(t *testing.T, h *hosts, address string) {
	var listener net.Listener
	var conn net.Conn
	h.outside.Do(func() (err error) { listener, err = net.Listen("tcp", address); return err })
	defer func() { _ = listener.Close() }()
	h.inside.Do(func() (err error) { conn, err = net.DialTimeout("tcp", address, patience); return err })
	sent := bytes.Repeat([]byte("0123456789"), 400_000)
	go func() {
		_, _ = conn.Write(sent)
		_ = conn.Close()
	}()
	accepted, err := listener.Accept()
	must(t, err)
	defer func() { _ = accepted.Close() }()
	must(t, accepted.SetDeadline(time.Now().Add(patience)))
	if got, err := io.ReadAll(accepted); err != nil || !bytes.Equal(got, sent) {
		t.Fatalf("TCP carried %d bytes: %v", len(got), err)
	}
}

const pathElement = `version: 1
default: pass
plus: {reset_hints: true}
spud: {rates: true, ecn: true, icmp: true, mtu: 1400, latency: 2ms, ttl: 5, description: box, version: v1,
  ipaddr: 203.0.113.1, url: "https://example.net/", warning: careful}
rules:
  - {match: {dst_port: 666}, action: reject, warning: barred}
  - {match: {from: inside}, action: pass, police: {packets_per_second: 5000, bytes_per_second: 1000000}}
`

func TestSocketsReceiveEveryDeclaration(t *testing.T) {
	const from = "ipaddr:[203 0 113 1]"
	const about = "map[description:box inactivity-timer:120000000 " + from + " latency:2000 %smtu:1400 ttl:5 url:https://example.net/ version:v1 warning:map[*:careful]]"
	h := connectHosts(t, pathElement)
	for i, family := range families {
		client, server := h.sockets(family, 1402)
		carry(client, server, onTube(wire.SPUDOpen))
		carry(server, client, onTube(wire.SPUDAck))
		client.declaration(wire.SPUDPath, fmt.Sprintf(about, "max-byte-rate:1000000 max-packet-rate:5000 "))
		server.declaration(wire.SPUDPath, fmt.Sprintf(about, ""))

		const congested = 3
		if i == 0 {
			must(t, ipv4.NewConn(server).SetTOS(congested))
		} else {
			must(t, ipv6.NewConn(server).SetTrafficClass(congested))
		}
		carry(server, client, onTube(wire.SPUDData))
		server.declaration(wire.SPUDPath, "map[ecn:true "+from+"]")

		must(t, server.Close())
		client.send(onTube(wire.SPUDData))
		client.declaration(wire.SPUDPath, "map[icmp:true "+[]string{"icmp-code:3 icmp-type:3 ", "icmp-code:4 icmp-type:1 "}[i]+from+"]")

		client, _ = h.sockets(family, 666)
		client.send(onTube(wire.SPUDOpen))
		client.declaration(wire.SPUDPath, "map["+from+" warning:map[*:barred]]")
		client.send(wire.AppendPLUSInitiator(nil, 1, 0))
		client.expect(wire.AppendPLUSResponder(nil, wire.Indicator(1), wire.PLUSReset))

		var conn net.Conn
		h.inside.Do(func() (err error) { conn, err = net.Dial("udp", client.peer.String()); return err })
		_, _ = conn.Write([]byte("hello"))
		must(t, conn.SetDeadline(time.Now().Add(patience)))
		if _, err := conn.Read(make([]byte, 1)); err == nil || !strings.Contains(err.Error(), []string{"no route to host", "permission denied"}[i]) {
			t.Errorf("the kernel does not take the ICMP error: %v", err)
		}
		must(t, conn.Close())
	}
	h.stop()
}

func TestSocketsReceiveReflectionsAndHints(t *testing.T) {
	h := connectHosts(t, firewall+"spud: {reflect: true}\nplus: {reset_hints: true}\ntimeouts: {confirmed: 3s}")
	client, server := h.sockets(families[1], 1402)
	carry(client, server, onTube(wire.SPUDOpen))
	carry(server, client, onTube(wire.SPUDAck))
	client.declaration(wire.SPUDReflection, "map[inactivity-timer:3000000]")
	client.declaration(wire.SPUDPath, "map[inactivity-timer:3000000]")

	carry(client, server, wire.AppendPLUSInitiator(nil, 1, 0))
	carry(server, client, wire.AppendPLUSResponder(nil, wire.Indicator(1), 0))
	client.expect(wire.AppendPLUSResponder(nil, wire.Indicator(1), wire.PLUSReset))
	server.expect(wire.AppendPLUSInitiator(nil, 1, wire.PLUSReset))
	h.stop()
}

func TestTsharkFindsGeneratedChecksumsGood(t *testing.T) {
	tshark := testtool.Need(t, "tshark")
	dir := folder(t, "rules.yaml", pathElement+"timeouts: {confirmed: 1s}", "config.yaml", small+served+loopPort(throughPcap))
	var frames [][]byte
	for _, family := range families {
		client, server, barred := net.JoinHostPort(family[0], "5000"), net.JoinHostPort(family[1], "1402"), net.JoinHostPort(family[1], "666")
		data := datagramFrame(client, server, onTube(wire.SPUDData))
		marked := bytes.Clone(data)
		if marked[14] == 0x45 {
			marked[15], marked[25] = 3, marked[25]-3
		} else {
			marked[15] = 0x30
		}
		frames = append(frames, datagramFrame(client, server, onTube(wire.SPUDOpen)), datagramFrame(server, client, onTube(wire.SPUDAck)), marked,
			wire.AppendProhibited(bytes.Clone(data[:14]), netip.MustParseAddr(family[1]), netip.MustParseAddr(family[0]), data[14:]),
			datagramFrame(client, server, wire.AppendPLUSInitiator(nil, 1, 0)), datagramFrame(server, client, wire.AppendPLUSResponder(nil, wire.Indicator(1), 0)),
			datagramFrame(client, barred, onTube(wire.SPUDOpen)), datagramFrame(client, barred, wire.AppendPLUSInitiator(nil, 1, 0)),
			datagramFrame(client, barred, []byte("odd")))
	}
	writeFrames(t, dir+"/in.pcap", frames)
	a := start(t, dir)
	eventually(t, "the hints", func() bool { return a.status().Counters.Generated["reset-hint"] == 4 })
	log := a.stop()
	out, err := exec.Command(tshark, "-r", dir+"/out.pcap", "-o", "ip.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE", "-T", "fields",
		"-e", "ip.checksum.status", "-e", "udp.checksum.status", "-e", "icmp.checksum.status", "-e", "icmpv6.checksum.status").Output()
	must(t, err)
	// In each family: four declarations, two hints and three rejections. Good is 1.
	lines := strings.Split(strings.TrimSuffix(string(out), "\n"), "\n")
	if logged(log, "generated") != 18 || len(lines) != 30 || strings.ContainsAny(string(out), "0234") || slices.Contains(lines, "\t\t\t") {
		t.Errorf("%s\n%s", out, log)
	}
}
