package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"classifier/internal/testnet"
)

// These drivers undo no offloads, so the hosts have theirs off.
func TestDPDKsOwnDriversForKernelInterfaces(t *testing.T) {
	for _, device := range []string{"net_af_packet%d,iface=%s", "net_af_xdp%d,iface=%s", "net_pcap%d,rx_iface_in=%s,tx_iface=%[2]s"} {
		t.Run(device[:strings.Index(device, "%")], func(t *testing.T) {
			h := &hosts{inside: testnet.New(t), outside: testnet.New(t), box: testnet.New(t)}
			h.insideLink, h.lan = testnet.Veth(h.inside, h.box)
			h.outsideLink, h.wan = testnet.Veth(h.outside, h.box)
			h.insideLink.Address("192.0.2.1/24")
			h.outsideLink.Address("192.0.2.2/24")
			dir := folder(t, "rules.yaml", passAll, "config.yaml", small+served+fmt.Sprintf(`ports:
  - {name: lan, peer: wan, device: %q}
  - {name: wan, peer: lan, device: %q}`, fmt.Sprintf(device, 0, h.lan.Name), fmt.Sprintf(device, 1, h.wan.Name)))
			h.appliance = startCommand(t, dir, h.box.Command(binary, "run", "--config", "config.yaml"))
			client, server := h.sockets(families[0], 7)
			carry(client, server, make([]byte, 1472))

			// They do not notice by themselves that their interface has gone.
			mac := h.outsideLink.Interface().HardwareAddr.String()
			h.box.IP("link", "delete", h.wan.Name)
			h.awaitHealth(http.StatusServiceUnavailable, "was removed")
			testnet.Join(h.outsideLink, h.wan)
			h.outside.Run("ethtool", "-K", h.outsideLink.Name, "tx", "off")
			h.outside.IP("link", "set", h.outsideLink.Name, "address", mac)
			h.outsideLink.Address("192.0.2.2/24")
			h.awaitHealth(http.StatusOK, "")
			carry(server, client, []byte("back"))
		})
	}
}

func TestATapDeviceCarriesFrames(t *testing.T) {
	box, inside, outside := testnet.New(t), testnet.New(t), testnet.New(t)
	h := &hosts{inside: inside, outside: outside}
	dir := folder(t, "rules.yaml", passAll, "config.yaml", small+onLcores(t, 2)+`ports:
  - {name: lan, peer: wan, device: "net_tap0,iface=tap0"}
  - {name: wan, peer: lan, device: "net_tap1,iface=tap1"}`)
	h.appliance = startCommand(t, dir, box.Command(binary, "run", "--config", "config.yaml"))
	for i, host := range []*testnet.Namespace{inside, outside} {
		link := testnet.Link{Name: fmt.Sprint("tap", i), Namespace: host}
		box.IP("link", "set", link.Name, "netns", host.Name)
		host.IP("link", "set", link.Name, "up")
		link.Address(families[0][i] + "/24")
	}
	client, server := h.sockets(families[0], 7)
	carry(client, server, make([]byte, 1472))
	carry(server, client, []byte("back"))
}
