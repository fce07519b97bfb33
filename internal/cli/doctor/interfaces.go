package doctor

import (
	"encoding/binary"
	"fmt"
	"net"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// Interface is a kernel interface.
type Interface struct {
	Name, MAC  string
	OtherNames []string
	Up         bool
	// Master is the bridge or bond that it belongs to, or "".
	Master string
}

// ListInterfaces asks the kernel, which answers for the caller's network namespace.
func ListInterfaces() ([]Interface, error) {
	dump, err := syscall.NetlinkRIB(syscall.RTM_GETLINK, syscall.AF_UNSPEC)
	var messages []syscall.NetlinkMessage
	if err == nil {
		messages, err = syscall.ParseNetlinkMessage(dump)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot list the network interfaces: %w", err)
	}
	var links []Interface
	for _, m := range messages {
		var header unix.IfInfomsg
		if _, err := binary.Decode(m.Data, binary.NativeEndian, &header); err != nil || m.Header.Type != syscall.RTM_NEWLINK {
			continue
		}
		link := Interface{Up: header.Flags&unix.IFF_UP != 0}
		link.readAttributes(m.Data[unix.SizeofIfInfomsg:])
		links = append(links, link)
	}
	return links, nil
}

func (link *Interface) readAttributes(data []byte) {
	for len(data) >= unix.SizeofRtAttr {
		size, kind := int(binary.NativeEndian.Uint16(data)), binary.NativeEndian.Uint16(data[2:])
		if size < unix.SizeofRtAttr || size > len(data) {
			return
		}
		switch value := data[unix.SizeofRtAttr:size]; kind &^ unix.NLA_F_NESTED {
		case unix.IFLA_IFNAME:
			link.Name = unix.ByteSliceToString(value)
		case unix.IFLA_ALT_IFNAME:
			link.OtherNames = append(link.OtherNames, unix.ByteSliceToString(value))
		case unix.IFLA_PROP_LIST:
			link.readAttributes(value)
		case unix.IFLA_ADDRESS:
			link.MAC = net.HardwareAddr(value).String()
		case unix.IFLA_MASTER:
			if master, err := net.InterfaceByIndex(int(binary.NativeEndian.Uint32(value))); err == nil {
				link.Master = master.Name
			}
		}
		data = data[min(len(data), (size+unix.RTA_ALIGNTO-1)&^(unix.RTA_ALIGNTO-1)):]
	}
}

func (e *exam) findInterface(name string) (Interface, bool) {
	for _, link := range e.Interfaces {
		if link.Name == name || slices.Contains(link.OtherNames, name) {
			return link, true
		}
	}
	return Interface{}, false
}

func (e *exam) checkInterface(port, name string) {
	switch link, found := e.findInterface(name); {
	case !found:
		var names []string
		for _, link := range e.Interfaces {
			names = append(names, link.Name)
		}
		e.fail("device", "choose from "+strings.Join(names, ", "), "port %s: there is no interface %s", port, name)
	case !link.Up:
		e.fail("device", "run `sudo ip link set "+name+" up`", "port %s: %s is down", port, name)
	case e.hasRoute(link.Name):
		e.warn("device", "use an interface that has no address", "port %s: this host's own traffic uses %s", port, name)
	case link.Master != "":
		e.warn("device", "run `sudo ip link set "+name+" nomaster`",
			"port %s: %s belongs to %s, which can carry packets round the appliance", port, name, link.Master)
	default:
		e.ok("device", "port %s: the kernel interface %s is up", port, name)
	}
}
