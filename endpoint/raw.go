package endpoint

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"

	"classifier/wire"
)

// openRaw adds the socket that sees the surplus area, which Linux cuts off
// before a UDP socket can. The UDP socket still holds the port, and so keeps the
// kernel from answering that it is unreachable.
func (s *socket) openRaw() (err error) {
	addr := s.local.Addr()
	s.raw, err = net.ListenIP(family("ip", addr)+":17", &net.IPAddr{IP: addr.AsSlice(), Zone: addr.Zone()})
	if errors.Is(err, os.ErrPermission) {
		return errors.New("UDP options need a raw socket, and this process lacks CAP_NET_RAW: run it as root, or give the binary the capability with `setcap cap_net_raw+ep`")
	}
	if err != nil {
		return fmt.Errorf("cannot open a raw socket for UDP options: %w", err)
	}
	// It would get all of the host's UDP. Over IPv4 that includes the IP header.
	udpStart := unix.SockFilter{Code: unix.BPF_LDX | unix.BPF_IMM}
	if addr.Is4() {
		udpStart.Code = unix.BPF_LDX | unix.BPF_B | unix.BPF_MSH
	}
	filter := []unix.SockFilter{
		udpStart,
		{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_IND, K: 2},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: uint32(s.local.Port()), Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: bufferSize},
		{Code: unix.BPF_RET | unix.BPF_K},
	}
	return errors.Join(s.enable(s.raw, unix.IP_PKTINFO, unix.IPV6_RECVPKTINFO), onDescriptor(s.raw, func(fd int) error {
		return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]})
	}))
}

func (s *socket) listenRaw(got func(datagram)) {
	buffer, control := make([]byte, bufferSize), make([]byte, controlSize)
	for {
		n, controlled, _, from, err := s.raw.ReadMsgIP(buffer, control)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		local, ok := destination(control[:controlled])
		if err != nil || !ok {
			continue
		}
		segment := buffer[:n]
		if local.Is4() {
			segment = segment[min(n, int(buffer[0]&0xf)*4):]
		}
		remote, _ := netip.AddrFromSlice(from.IP)
		d, ok := parseSegment(segment, remote.Unmap().WithZone(from.Zone), netip.AddrPortFrom(local, s.local.Port()))
		if ok && (!s.remote.IsValid() || withoutZone(d.remote) == withoutZone(s.remote)) {
			got(d)
		}
	}
}

// withoutZone helps to compare, since a zone may be a name or a number.
func withoutZone(a netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(a.Addr().WithZone(""), a.Port())
}

// parseSegment makes the checks that UDP would have made.
func parseSegment(b []byte, remote netip.Addr, local netip.AddrPort) (d datagram, ok bool) {
	if len(b) < wire.UDPHeader || be.Uint16(b[2:]) != local.Port() {
		return d, false
	}
	size, checksum := int(be.Uint16(b[4:])), be.Uint16(b[6:])
	if size < wire.UDPHeader || size > len(b) {
		return d, false
	}
	d = datagram{remote: netip.AddrPortFrom(remote, be.Uint16(b)), local: local.Addr(), payload: b[wire.UDPHeader:size]}
	d.surplus = wire.Surplus{Area: b[size:], PayloadSize: len(d.payload), UDPChecksum: checksum}
	right := be.Uint16(segmentOf(wire.Datagram{Src: d.remote, Dst: local, Payload: d.payload})[6:])
	return d, checksum == right || checksum == 0 && remote.Is4() || checksum == offloaded(remote, local.Addr(), size)
}

// offloaded is the sum of the pseudo-header. That is all the checksum field holds
// when a sender leaves the rest to a device that has no wire, such as loopback.
func offloaded(src, dst netip.Addr, size int) uint16 {
	total := wire.ProtocolUDP + size
	for b := append(src.AsSlice(), dst.AsSlice()...); len(b) > 0; b = b[2:] {
		total += int(be.Uint16(b))
	}
	for total > 0xffff {
		total = total>>16 + total&0xffff
	}
	return uint16(total)
}

// segmentOf leaves the IP header to the kernel, which can then fragment.
func segmentOf(d wire.Datagram) []byte {
	if d.Src.Addr().Is4() {
		return d.AppendIP(nil)[wire.IPv4Header:]
	}
	return d.AppendIP(nil)[wire.IPv6Header:]
}

func (s *socket) writeRaw(d datagram) error {
	segment := segmentOf(wire.Datagram{
		Src: netip.AddrPortFrom(d.local, s.local.Port()), Dst: d.remote, Payload: d.payload, Surplus: d.surplus.Area,
	})
	to := d.remote.Addr()
	_, _, err := s.raw.WriteMsgIP(segment, sentFrom(d.local), &net.IPAddr{IP: to.AsSlice(), Zone: to.Zone()})
	return err
}
