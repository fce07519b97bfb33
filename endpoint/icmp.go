package endpoint

import (
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"
)

// drainErrors reports the ICMP errors that the kernel has queued. Its error
// numbers alone would not tell a prohibition from a missing host.
func (s *socket) drainErrors(failed func(Event)) {
	var events []Event
	_ = onDescriptor(s.udp, func(fd int) error {
		control := make([]byte, controlSize)
		for {
			_, n, _, _, err := unix.Recvmsg(fd, make([]byte, 1), control, unix.MSG_ERRQUEUE|unix.MSG_DONTWAIT)
			if err != nil {
				return err
			}
			messages, _ := unix.ParseSocketControlMessage(control[:n])
			for _, m := range messages {
				h := m.Header
				if h.Level == unix.SOL_IP && h.Type == unix.IP_RECVERR || h.Level == unix.SOL_IPV6 && h.Type == unix.IPV6_RECVERR {
					events = appendICMP(events, m.Data)
				}
			}
		}
	})
	for _, e := range events {
		failed(e)
	}
}

// appendICMP reads a struct sock_extended_err and the sender's address after it.
func appendICMP(events []Event, b []byte) []Event {
	const size = 16
	var name string
	var from netip.Addr
	var names map[[2]byte]string
	switch {
	case len(b) >= size+unix.SizeofSockaddrInet4 && b[4] == unix.SO_EE_ORIGIN_ICMP:
		name, names, from = "ICMP", icmpNames, netip.AddrFrom4([4]byte(b[size+4:]))
	case len(b) >= size+unix.SizeofSockaddrInet6 && b[4] == unix.SO_EE_ORIGIN_ICMP6:
		name, names, from = "ICMPv6", icmp6Names, netip.AddrFrom16([16]byte(b[size+8:]))
	default:
		return events
	}
	meaning := names[[2]byte(b[5:])]
	if meaning == "" {
		meaning = "error"
	}
	message := fmt.Sprintf("%s %s (type %d, code %d)", name, meaning, b[5], b[6])
	return append(events, Event{Event: eventError, From: from.String(), Message: message})
}

const (
	prohibited      = "administratively prohibited"
	portUnreachable = "port unreachable: no echo listens there"
)

// By type and code.
var (
	icmpNames = map[[2]byte]string{
		{3, 0}: "network unreachable", {3, 1}: "host unreachable", {3, 3}: portUnreachable, {3, 4}: "fragmentation needed",
		{3, 9}: prohibited, {3, 10}: prohibited, {3, 13}: prohibited, {11, 0}: "TTL exceeded", {11, 1}: "fragments were lost",
	}
	icmp6Names = map[[2]byte]string{
		{1, 0}: "no route", {1, 1}: prohibited, {1, 3}: "address unreachable", {1, 4}: portUnreachable,
		{2, 0}: "packet too big", {3, 0}: "hop limit exceeded", {3, 1}: "fragments were lost",
	}
)
