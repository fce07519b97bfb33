package report

import "net/netip"

// Record is what the engine made of one frame. Its JSON is that of
// `classifier classify --packets --json`.
type Record struct {
	Class   string `json:"class"`
	Verdict string `json:"verdict"` // "pass" or "drop"
	Rule    string `json:"rule"`
	Reason  string `json:"reason,omitempty"` // of a drop
	Action  string `json:"action,omitempty"` // the rule's, unless that is pass or drop
	State   string `json:"state,omitempty"`  // "new" or "established"

	Src     netip.Addr `json:"src,omitzero"`
	Dst     netip.Addr `json:"dst,omitzero"`
	SrcPort *uint16    `json:"src_port,omitempty"`
	DstPort *uint16    `json:"dst_port,omitempty"`
	VLAN    *uint16    `json:"vlan,omitempty"`

	BadChecksum string `json:"bad_checksum,omitempty"` // "ip" or "udp", where the ruleset verifies them
	To          string `json:"to,omitempty"`           // the port that forward or balance chose
	NextHop     string `json:"next_hop,omitempty"`     // the MAC address that balance chose

	Magic   *MagicRecord   `json:"magic,omitempty"`
	PLUS    *PLUSRecord    `json:"plus,omitempty"`
	SPUD    *SPUDRecord    `json:"spud,omitempty"`
	UMTP    *UMTPRecord    `json:"umtp,omitempty"`
	Options *OptionsRecord `json:"options,omitempty"`

	App        string  `json:"app,omitempty"`     // of every UDP datagram
	Message    string  `json:"message,omitempty"` // "request" or "response"
	DNSName    string  `json:"dns_name,omitempty"`
	DNSType    *uint16 `json:"dns_type,omitempty"`
	ServerName string  `json:"server_name,omitempty"`
	// ALPN is a pointer so that records can be compared.
	ALPN *[]string `json:"alpn,omitempty"`
}

// MagicRecord is a magic number.
type MagicRecord struct {
	Type uint16 `json:"type"`
	Name string `json:"name,omitempty"`
}

// PLUSRecord is a PLUS header.
type PLUSRecord struct {
	Role   string `json:"role"`
	Token  string `json:"token"`
	Reset  bool   `json:"reset"`
	TFlags uint8  `json:"tflags"`
}

// SPUDRecord is a SPUD header, and the keys of its map other than the data.
type SPUDRecord struct {
	Tube        string         `json:"tube"`
	Command     string         `json:"command"`
	Declaration string         `json:"declaration"`
	TubeState   string         `json:"tube_state"`
	Keys        map[string]any `json:"keys,omitempty"`
}

// UMTPRecord is a UMTP trailer.
type UMTPRecord struct {
	Command string     `json:"command"`
	Group   netip.Addr `json:"group"`
	Port    uint16     `json:"port"`
	TTL     uint8      `json:"ttl"`
	Source  netip.Addr `json:"source,omitzero"`
}

// OptionsRecord is a surplus area.
type OptionsRecord struct {
	Dialect string `json:"dialect"`
	Status  string `json:"status"`
	Kinds   []int  `json:"kinds"`
}

// Explanation is what the engine would make of a frame now.
type Explanation struct {
	Record
	WhyClass   string `json:"why_class"`
	WhyApp     string `json:"why_app,omitempty"` // of a UDP datagram
	WhyVerdict string `json:"why_verdict"`
	Flow       *Flow  `json:"flow,omitempty"` // as it is before the packet
}
