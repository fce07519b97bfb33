package api

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"encoding/json"
	"errors"
	"io"
	"net/netip"
	"slices"
	"strings"
	"unicode"

	"classifier/dataplane"
	"classifier/wire"
)

const (
	maxExplainBody = 256 << 10
	maxDatagram    = 65535 - wire.IPv4Header - wire.UDPHeader
	maxVLAN        = 4095
	ethernetHeader = 14
)

// Question is the body of POST /v1/explain: a packet as Frame, as Packet, or by
// its fields. Bytes are in hex.
type Question struct {
	// Port or From says where it comes in. One port needs neither.
	Port string `json:"port,omitempty"`
	From string `json:"from,omitempty"`

	Frame  string `json:"frame,omitempty"`  // from the Ethernet header on
	Packet string `json:"packet,omitempty"` // from the IP header on

	Src     string `json:"src,omitempty"`
	Dst     string `json:"dst,omitempty"`
	SrcPort *int   `json:"src_port,omitempty"`
	DstPort *int   `json:"dst_port,omitempty"`
	VLAN    *int   `json:"vlan,omitempty"`
	Payload string `json:"payload,omitempty"`
	Surplus string `json:"surplus,omitempty"`
}

// Answer is the reply of POST /v1/explain.
type Answer struct {
	Port string `json:"port"`
	Zone string `json:"zone"`
	dataplane.Explanation
}

func (s *Server) explain(c *call) error {
	body, err := c.body(maxExplainBody)
	if err != nil {
		return err
	}
	q, err := parseQuestion(body)
	if err != nil {
		return err
	}
	frame, err := q.frame()
	if err != nil {
		return err
	}
	status := s.appliance.Status()
	port, err := q.port(status.Ports, s.rulesets.Running().Rules.UsesZones)
	if err != nil {
		return err
	}
	answer := Answer{Port: port.Name, Zone: port.Zone}
	if answer.Explanation, err = s.appliance.Explain(c.ctx, port.Name, frame); err != nil {
		return err
	}
	return c.reply(answer)
}

func parseQuestion(body []byte) (q Question, err error) {
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	if err = decoder.Decode(&q); err == nil {
		if _, end := decoder.Token(); end != io.EOF {
			err = errors.New("there is more after the object")
		}
	}
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && mismatch.Field != "" {
		return q, badRequest("%s cannot be this %s: src_port, dst_port and vlan are whole numbers, and the rest are strings", mismatch.Field, mismatch.Value)
	}
	if err != nil {
		return q, badRequest(`the body must be JSON such as {"from":"inside","src":"192.0.2.1","dst":"198.51.100.7","src_port":50000,"dst_port":53,"payload":"00ff"} or {"port":"wan","frame":"HEX"}: %.200v`, err)
	}
	return q, nil
}

// port guesses only where the guess cannot change the verdict's rule.
func (q Question) port(ports []dataplane.PortStatus, zonesMatter bool) (dataplane.PortStatus, error) {
	var names []string
	for _, p := range ports {
		names = append(names, p.Name+" ("+p.Zone+")")
	}
	i := slices.IndexFunc(ports, func(p dataplane.PortStatus) bool { return is(q.Port, p.Name) && is(strings.ToLower(q.From), p.Zone) })
	if i < 0 {
		return dataplane.PortStatus{}, badRequest("no port fits %.60q: the ports are %s", strings.TrimSpace(q.Port+" "+q.From), strings.Join(names, ", "))
	}
	if q.Port == "" && q.From == "" && zonesMatter && slices.ContainsFunc(ports, func(p dataplane.PortStatus) bool { return p.Zone != ports[i].Zone }) {
		return dataplane.PortStatus{}, badRequest("the ruleset matches on zones, so say where the packet comes in, with port or from: the ports are %s", strings.Join(names, ", "))
	}
	return ports[i], nil
}

