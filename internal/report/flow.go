package report

import (
	"net/netip"
	"time"
)

// Flow is a copy of a flow. Its source is the side that sent the first packet.
type Flow struct {
	// ID names this flow, and no later one, to the running appliance.
	ID    string `json:"id"`
	Lcore int    `json:"lcore"`
	Class string `json:"class"` // the first other than "udp"
	Rule  string `json:"rule"`  // that passed the first packet
	State string `json:"state"` // "unconfirmed", "confirmed" or "closing"

	Src     netip.Addr `json:"src"`
	Dst     netip.Addr `json:"dst"`
	SrcPort uint16     `json:"src_port"`
	DstPort uint16     `json:"dst_port"`

	// InPort received the first packet, and OutPort sent it on. Their indexes
	// count the configuration's ports from 1, and are 0 if unknown.
	InPort   string `json:"in_port,omitempty"`
	OutPort  string `json:"out_port,omitempty"`
	InIndex  int    `json:"-"`
	OutIndex int    `json:"-"`
	// VLAN and InnerVLAN are the IDs that strict_flows ties the flow to.
	VLAN      uint16 `json:"vlan,omitempty"`
	InnerVLAN uint16 `json:"inner_vlan,omitempty"`

	App string `json:"app,omitempty"` // the first other than "unknown"
	// ServerName and ALPN are from a QUIC client's hello.
	ServerName string   `json:"server_name,omitempty"`
	ALPN       []string `json:"alpn,omitempty"`

	Tube      string `json:"tube,omitempty"`
	TubeState string `json:"tube_state,omitempty"`
	Token     string `json:"token,omitempty"`
	// Declarations has the keys of the latest declarations seen on a tube.
	Declarations map[string]any `json:"declarations,omitempty"`
	NextHop      string         `json:"next_hop,omitempty"`

	// Only passed packets count. Bytes count from the IP header on.
	Forward Traffic `json:"forward"`
	Reverse Traffic `json:"reverse"`

	Started time.Time `json:"started"`
	Last    time.Time `json:"last"`
	Expires time.Time `json:"expires"`
}

// Traffic is a count of packets and their bytes.
type Traffic struct {
	Packets uint64 `json:"packets"`
	Bytes   uint64 `json:"bytes"`
}

// FlowEnd is why a flow ended.
type FlowEnd uint8

// The ways in which a flow ends.
const (
	EndIdle    FlowEnd = iota // its timer fired
	EndClosed                 // a SPUD close or a PLUS reset
	EndEvicted                // a full table needed the room
	EndDeleted                // an operator deleted it
	EndStopped                // the appliance stopped, and did not save it
	// FlowEnds is the number of ways.
	FlowEnds
)

var endNames = [FlowEnds]string{"idle", "closed", "evicted", "deleted", "stopped"}

func (e FlowEnd) String() string { return endNames[e] }
