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
	// HeldDown is whether link_follows_peer has taken the link down.
	HeldDown bool `json:"held_down"`
	// Fault says why the port's device cannot be used. It is empty while it can.
	Fault string `json:"fault,omitempty"`
	// Reopened counts the times that the device came back from a fault.
	Reopened uint64 `json:"reopened"`

	RxQueues int `json:"rx_queues"`
	TxQueues int `json:"tx_queues"`
	// Descriptors is the size that was asked for each receive queue.
	Descriptors int `json:"descriptors"`
	// Steering is "rss" where the device puts flows on the right lcore, else "software".
	Steering string `json:"steering"`

	Rx Traffic `json:"rx"`
	Tx Traffic `json:"tx"`
	// The device's own counts of frames that it lost.
	RxMissed uint64 `json:"rx_missed"`
	RxErrors uint64 `json:"rx_errors"`
	RxNoMbuf uint64 `json:"rx_no_mbuf"`
	TxErrors uint64 `json:"tx_errors"`
	// TxTooLarge counts the frames that passed, but were too large for this port to send.
	TxTooLarge uint64 `json:"tx_too_large"`
	// DriverDrops is nil while the driver has counted none.
	DriverDrops *DriverDrops `json:"driver_drops,omitempty"`
}

// DriverDrops are a driver's own counters of lost frames, under its names for
// them. One frame may be in several.
type DriverDrops map[string]uint64

// Drops returns the driver's counters that are above zero.
func (p *PortStatus) Drops() DriverDrops {
	if p.DriverDrops == nil {
		return nil
	}
	return *p.DriverDrops
}
