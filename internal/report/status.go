package report

// Status is a running appliance at one moment.
type Status struct {
	UptimeSeconds float64       `json:"uptime_seconds"`
	Ports         []PortStatus  `json:"ports"`
	Lcores        []LcoreStatus `json:"lcores"`
	Pools         []PoolStatus  `json:"pools"`
	MaxFlows      int           `json:"max_flows"`
	Counters      Counters      `json:"counters"`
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
	Packets           uint64  `json:"packets"`     // got their verdict here
	HandedOver        uint64  `json:"handed_over"` // received here, but handed to another lcore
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
