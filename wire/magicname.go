package wire

// magicNames holds protocols by their assigned UDP port, which a protocol may
// take as its type (draft-herbert-udp-magic-numbers-00
// section 2.2).
var magicNames = map[uint16]string{
	53:   "DNS",
	443:  "QUIC",
	2152: "GTP-U",
	3478: "STUN",
	4754: "GRE-in-UDP",
	4789: "VXLAN",
	4790: "VXLAN-GPE",
	6080: "GUE",
	6081: "Geneve",
	6635: "MPLS-in-UDP",
	9899: "SCTP-in-UDP",
}

// MagicName returns the name of a magic number's protocol type, or "".
func MagicName(protocolType uint16) string { return magicNames[protocolType] }
