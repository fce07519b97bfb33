package wire

// ClassQUIC is the one built-in class that also depends on its flow.
const ClassQUIC = firstBuiltin

type builtin struct {
	name string
}

var builtins = [...]builtin{{"quic"}, {"stun"}, {"dtls"}, {"wireguard"}, {"dns"}, {"vxlan"}, {"vxlan-gpe"}, {"geneve"}, {"gue"}, {"gre-udp"}, {"mpls-udp"}, {"sctp-udp"}, {"gtp-u"}}

// Builtin returns the built-in class of a UDP payload, or ClassUDP. The
// payload has size bytes in all, of which a snap length or fragmentation may
// have left fewer. ClassQUIC means a long header.
func Builtin(payload []byte, size int, srcPort, dstPort uint16) Class {
	return ClassUDP
}

// QUICShort reports whether the payload could be a QUIC short header, given
// that its flow has shown a long one.
func QUICShort(payload []byte, size int) bool {
	return false
}
