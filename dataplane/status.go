package dataplane

// Counters are totals since the start. The maps always hold every key.
type Counters struct {
	Classes []ClassCount `json:"classes"`
	// Rules has the ruleset's rules in order, then "default", "non_udp",
	// "malformed", "fragments" and "checksums". A rule that a new ruleset
	// leaves unchanged keeps its count.
	Rules []RuleCount `json:"rules"`
	// Drops is by Reason.
	Drops map[string]uint64 `json:"drops"`
	// BadChecksums is by layer: "ip", "udp".
	BadChecksums map[string]uint64 `json:"bad_checksums"`
	// Generated counts packets that the appliance made, by kind: "declaration",
	// "reset-hint", "reject", "mirror". Suppressed counts those that it did not,
	// for the rate limit or, with a mirror, for want of an mbuf.
	Generated  map[string]uint64 `json:"generated"`
	Suppressed map[string]uint64 `json:"suppressed"`

	Flows        uint64 `json:"flows"` // now
	FlowsCreated uint64 `json:"flows_created"`
	// FlowsEnded is by FlowEnd.
	FlowsEnded map[string]uint64 `json:"flows_ended"`
	// Untracked counts packets passed without a flow because the table was full.
	Untracked uint64 `json:"untracked"`
	// LogsLost and FlowRecordsLost count what an lcore could not hand on.
	LogsLost        uint64 `json:"logs_lost"`
	FlowRecordsLost uint64 `json:"flow_records_lost"`
}

// ClassCount is the packets of one class, by verdict.
type ClassCount struct {
	Class   string `json:"class"`
	Passed  uint64 `json:"passed"`
	Dropped uint64 `json:"dropped"`
}

// RuleCount is the frames that one rule decided.
type RuleCount struct {
	Name   string `json:"name"`
	Action string `json:"action"`
	Traffic
}

// Status is a running appliance at one moment.
type Status struct {
	UptimeSeconds float64       `json:"uptime_seconds"`
	Ports         []PortStatus  `json:"ports"`
	Lcores        []LcoreStatus `json:"lcores"`
	Pools         []PoolStatus  `json:"pools"`
	MaxFlows      int           `json:"max_flows"`
	Counters      Counters      `json:"counters"`
}

// PortStatus is one port.
type PortStatus struct {
	Name   string `json:"name"`
	Zone   string `json:"zone"`
	Peer   string `json:"peer,omitempty"`
	Device string `json:"device"`
	Driver string `json:"driver"`
	MAC    string `json:"mac"`
	Node   int    `json:"numa_node"`
	MTU    int    `json:"mtu"`

	LinkUp      bool   `json:"link_up"`
	SpeedMbps   uint32 `json:"speed_mbps"`
	LinkChanges uint64 `json:"link_changes"`

	RxQueues int `json:"rx_queues"`
	TxQueues int `json:"tx_queues"`
	// Steering is "rss" where the device puts flows on the right lcore, else "software".
	Steering string `json:"steering"`

	Rx Traffic `json:"rx"`
	Tx Traffic `json:"tx"`
	// The device's own counts of frames that it lost.
	RxMissed uint64 `json:"rx_missed"`
	RxErrors uint64 `json:"rx_errors"`
	RxNoMbuf uint64 `json:"rx_no_mbuf"`
	TxErrors uint64 `json:"tx_errors"`
}

// LcoreStatus is one lcore.
type LcoreStatus struct {
	Lcore int `json:"lcore"`
	CPU   int `json:"cpu"`
	// BusySeconds is the time spent on polls that found packets, and Load is its
	// share of the last second.
	BusySeconds float64 `json:"busy_seconds"`
	Load        float64 `json:"load"`
	// LongestGapSeconds is the longest time between two polls under traffic.
	LongestGapSeconds float64 `json:"longest_gap_seconds"`
	Packets           uint64  `json:"packets"`     // judged here
	HandedOver        uint64  `json:"handed_over"` // received here, judged elsewhere
	Flows             uint64  `json:"flows"`
	MaxFlows          int     `json:"max_flows"`
	TableBytes        uint64  `json:"table_bytes"`
	Hugepages         bool    `json:"hugepages"` // whether the table is in them
	Stalled           bool    `json:"stalled"`
}

// PoolStatus is one pool of mbufs.
type PoolStatus struct {
	Node  int `json:"numa_node"`
	Size  int `json:"size"`
	InUse int `json:"in_use"`
}
