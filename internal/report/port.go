package report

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
