package lcore

import (
	"fmt"
	"log/slog"
	"net"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"classifier/internal/config"
)

// kernelDevice checks a kernel interface, and returns the virtual device that
// drives it. That is net_pcap: net_af_packet loses fragmented datagrams, and
// net_af_xdp misses stripped VLAN tags, jumbo frames and all queues but its own.
func kernelDevice(port *config.Port, index, mtu int, log *slog.Logger) (string, error) {
	name := port.Device
	link, err := net.InterfaceByName(name)
	if err != nil {
		return "", portError(port, "there is no interface %q: `ip link` lists them; a virtual device's name starts with net_", name)
	}
	if link.Flags&net.FlagUp == 0 {
		return "", portError(port, "%s is down: run `ip link set %[1]s up`", name)
	}
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return "", portError(port, "a kernel interface needs CAP_NET_RAW (%w): run as root", err)
	}
	defer func() { _ = unix.Close(fd) }()

	if merging := mergingOffloads(fd, name); len(merging) > 0 {
		log.Warn("offloads merge frames past the MTU, and those cannot be forwarded", "port", port.Name,
			"cure", fmt.Sprintf("ethtool -K %s %s off", name, strings.Join(merging, " off ")))
	}
	if info, err := unix.IoctlGetEthtoolDrvinfo(fd, name); err == nil && unix.ByteSliceToString(info.Driver[:]) == "veth" {
		log.Info("a veth's other end leaves checksums unfinished unless its offload is off", "port", port.Name,
			"cure", "there, run: ethtool -K NAME tx off")
	}
	if link.MTU < mtu {
		log.Warn("the interface cannot send frames as large as mtu", "port", port.Name, "cure", fmt.Sprintf("ip link set %s mtu %d", name, mtu))
	}
	if hasAddress(link) {
		log.Warn("the kernel still gets every frame, and answers those for its addresses unfiltered", "port", port.Name,
			"cure", "ip address flush "+name)
	}
	return fmt.Sprintf("net_pcap_kernel%d,rx_iface_in=%s,tx_iface=%[2]s", index, name), nil
}

func hasAddress(link *net.Interface) bool {
	addrs, _ := link.Addrs()
	for _, addr := range addrs {
		if prefix, ok := addr.(*net.IPNet); ok && prefix.IP.IsGlobalUnicast() {
			return true
		}
	}
	return false
}

// mergingOffloads names, as ethtool does, those that are on.
func mergingOffloads(fd int, name string) (on []string) {
	const lroFlag = 1 << 15
	for _, offload := range []struct {
		name          string
		command, mask uint32
	}{{"gro", unix.ETHTOOL_GGRO, 1}, {"lro", unix.ETHTOOL_GFLAGS, lroFlag}} {
		value := [2]uint32{offload.command}
		request := struct {
			name [unix.IFNAMSIZ]byte
			data *[2]uint32
			_    [16]byte
		}{data: &value}
		copy(request.name[:], name)
		_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request)))
		if errno == 0 && value[1]&offload.mask != 0 {
			on = append(on, offload.name)
		}
	}
	return on
}

// kernelLinkUp asks the kernel, since net_pcap's link is always up.
func kernelLinkUp(name string) bool {
	link, err := net.InterfaceByName(name)
	return err == nil && link.Flags&net.FlagRunning != 0
}
