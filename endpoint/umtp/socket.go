package umtp

import (
	"errors"
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"
)

// bufferSize is asked of the kernel for each socket. It is a ceiling, and takes
// memory only while datagrams wait.
const bufferSize = 8 << 20

type option struct{ level, name, value int }

// openSocket returns a bound socket that does not block, and that gets no
// multicast but what it joins itself.
func openSocket(address netip.AddrPort, options ...option) (int, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, err
	}
	// Passing the system's ceiling takes CAP_NET_ADMIN.
	for forced, capped := range map[int]int{unix.SO_RCVBUFFORCE: unix.SO_RCVBUF, unix.SO_SNDBUFFORCE: unix.SO_SNDBUF} {
		if unix.SetsockoptInt(fd, unix.SOL_SOCKET, forced, bufferSize) != nil {
			_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, capped, bufferSize)
		}
	}
	_ = unix.SetsockoptInt(fd, unix.SOL_UDP, unix.UDP_GRO, 1) // only faster
	options = append(options,
		option{unix.SOL_IP, unix.IP_MULTICAST_ALL, 0},
		option{unix.SOL_SOCKET, unix.SO_RXQ_OVFL, 1},
		// A trailer can take a datagram past the MTU. Fragments beat silent loss.
		option{unix.SOL_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DONT})
	for _, o := range options {
		err = errors.Join(err, unix.SetsockoptInt(fd, o.level, o.name, o.value))
	}
	if err == nil {
		err = unix.Bind(fd, &unix.SockaddrInet4{Addr: address.Addr().As4(), Port: int(address.Port())})
	}
	return keepIf(fd, err)
}

func keepIf(fd int, err error) (int, error) {
	if err != nil {
		_ = unix.Close(fd)
		return -1, err
	}
	return fd, nil
}

// link is the multicast interface as it is now.
type link struct {
	index   uint32
	address netip.Addr
}

// findLink asks by way of any socket.
func findLink(fd int, name string) (link, error) {
	request, err := unix.NewIfreq(name)
	if err != nil || unix.IoctlIfreq(fd, unix.SIOCGIFINDEX, request) != nil {
		return link{}, fmt.Errorf("there is no interface %q: `ip link` lists them", name)
	}
	index := request.Uint32()
	if unix.IoctlIfreq(fd, unix.SIOCGIFADDR, request) == nil {
		if b, err := request.Inet4Addr(); err == nil {
			return link{index, netip.AddrFrom4([4]byte(b))}, nil
		}
	}
	return link{}, fmt.Errorf("interface %q has no IPv4 address to multicast from: give it one", name)
}

// openSender returns the socket that multicasts, and its address. Its datagrams
// loop back, for receivers on this host. Its own TTL is 0 because that is the
// one value that cannot be set for a single datagram.
func (l link) openSender() (int, netip.AddrPort, error) {
	fd, err := openSocket(netip.AddrPortFrom(l.address, 0), option{unix.SOL_IP, unix.IP_MULTICAST_TTL, 0})
	if err != nil {
		return -1, netip.AddrPort{}, err
	}
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 0) // nothing reads it
	var own netip.AddrPort
	name, err := unix.Getsockname(fd)
	if name, ok := name.(*unix.SockaddrInet4); ok {
		own = netip.AddrPortFrom(l.address, uint16(name.Port))
		err = unix.SetsockoptIPMreqn(fd, unix.SOL_IP, unix.IP_MULTICAST_IF, &unix.IPMreqn{Ifindex: int32(l.index)})
	}
	fd, err = keepIf(fd, err)
	return fd, own, err
}

// openChannel returns a socket that has joined one channel. A socket for each
// keeps clear of the kernel's limit on one socket's memberships, and keeps a
// busy channel from filling the queue of a quiet one.
func (l link) openChannel(id Channel) (int, error) {
	fd, err := openSocket(id.Group, option{unix.SOL_SOCKET, unix.SO_REUSEADDR, 1}, option{unix.SOL_IP, unix.IP_RECVTTL, 1})
	if err != nil {
		return -1, err
	}
	group := id.Group.Addr()
	if !id.Source.IsValid() {
		request := &unix.IPMreqn{Multiaddr: group.As4(), Ifindex: int32(l.index)}
		return keepIf(fd, unix.SetsockoptIPMreqn(fd, unix.SOL_IP, unix.IP_ADD_MEMBERSHIP, request))
	}
	request := string(group.AsSlice()) + string(l.address.AsSlice()) + string(id.Source.AsSlice()) // struct ip_mreq_source
	return keepIf(fd, unix.SetsockoptString(fd, unix.SOL_IP, unix.IP_ADD_SOURCE_MEMBERSHIP, request))
}

// lockInstance is section 10's lock. An abstract name belongs to the network
// namespace, needs no writable folder, and is freed however the process ends.
func lockInstance() (int, error) {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err == nil {
		fd, err = keepIf(fd, unix.Bind(fd, &unix.SockaddrUnix{Name: "@classifier-umtp"}))
	}
	switch {
	case errors.Is(err, unix.EADDRINUSE):
		return -1, errors.New("another tunnel with --single-instance runs on this host: stop it first")
	case err != nil:
		return -1, fmt.Errorf("cannot take the --single-instance lock: %w", err)
	}
	return fd, nil
}

// withCure adds what to do about the usual failures of openSocket.
func withCure(err error) error {
	for errno, cure := range map[unix.Errno]string{
		unix.EADDRINUSE:    "another socket has the port; `ss -uanp` shows whose",
		unix.EADDRNOTAVAIL: "give an address of this host",
		unix.EACCES:        "a port under 1024 needs CAP_NET_BIND_SERVICE",
		unix.EMFILE:        "raise the limit on open files",
	} {
		if errors.Is(err, errno) {
			return fmt.Errorf("%w: %s", err, cure)
		}
	}
	return err
}
