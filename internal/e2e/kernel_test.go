package e2e

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"classifier/internal/testnet"
	"classifier/internal/testtool"
)

// get asks the appliance, which listens inside its namespace.
func (h *hosts) get(path string) (status int, reply string) {
	h.t.Helper()
	var conn net.Conn
	h.box.Do(func() (err error) { conn, err = net.Dial("tcp", strings.TrimPrefix(h.url, "http://")); return err })
	defer func() { _ = conn.Close() }()
	must(h.t, conn.SetDeadline(time.Now().Add(patience)))
	_, err := fmt.Fprintf(conn, "GET %s HTTP/1.0\r\nHost: 127.0.0.1\r\n\r\n", path)
	must(h.t, err)
	response, err := io.ReadAll(conn)
	must(h.t, err)
	_, err = fmt.Sscanf(string(response), "HTTP/1.0 %d", &status)
	must(h.t, err)
	return status, string(response)
}

func checkSegmentedUDP(t *testing.T, h *hosts, family [2]string) {
	const segment, count = 1200, 40
	client, server := h.sockets(family, 4433)
	carry(client, server, []byte("so that the neighbours are known"))
	raw, err := client.SyscallConn()
	must(t, err)
	must(t, raw.Control(func(fd uintptr) { must(t, unix.SetsockoptInt(int(fd), unix.SOL_UDP, unix.UDP_SEGMENT, segment)) }))
	var all []byte
	for i := range count {
		all = append(all, bytes.Repeat([]byte{'a' + byte(i)}, segment)...)
	}
	all = append(all, "and a short one"...)
	client.send(all)
	for datagram := range slices.Chunk(all, segment) {
		server.expect(datagram)
	}
}

func checkDNS(t *testing.T, h *hosts) {
	server := h.outside.Command(testtool.Need(t, "dnsmasq"), "--keep-in-foreground", "--conf-file=/dev/null", "--pid-file=", "--no-resolv", "--no-hosts",
		"--host-record=www.example.test,198.51.100.7")
	must(t, server.Start())
	defer func() {
		_ = server.Process.Kill()
		_ = server.Wait()
	}()
	for _, family := range families {
		resolver := net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (conn net.Conn, err error) {
			h.inside.Do(func() error { conn, err = net.Dial("udp", net.JoinHostPort(family[1], "53")); return nil })
			return conn, err
		}}
		eventually(t, "an answer", func() bool {
			found, _ := resolver.LookupIP(t.Context(), "ip4", "www.example.test.")
			return fmt.Sprint(found) == "[198.51.100.7]"
		})
	}
}

func TestHostsWithDefaultOffloads(t *testing.T) {
	h := connectHosts(t, firewall+"checksums: drop\n")
	if offloads := h.inside.Run("ethtool", "-k", h.insideLink.Name); !strings.Contains(offloads, "tx-checksumming: on") {
		t.Fatalf("this kernel's veth does not offload, so the test would show nothing:\n%s", offloads)
	}
	checkDNS(t, h)
	for _, family := range families {
		checkTCP(t, h, net.JoinHostPort(family[1], "80"))
		checkSegmentedUDP(t, h, family)
	}
	// The same again, with frames that the appliance's own kernel has merged.
	h.inside.Run("ethtool", "-K", h.insideLink.Name, "tso", "off")
	h.box.Run("ethtool", "-K", h.lan.Name, "gro", "on")
	checkTCP(t, h, "192.0.2.2:81")
	checkNothingWasLost(t, h)
}

func checkNothingWasLost(t *testing.T, h *hosts) {
	t.Helper()
	// TCP would mend a loss, but not without the other host counting what was wrong.
	for _, host := range []*testnet.Namespace{h.inside, h.outside} {
		if counters := host.Run("nstat", "-as", "*CsumErrors", "*InHdrErrors", "*InTruncatedPkts"); strings.Count(counters, "\n") > 1 {
			t.Errorf("a host got damaged packets:\n%s", counters)
		}
	}
	if log := h.stop(); logged(log, "dropped") != 0 || strings.Contains(log, "cannot be undone") {
		t.Error(log)
	}
}

