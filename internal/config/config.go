// Package config reads and checks the appliance's configuration file.
package config

import (
	"time"

	"classifier/internal/yamldoc"
	"classifier/ruleset"
)

// Config is a checked configuration, with defaults filled in and every path absolute.
type Config struct {
	File      string // as the user named it, for messages
	Lcores    []int  // the CPU of each lcore
	Hugepages Hugepages
	Ports     []Port
	Ruleset   string
	MaxFlows  int
	// MaxFlowsPerSource is 0 for no cap.
	MaxFlowsPerSource int
	// WhenFull is what happens to a new flow when every flow in the table is confirmed.
	WhenFull WhenFull
	Mbufs    int // 0 to work it out from the queues
	MTU      int
	// MTUGiven is false if MTU is the default, which gives way to a device that takes less.
	MTUGiven bool
	// Spin keeps an idle lcore polling flat out.
	Spin     bool
	StateDir string // "" to keep nothing across restarts
	API      *API   // nil to serve nothing
	IPFIX    *IPFIX
	Etcd     *Etcd
	EALArgs  []string

	NoTopTalkers bool
	Baseline     *Baseline // nil to keep no packets

	rulesetAt, portsAt yamldoc.Position
}

// Hugepages is whether packet buffers and flow tables use hugepages.
type Hugepages uint8

// The hugepage modes.
const (
	HugepagesAuto Hugepages = iota
	HugepagesOn
	HugepagesOff
)

// WhenFull is the policy of a full flow table.
type WhenFull uint8

// The policies.
const (
	FullDrop WhenFull = iota // drop the packet
	FullPass                 // pass it, without a flow
)

// Port is one port.
type Port struct {
	Name string
	Zone ruleset.Zone
	Peer string // "" if it only monitors
	// Device is as the user wrote it, but with absolute paths.
	Device string
	Kind   DeviceKind
	// Inputs and Outputs are the capture files of a net_pcap device.
	Inputs, Outputs []string
	// Where is "file:line:column" of the device, for messages.
	Where string
	PortSettings

	zoned bool // the file gives its zone
}

// PortSettings can be given for one port, or at the top of the file for all.
type PortSettings struct {
	// Descriptors is the size of each queue, or 0 for a size that suits the device.
	Descriptors int
	// PauseFrames turns Ethernet flow control on.
	PauseFrames bool
	// LinkFollowsPeer takes this port's link down while its peer has lost its own.
	LinkFollowsPeer bool
}

// DeviceKind is how a device is named.
type DeviceKind uint8

// The kinds of device.
const (
	PCI       DeviceKind = iota // "0000:3b:00.0", with optional ",key=value"
	Virtual                     // "net_pcap0,rx_pcap=in.pcap"
	Interface                   // a kernel interface, "eth1"
)

// API is the REST listener.
type API struct {
	Listen string
	// TokenFile is "" to use one in the state folder.
	TokenFile         string
	ReadTokenFile     string
	CertFile, KeyFile string
	// AllowPlaintext lets it listen beyond loopback without TLS.
	AllowPlaintext bool
}

// IPFIX is the export of flow records.
type IPFIX struct {
	Collector string // host:port, UDP
	Domain    uint32 // the observation domain ID
	// TemplateInterval is how often the templates are sent again.
	TemplateInterval time.Duration
	// MessageSize is the most bytes of UDP payload in a message.
	MessageSize int
}

// Baseline is the sample of normal traffic from which rules are suggested.
type Baseline struct {
	Packets int           // the most to keep
	Keep    time.Duration // the longest to keep one
}

// Etcd is the cluster through which appliances share a ruleset.
type Etcd struct {
	Endpoints                 []string
	Prefix                    string
	Node                      string // this appliance's name
	CAFile, CertFile, KeyFile string
	Username, PasswordFile    string
	Timeout                   time.Duration
}

// Samples reports whether the lcores sample their packets. Only the API shows the samples.
func (c *Config) Samples() bool { return c.API != nil && (!c.NoTopTalkers || c.Baseline != nil) }