func (q Question) frame() ([]byte, error) {
	fields := q
	fields.Port, fields.From, fields.Frame, fields.Packet = "", "", "", ""
	switch byFields := (fields != Question{}); {
	case byFields && q.Frame == "" && q.Packet == "":
		return q.build()
	case !byFields && q.Frame != "" && q.Packet == "":
		frame, err := parseHex("frame", q.Frame)
		if err == nil && len(frame) < ethernetHeader {
			err = badRequest("frame has %d bytes, fewer than an Ethernet header", len(frame))
		}
		return frame, err
	case !byFields && q.Frame == "" && q.Packet != "":
		return wrapPacket(q.Packet)
	}
	return nil, badRequest("give the packet in one way: as frame, as packet, or as src, dst, src_port, dst_port and payload")
}

func wrapPacket(digits string) ([]byte, error) {
	packet, err := parseHex("packet", digits)
	if err != nil {
		return nil, err
	}
	if len(packet) == 0 || packet[0]>>4 != 4 && packet[0]>>4 != 6 {
		return nil, badRequest("packet does not start with an IPv4 or IPv6 header: if it starts with an Ethernet header, give it as frame")
	}
	etherType := uint16(wire.EtherTypeIPv4)
	if packet[0]>>4 == 6 {
		etherType = wire.EtherTypeIPv6
	}
	header := [ethernetHeader]byte{0: 2, 5: 2, 6: 2, 11: 1, 12: byte(etherType >> 8), 13: byte(etherType)}
	return append(header[:], packet...), nil
}

func (q Question) build() ([]byte, error) {
	src, errSrc := parseEnd("src", q.Src, q.SrcPort)
	dst, errDst := parseEnd("dst", q.Dst, q.DstPort)
	payload, errPayload := parseHex("payload", q.Payload)
	surplus, errSurplus := parseHex("surplus", q.Surplus)
	switch err := cmp.Or(errSrc, errDst, errPayload, errSurplus); {
	case err != nil:
		return nil, err
	case src.Addr().Is4() != dst.Addr().Is4():
		return nil, badRequest("src and dst must both be IPv4 or both IPv6")
	case len(payload)+len(surplus) > maxDatagram:
		return nil, badRequest("payload and surplus are over the %d bytes that a datagram holds", maxDatagram)
	}
	datagram := wire.Datagram{Src: src, Dst: dst, Payload: payload, Surplus: surplus}
	if q.VLAN != nil {
		if *q.VLAN < 0 || *q.VLAN > maxVLAN {
			return nil, badRequest("vlan is %d: it must be from 0 to %d", *q.VLAN, maxVLAN)
		}
		datagram.VLANs = []uint16{uint16(*q.VLAN)}
	}
	return datagram.AppendFrame(nil), nil
}

// parseEnd takes the port from its own field or from after the address.
func parseEnd(name, address string, port *int) (netip.AddrPort, error) {
	if end, err := netip.ParseAddrPort(address); err == nil {
		if port != nil && *port != int(end.Port()) {
			return end, badRequest("%s and %[1]s_port give different ports", name)
		}
		return end, nil
	}
	addr, err := netip.ParseAddr(address)
	switch {
	case err != nil:
		return netip.AddrPort{}, badRequest("%s is %.60q: it must be an address, such as 192.0.2.1, 192.0.2.1:53 or [2001:db8::1]:53", name, address)
	case port == nil:
		return netip.AddrPort{}, badRequest("%s has no port: write it as %v, or give %[1]s_port", name, netip.AddrPortFrom(addr, 53))
	case *port < 0 || *port > 65535:
		return netip.AddrPort{}, badRequest("%s_port is %d: it must be from 0 to 65535", name, *port)
	}
	return netip.AddrPortFrom(addr, uint16(*port)), nil
}

// parseHex takes hex as people paste it: with spaces, colons, commas or 0x.
func parseHex(name, digits string) ([]byte, error) {
	words := strings.FieldsFunc(strings.ToLower(digits), func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(":,-", r) })
	var out []byte
	for _, word := range words {
		var err error
		if out, err = hex.AppendDecode(out, []byte(strings.TrimPrefix(word, "0x"))); err != nil {
			return nil, badRequest("%s must be pairs of hex digits, and %.20q is not", name, word)
		}
	}
	return out, nil
}