func TestOffloadsInsideATunnel(t *testing.T) {
	h := connectHosts(t, passAll+"checksums: drop\n")
	for i, tunnel := range []struct{ name, checksum string }{{"over4", "noudpcsum"}, {"over6", "noudp6zerocsumtx"}} {
		inner := [2]string{fmt.Sprintf("2001:db8:%d::1", i+1), fmt.Sprintf("2001:db8:%d::2", i+1)}
		if i == 1 {
			inner = [2]string{"198.51.100.1", "198.51.100.2"}
		}
		for end, link := range []testnet.Link{h.insideLink, h.outsideLink} {
			link.Namespace.IP("link", "add", tunnel.name, "type", "vxlan", "id", fmt.Sprint(i+1), "dstport", fmt.Sprint(4789+i), "dev", link.Name,
				"remote", families[i][1-end], tunnel.checksum)
			testnet.Link{Name: tunnel.name, Namespace: link.Namespace}.Address(inner[end] + []string{"/64", "/24"}[i])
			link.Namespace.IP("link", "set", tunnel.name, "up")
		}
		checkTCP(t, h, net.JoinHostPort(inner[1], "80"))
		checkSegmentedUDP(t, h, inner)
	}
	checkNothingWasLost(t, h)
}

// openTap makes a tap, as a virtual machine's, whose frames come with virtio headers.
func openTap(t *testing.T, box *testnet.Namespace, name string) (tap *os.File) {
	box.Do(func() error {
		fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC, 0)
		if err != nil {
			return err
		}
		tap = os.NewFile(uintptr(fd), name)
		request, _ := unix.NewIfreq(name)
		request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI | unix.IFF_VNET_HDR)
		return unix.IoctlIfreq(fd, unix.TUNSETIFF, request)
	})
	t.Cleanup(func() { _ = tap.Close() })
	box.IP("link", "set", name, "up")
	return tap
}

func TestTagsAndLargeFramesArriveAsTheyWereSent(t *testing.T) {
	box := testnet.New(t)
	tap := openTap(t, box, "vm0")
	dir := folder(t, "rules.yaml", passAll, "config.yaml", small+`ports:
  - {name: lan, peer: wan, device: vm0}
  - {name: wan, peer: lan, device: "net_pcap0,tx_pcap=out.pcap"}`)
	a := startCommand(t, dir, box.Command(binary, "run", "--config", "config.yaml"))
	send := func(header [10]byte, frame []byte) {
		_, err := tap.Write(append(header[:], frame...))
		must(t, err)
	}
	frame := func(size int, tags ...byte) []byte {
		return slices.Insert(datagramFrame("192.0.2.1:1", "192.0.2.2:2", bytes.Repeat([]byte{7}, size)), 12, tags...)
	}
	want := [][]byte{frame(30), frame(30, 0x81, 0, 0, 0), frame(1472, 0x88, 0xa8, 0xb0, 5, 0x81, 0, 0, 6), frame(8972, 0x81, 0, 0, 9)}
	for _, f := range want {
		send([10]byte{}, f)
	}
	// The kernel cannot describe UDP fragmentation offload to a packet socket. That
	// loses this frame, and must not stop the port.
	const needsChecksum, udpFragments = 1, 3
	send([10]byte{needsChecksum, udpFragments, 42, 0, 200, 0, 34, 0, 6, 0}, frame(1000))
	want = append(want, frame(31))
	send([10]byte{}, frame(31))
	eventually(t, "the log line", func() bool { return strings.Contains(a.log(), "cannot be undone") })
	a.stop()
	if got := readFrames(t, dir+"/out.pcap"); !slices.EqualFunc(got, want, bytes.Equal) {
		t.Errorf("got  %.60x\nwant %.60x", got, want)
	}
}

func (h *hosts) awaitHealth(want int, reason string) {
	h.t.Helper()
	eventually(h.t, fmt.Sprint("the health ", want, " ", reason), func() bool {
		status, reply := h.get("/healthz")
		return status == want && strings.Contains(reply, reason)
	})
}

func TestAnInterfaceThatIsMadeAgainIsReopenedWithItsFlows(t *testing.T) {
	h := connectHosts(t, firewall)
	client, server := h.sockets(families[0], 7)
	carry(client, server, []byte("out"))
	carry(server, client, []byte("and back"))
	mac := h.outsideLink.Interface().HardwareAddr.String()

	h.box.IP("link", "set", h.wan.Name, "down")
	h.awaitHealth(http.StatusServiceUnavailable, "is down")
	h.box.IP("link", "delete", h.wan.Name)
	h.awaitHealth(http.StatusServiceUnavailable, "port wan: the interface "+h.wan.Name+" was removed")
	testnet.Join(h.outsideLink, h.wan)
	h.outside.IP("link", "set", h.outsideLink.Name, "address", mac)
	h.outsideLink.Address("192.0.2.2/24")
	h.awaitHealth(http.StatusOK, "")

	carry(server, client, []byte("this passes only as a reply"))
	if _, metrics := h.get("/metrics"); !strings.Contains(metrics, `classifier_port_reopened_total{port="wan"} 1`) {
		t.Error(metrics)
	}
	h.checkSecondApplianceIsRefused(h.wan.Name)
	h.stop()
}

