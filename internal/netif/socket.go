// Package netif is the control side of a kernel interface: its packet socket, its
// state, and the claim that keeps a second appliance off a device. It moves no frames.
package netif

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"unsafe"

	"golang.org/x/sys/unix"
)

// ErrMissing is the error for a name that no interface has.
var ErrMissing = errors.New("there is no such interface")

// State is an interface as the kernel has it now.
type State struct {
	Index, MTU int
	MAC        [6]byte
	Ethernet   bool
	// Up is whether it is administratively up, and Carrier whether it has a link too.
	Up, Carrier bool
}

// Socket is a packet socket for the interface of one name. It outlives the interface:
// Bind moves it to a new one of the same name, so the lcores can keep its descriptor.
type Socket struct {
	FD   int
	name string
	xdp  int // the link that keeps an XDP program attached, or 0
}

// Open makes a socket that receives nothing until Bind. It asks for buffers of this many bytes.
func Open(name string, buffer int) (*Socket, error) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("a kernel interface needs CAP_NET_RAW (%w): run as root", err)
	}
	for _, option := range []int{unix.PACKET_VNET_HDR, unix.PACKET_AUXDATA, unix.PACKET_IGNORE_OUTGOING} {
		if err := unix.SetsockoptInt(fd, unix.SOL_PACKET, option, 1); err != nil {
			_ = unix.Close(fd)
			return nil, fmt.Errorf("this kernel's packet sockets lack an option (%w): a kernel interface needs Linux 4.20 or later", err)
		}
	}
	// Only CAP_NET_ADMIN may go past the system's limit. The kernel doubles what it is given.
	for _, option := range [][2]int{{unix.SO_RCVBUFFORCE, unix.SO_RCVBUF}, {unix.SO_SNDBUFFORCE, unix.SO_SNDBUF}} {
		if unix.SetsockoptInt(fd, unix.SOL_SOCKET, option[0], buffer/2) != nil {
			_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, option[1], buffer/2)
		}
	}
	return &Socket{FD: fd, name: name}, nil
}

// Close closes the socket, which also ends promiscuous mode.
func (s *Socket) Close() {
	s.detach()
	_ = unix.Close(s.FD)
}

// Buffer returns the size of the receive buffer that the kernel granted.
func (s *Socket) Buffer() int {
	size, _ := unix.GetsockoptInt(s.FD, unix.SOL_SOCKET, unix.SO_RCVBUF)
	return size
}

// Bind makes the socket receive every frame that comes in on an interface.
func (s *Socket) Bind(index int) error {
	if old := s.BoundTo(); old > 0 { // it has been renamed
		_ = unix.SetsockoptPacketMreq(s.FD, unix.SOL_PACKET, unix.PACKET_DROP_MEMBERSHIP, &unix.PacketMreq{Ifindex: int32(old), Type: unix.PACKET_MR_PROMISC})
	}
	if err := unix.SetsockoptPacketMreq(s.FD, unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP, &unix.PacketMreq{Ifindex: int32(index), Type: unix.PACKET_MR_PROMISC}); err != nil {
		return err
	}
	all := [2]byte{0, unix.ETH_P_ALL} // in network byte order
	return unix.Bind(s.FD, &unix.SockaddrLinklayer{Protocol: *(*uint16)(unsafe.Pointer(&all)), Ifindex: index})
}

// BoundTo returns the index of the socket's interface. It is below 1 before Bind, and
// once the interface has been deleted or has left the network namespace.
func (s *Socket) BoundTo() int {
	address, _ := unix.Getsockname(s.FD)
	if link, ok := address.(*unix.SockaddrLinklayer); ok {
		return link.Ifindex
	}
	return 0
}

// Dropped returns how many frames the receive buffer has had no room for since the last call.
func (s *Socket) Dropped() uint64 {
	stats, err := unix.GetsockoptTpacketStats(s.FD, unix.SOL_PACKET, unix.PACKET_STATISTICS)
	if err != nil {
		return 0
	}
	return uint64(stats.Drops)
}

// request is the kernel's struct ifreq, with a value of one type.
type request[T any] struct {
	name  [unix.IFNAMSIZ]byte
	value T
	_     [24]byte
}

func ioctl[T any](s *Socket, command uintptr, value T) (T, error) {
	r := request[T]{value: value}
	copy(r.name[:unix.IFNAMSIZ-1], s.name)
	switch _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(s.FD), command, uintptr(unsafe.Pointer(&r))); errno {
	case 0:
		return r.value, nil
	case unix.ENODEV:
		return value, ErrMissing
	default:
		return value, errno
	}
}

// State looks the interface up by its name.
func (s *Socket) State() (State, error) {
	index, indexErr := ioctl(s, unix.SIOCGIFINDEX, int32(0))
	mtu, mtuErr := ioctl(s, unix.SIOCGIFMTU, int32(0))
	flags, flagsErr := ioctl(s, unix.SIOCGIFFLAGS, uint16(0))
	address, addressErr := ioctl(s, unix.SIOCGIFHWADDR, unix.RawSockaddr{})
	state := State{
		Index: int(index), MTU: int(mtu), MAC: *(*[6]byte)(unsafe.Pointer(&address.Data)),
		Ethernet: address.Family == unix.ARPHRD_ETHER || address.Family == unix.ARPHRD_LOOPBACK,
		Up:       flags&unix.IFF_UP != 0, Carrier: flags&unix.IFF_RUNNING != 0,
	}
	return state, cmp.Or(indexErr, mtuErr, flagsErr, addressErr)
}

// SetUp is `ip link set NAME up`, or down. It needs CAP_NET_ADMIN.
func (s *Socket) SetUp(up bool) error {
	flags, err := ioctl(s, unix.SIOCGIFFLAGS, uint16(0))
	if err != nil {
		return err
	}
	if flags &^= unix.IFF_UP; up {
		flags |= unix.IFF_UP
	}
	_, err = ioctl(s, unix.SIOCSIFFLAGS, flags)
	return err
}

// HasLRO reports whether the card merges received frames itself, which loses their boundaries.
func (s *Socket) HasLRO() bool {
	const lroFlag = 1 << 15
	value, err := ioctl(s, unix.SIOCETHTOOL, &[2]uint32{unix.ETHTOOL_GFLAGS})
	return err == nil && value[1]&lroFlag != 0
}

// HasAddress reports whether the host has an address on the interface, other than a link-local one.
func (s *Socket) HasAddress() bool {
	link, err := net.InterfaceByName(s.name)
	if err != nil {
		return false
	}
	addresses, _ := link.Addrs()
	for _, address := range addresses {
		if prefix, ok := address.(*net.IPNet); ok && prefix.IP.IsGlobalUnicast() {
			return true
		}
	}
	return false
}
