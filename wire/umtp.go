package wire

import "net/netip"

// The UMTP trailer (draft-finlayson-umtp-09 section 6) ends the payload:
//
//	[source (4)] | source cookie | destination cookie | group (4) | port | TTL | S version command
const (
	UMTPSize       = 12
	UMTPSourceSize = 16

	umtpSourceBit = 0x80
)

// UMTPCommand is the command of a UMTP packet.
type UMTPCommand uint8

// The commands, numbered as on the wire.
const (
	UMTPData UMTPCommand = iota + 1
	UMTPJoinGroup
	UMTPLeaveGroup
	UMTPTearDown
	UMTPProbe
	UMTPProbeAck
	UMTPProbeNack
	UMTPJoinRTPGroup
	UMTPLeaveRTPGroup
)

// UMTPCommandNames is indexed by UMTPCommand. No command has the number 0.
var UMTPCommandNames = [...]string{
	"", "data", "join_group", "leave_group", "tear_down", "probe", "probe_ack", "probe_nack",
	"join_rtp_group", "leave_rtp_group",
}

func (c UMTPCommand) String() string { return UMTPCommandNames[c] }

// UMTP is a trailer.
type UMTP struct {
	Command              UMTPCommand
	SrcCookie, DstCookie uint16
	Group                [4]byte
	Port                 uint16
	TTL                  uint8
	HasSource            bool // the 16-octet trailer
	Source               [4]byte
}

// ParseUMTP splits a whole payload into the tunnelled data and a valid trailer.
func ParseUMTP(payload []byte) (t UMTP, data []byte, ok bool) {
	if len(payload) < UMTPSize {
		return t, nil, false
	}
	at := len(payload) - UMTPSize
	b := payload[at:]
	t = UMTP{
		Command:   UMTPCommand(b[11] &^ umtpSourceBit), // any version but 0 puts it out of range
		SrcCookie: be.Uint16(b), DstCookie: be.Uint16(b[2:]),
		Group: [4]byte(b[4:]), Port: be.Uint16(b[8:]), TTL: b[10],
		HasSource: b[11]&umtpSourceBit != 0,
	}
	if t.HasSource {
		if at -= 4; at < 0 || t.Command >= UMTPTearDown && t.Command <= UMTPProbeNack {
			return UMTP{}, nil, false
		}
		t.Source = [4]byte(payload[at:])
	}
	if t.Command < UMTPData || t.Command > UMTPLeaveRTPGroup || at > 0 && t.Command != UMTPData {
		return UMTP{}, nil, false
	}
	return t, payload[:at], true
}

// GroupAddr returns the group as an address.
func (t UMTP) GroupAddr() netip.Addr { return netip.AddrFrom4(t.Group) }

// Append appends the trailer.
func (t UMTP) Append(b []byte) []byte {
	last := byte(t.Command)
	if t.HasSource {
		b, last = append(b, t.Source[:]...), last|umtpSourceBit
	}
	b = be.AppendUint16(be.AppendUint16(b, t.SrcCookie), t.DstCookie)
	return append(be.AppendUint16(append(b, t.Group[:]...), t.Port), t.TTL, last)
}