func (h *hosts) checkSecondApplianceIsRefused(device string) {
	h.t.Helper()
	ctx, cancel := context.WithTimeout(h.t.Context(), patience)
	defer cancel()
	second := h.box.Command(binary, "run", "--config", "config.yaml")
	second.Dir = folder(h.t, "rules.yaml", passAll, "config.yaml", small+loopPort(device))
	var out bytes.Buffer
	second.Stderr = &out
	must(h.t, second.Start())
	defer context.AfterFunc(ctx, func() { _ = second.Process.Kill() })()
	if _ = second.Wait(); second.ProcessState.ExitCode() != 1 || !strings.Contains(out.String(), fmt.Sprintf("another appliance (process %d) already drives it", h.cmd.Process.Pid)) {
		h.t.Errorf("a second appliance on %s: %s: %s", device, second.ProcessState, &out)
	}
}

func TestASecondApplianceIsRefused(t *testing.T) {
	h := connectHosts(t, passAll)
	h.box.IP("link", "property", "add", "dev", h.lan.Name, "altname", "uplink")
	for _, device := range []string{h.lan.Name, "uplink", "net_af_packet0,iface=" + h.wan.Name, "net_pcap0,rx_iface_in=" + h.wan.Name} {
		h.checkSecondApplianceIsRefused(device)
	}
	h.stop()
}

func TestALostLinkTakesItsPeersDown(t *testing.T) {
	h := connectHosts(t, firewall, "link_follows_peer: true\n")
	client, server := h.sockets(families[0], 7)
	carry(client, server, []byte("out"))
	noCarrier := func(l testnet.Link) func() bool {
		return func() bool { return strings.Contains(l.Namespace.IP("link", "show", l.Name), "NO-CARRIER") }
	}
	for _, ends := range [][2]testnet.Link{{h.insideLink, h.outsideLink}, {h.outsideLink, h.insideLink}} {
		lost, other := ends[0], ends[1]
		lost.Namespace.IP("link", "set", lost.Name, "down")
		eventually(t, "the other host to lose its link", noCarrier(other))
		h.awaitHealth(http.StatusOK, "")
		lost.Namespace.IP("link", "set", lost.Name, "up")
		other.WaitForCarrier()
		eventually(t, "both links", func() bool {
			_, metrics := h.get("/metrics")
			return strings.Contains(metrics, `link_up{port="lan"} 1`) && strings.Contains(metrics, `link_up{port="wan"} 1`)
		})
		carry(server, client, []byte("back"))
	}

	// A stop gives the interface back as it was.
	h.inside.IP("link", "set", h.insideLink.Name, "down")
	eventually(t, "the other host to lose its link", noCarrier(h.outsideLink))
	h.stop()
	h.outsideLink.WaitForCarrier()
}

// Unlike `ip netns exec`, nsenter leaves /sys showing the namespace that it came from.
func TestDoctorSeesTheInterfacesOfItsOwnNamespace(t *testing.T) {
	box := testnet.New(t)
	free, bridged := testnet.Veth(box, box)
	box.IP("link", "add", "br0", "type", "bridge")
	box.IP("link", "set", bridged.Name, "master", "br0")
	box.IP("link", "property", "add", "dev", free.Name, "altname", "uplink")
	dir := folder(t, "config.yaml", small+fmt.Sprintf("ports: [{name: a, device: uplink}, {name: b, device: %s}]", bridged.Name))
	out, err := exec.Command(testtool.Need(t, "nsenter"), "--net=/var/run/netns/"+box.Name, binary, "doctor", "--config", dir+"/config.yaml").Output()
	if err != nil || !strings.Contains(string(out), "uplink is up") || !strings.Contains(string(out), bridged.Name+" belongs to br0") {
		t.Errorf("%v:\n%s", err, out)
	}
}
