package endpoint

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	bufferSize  = 1<<16 + 64 // any datagram, with its IP header
	controlSize = 512
)

// socket is a UDP socket of one family. For UDP options it has a raw socket
// beside it, which then carries the traffic.
type socket struct {
	udp           *net.UDPConn
	raw           *net.IPConn
	local, remote netip.AddrPort // remote is set if it is connected
}

func family(network string, addr netip.Addr) string {
	if addr.Is4() {
		return network + "4"
	}
	return network + "6"
}

// openSocket binds to local and connects to remote, each if it is set.
func openSocket(local, remote netip.AddrPort, withOptions bool) (*socket, error) {
	s := &socket{remote: remote}
	var bind *net.UDPAddr
	if local.IsValid() {
		bind = net.UDPAddrFromAddrPort(local)
	}
	var err error
	if remote.IsValid() {
		s.udp, err = net.DialUDP(family("udp", remote.Addr()), bind, net.UDPAddrFromAddrPort(remote))
	} else {
		s.udp, err = net.ListenUDP(family("udp", local.Addr()), bind)
	}
	if err != nil {
		return nil, withCure(err)
	}
	s.local = s.udp.LocalAddr().(*net.UDPAddr).AddrPort()
	s.local = netip.AddrPortFrom(s.local.Addr().Unmap(), s.local.Port())
	err = s.enable(s.udp, unix.IP_PKTINFO, unix.IPV6_RECVPKTINFO)
	if err == nil && remote.IsValid() {
		err = s.enable(s.udp, unix.IP_RECVERR, unix.IPV6_RECVERR)
	}
	if err == nil && withOptions {
		err = s.openRaw()
	}
	if err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func withCure(err error) error {
	for errno, cure := range map[unix.Errno]string{
		unix.EADDRINUSE:    "give another port",
		unix.EADDRNOTAVAIL: "give an address of this host",
		unix.EACCES:        "a port under 1024 needs CAP_NET_BIND_SERVICE, and a broadcast address cannot be used",
		unix.ENETUNREACH:   "this host has no route there",
	} {
		if errors.Is(err, errno) {
			return fmt.Errorf("%w: %s", err, cure)
		}
	}
	return err
}

func onDescriptor(conn syscall.Conn, f func(fd int) error) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var inner error
	err = raw.Control(func(fd uintptr) { inner = f(int(fd)) })
	return errors.Join(err, inner)
}

// enable turns on the option of the socket's family.
func (s *socket) enable(conn syscall.Conn, ipv4, ipv6 int) error {
	return onDescriptor(conn, func(fd int) error {
		if s.local.Addr().Is4() {
			return unix.SetsockoptInt(fd, unix.SOL_IP, ipv4, 1)
		}
		return unix.SetsockoptInt(fd, unix.SOL_IPV6, ipv6, 1)
	})
}

func (s *socket) close() {
	_ = s.udp.Close()
	if s.raw != nil {
		_ = s.raw.Close()
	}
}

// listen calls got with each datagram for this host alone, which is good for
// the call, and failed with each error. They may be called at the same time. It
// returns once the socket is closed.
func (s *socket) listen(got func(datagram), failed func(Event)) {
	if s.raw != nil {
		done := make(chan struct{})
		defer func() { <-done }()
		go func(got func(datagram)) {
			defer close(done)
			s.listenRaw(got)
		}(got)
		got = func(datagram) {} // the UDP socket has a copy of each, without its options
	}
	buffer, control := make([]byte, bufferSize), make([]byte, controlSize)
	for {
		n, controlled, _, from, err := s.udp.ReadMsgUDPAddrPort(buffer, control)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			s.drainErrors(failed)
		} else if local, ok := destination(control[:controlled]); ok {
			got(datagram{remote: from, local: local, payload: buffer[:n]})
		}
	}
}

// destination returns the address that a datagram was sent to, unless that is
// a broadcast or multicast one.
func destination(control []byte) (netip.Addr, bool) {
	messages, _ := unix.ParseSocketControlMessage(control)
	for _, m := range messages {
		switch h := m.Header; {
		case h.Level == unix.SOL_IP && h.Type == unix.IP_PKTINFO && len(m.Data) >= unix.SizeofInet4Pktinfo:
			ours, addressed := [4]byte(m.Data[4:]), [4]byte(m.Data[8:])
			return netip.AddrFrom4(ours), ours == addressed
		case h.Level == unix.SOL_IPV6 && h.Type == unix.IPV6_PKTINFO && len(m.Data) >= unix.SizeofInet6Pktinfo:
			addressed := netip.AddrFrom16([16]byte(m.Data))
			return addressed, !addressed.IsMulticast()
		}
	}
	return netip.Addr{}, false
}

// sentFrom makes an answer leave from the address that was asked, on a host
// with several.
func sentFrom(local netip.Addr) []byte {
	if local.Is4() {
		return unix.PktInfo4(&unix.Inet4Pktinfo{Spec_dst: local.As4()})
	}
	return unix.PktInfo6(&unix.Inet6Pktinfo{Addr: local.As16()})
}

// write sends a datagram. A connected socket needs none of its addresses.
func (s *socket) write(d datagram, failed func(Event)) (err error) {
	if s.remote.IsValid() {
		d.local, d.remote = s.local.Addr(), s.remote
	}
	switch {
	case s.raw != nil:
		return s.writeRaw(d)
	case !s.remote.IsValid():
		_, _, err = s.udp.WriteMsgUDPAddrPort(d.payload, sentFrom(d.local), d.remote)
		return err
	}
	// The kernel may fail this datagram to report an ICMP error about an earlier one.
	if _, err = s.udp.Write(d.payload); err != nil {
		s.drainErrors(failed)
		_, err = s.udp.Write(d.payload)
	}
	return err
}
