package config

import (
	"fmt"
	"math/bits"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"classifier/internal/yamldoc"
	"classifier/ruleset"
)

var (
	portName      = regexp.MustCompile(`^[\pL\pN][\pL\pN\pM_./:-]*$`)
	pciAddress    = regexp.MustCompile(`^([[:xdigit:]]{4,8}:)?[[:xdigit:]]{2}:[[:xdigit:]]{2}\.[0-7]$`)
	virtualName   = regexp.MustCompile(`^net_[\w.-]+$`)
	interfaceName = regexp.MustCompile(`^[^\x00-\x20\x7f/:,=]{1,15}$`)
)

// Several drivers take only rings whose size is a power of two.
const minDescriptors, maxDescriptors = 64, 32768

func parsePortSettings(m yamldoc.Map, otherwise PortSettings) PortSettings {
	s := PortSettings{
		Descriptors:     int(m.Get("descriptors").Uint(minDescriptors, maxDescriptors, uint64(otherwise.Descriptors))),
		PauseFrames:     m.Get("pause_frames").Bool(otherwise.PauseFrames),
		LinkFollowsPeer: m.Get("link_follows_peer").Bool(otherwise.LinkFollowsPeer),
	}
	if n := uint(s.Descriptors); bits.OnesCount(n) > 1 {
		m.Get("descriptors").Invalid(fmt.Sprint(n), fmt.Sprintf("a power of two, such as %d", 1<<bits.Len(n)))
		s.Descriptors = otherwise.Descriptors
	}
	return s
}

func (p *parser) parsePorts(v yamldoc.Value, settings PortSettings) {
	items := v.Some()
	if len(items) > maxPorts {
		items[maxPorts].Errorf("too many ports: the limit is %d", maxPorts)
		return
	}
	c := p.config
	c.portsAt = v.Position()
	maps := make([]yamldoc.Map, len(items))
	owners := map[string]string{} // the port that has each device
	for i, item := range items {
		scope := fmt.Sprintf("port %d", i+1)
		if name, _ := item.Peek("name"); name != "" {
			scope = "port " + yamldoc.Quote(name)
		}
		m := item.In(scope).Map("name", "zone", "peer", "device", "descriptors", "pause_frames", "link_follows_peer")
		name, device := m.Need("name", "lan"), m.Need("device", "eth1")
		port := Port{
			Name:  name.Text(64),
			Zone:  yamldoc.Enum(m.Get("zone"), ruleset.Outside, ruleset.ZoneNames[:]...),
			Peer:  m.Get("peer").Text(64),
			zoned: m.Get("zone").Present(),
			Where: fmt.Sprintf("%s:%d:%d", c.File, device.Position().Line, device.Position().Column),

			PortSettings: parsePortSettings(m, settings),
		}
		if port.LinkFollowsPeer && (port.Peer == "" || port.Peer == port.Name) {
			if port.LinkFollowsPeer = false; m.Get("link_follows_peer").Present() {
				m.Get("link_follows_peer").Errorf("this port has no other port as its peer, so there is no link to follow: give it a peer, or leave the key out")
			}
		}
		switch {
		case port.Name == "":
		case !portName.MatchString(port.Name):
			name.Invalid(port.Name, `letters and digits, with "-", "_", ".", "/" or ":" between them`)
		case slices.Contains(c.PortNames(), port.Name):
			name.Errorf("duplicate port name: rename one")
		}
		if id := p.parseDevice(&port, device); id != "" && owners[id] != "" {
			device.Errorf("%s already has the device %s: give each port its own, such as net_pcap0 and net_pcap1", owners[id], id)
		} else {
			owners[id] = scope
		}
		c.Ports, maps[i] = append(c.Ports, port), m
	}
	names := c.PortNames()
	for i, port := range c.Ports {
		switch peer := slices.Index(names, port.Peer); {
		case port.Peer == "":
		case peer < 0:
			maps[i].Get("peer").Unknown("peer", port.Peer, names)
		case !port.zoned && c.Ports[peer].zoned && c.Ports[peer].Zone == ruleset.Outside:
			// Whoever marks one end of a wire as outside takes the other to be inside.
			maps[i].Errorf("zone is missing, and its peer is outside: add `zone: inside` or `zone: outside`")
		}
	}
}

// PCIAddress returns a PCI device's address as sysfs spells it.
func (p *Port) PCIAddress() string {
	address, _, _ := strings.Cut(strings.ToLower(p.Device), ",")
	if strings.Count(address, ":") == 1 {
		return "0000:" + address
	}
	return address
}

// Argument returns the value of one of a device's arguments, or "".
func (p *Port) Argument(key string) string {
	_, rest, _ := strings.Cut(p.Device, ","+key+"=")
	value, _, _ := strings.Cut(rest, ",")
	return value
}

// PortNames returns the names of the ports, in order.
func (c *Config) PortNames() []string {
	names := make([]string, len(c.Ports))
	for i, port := range c.Ports {
		names[i] = port.Name
	}
	return names
}

// parseDevice fills in a port's device, and returns a name that is the same for
// two spellings of one device, or "" if it is wrong.
func (p *parser) parseDevice(port *Port, v yamldoc.Value) (id string) {
	device := cString(v)
	if device == "" {
		return ""
	}
	parts := strings.Split(device, ",")
	for i := range parts {
		parts[i] = strings.TrimSpace(parts[i])
	}
	switch id = parts[0]; {
	case pciAddress.MatchString(id):
		port.Kind, port.Device = PCI, id
		id = port.PCIAddress()
		// One address can have many ports, which its arguments choose among.
		if i := slices.IndexFunc(parts, func(arg string) bool { return strings.HasPrefix(arg, "representor=") }); i > 0 {
			id += "," + parts[i]
		}
	case virtualName.MatchString(id):
		port.Kind = Virtual
		for i := 1; i < len(parts); i++ {
			parts[i] = p.parseArgument(port, v, id, parts[i])
		}
	case interfaceName.MatchString(id) && len(parts) == 1:
		port.Kind = Interface
	default:
		v.Invalid(device, `a PCI address ("0000:3b:00.0"), a kernel interface (eth1) or a virtual device ("net_pcap0,rx_pcap=in.pcap")`)
		return ""
	}
	port.Device = strings.Join(parts, ",")
	return id
}

// parseArgument returns an argument of a virtual device with its path, if it
// has one, made absolute.
func (p *parser) parseArgument(port *Port, v yamldoc.Value, device, arg string) string {
	key, value, _ := strings.Cut(arg, "=")
	key, value = strings.TrimSpace(key), strings.TrimSpace(value)
	isCapture := strings.HasPrefix(device, "net_pcap") && (key == "rx_pcap" || key == "tx_pcap")
	if !isCapture && (!strings.HasPrefix(device, "net_memif") || key != "socket") {
		return arg
	}
	if value == "" {
		v.Errorf("%s needs a path, as in %s=FILE", key, key)
		return arg
	}
	path := p.resolve(v, value)
	if strings.ContainsAny(path, ",=") {
		v.Errorf(`DPDK cannot take a path with "," or "=" in it: move or rename %s`, path)
	}
	switch key {
	case "rx_pcap":
		port.Inputs = append(port.Inputs, path)
		p.files = append(p.files, file{path: path, at: v})
	case "tx_pcap":
		port.Outputs = append(port.Outputs, path)
		p.files = append(p.files, file{path: path, at: v, written: true})
	}
	return key + "=" + path
}

// file is a file that the configuration names.
type file struct {
	path    string
	at      yamldoc.Value
	written bool
}

// checkFiles refuses a capture that would be written over another file in use.
func (p *parser) checkFiles() {
	if self, err := filepath.Abs(p.config.File); err == nil {
		p.files = append(p.files, file{path: self})
	}
	infos := make([]os.FileInfo, len(p.files))
	for i := range p.files {
		f := &p.files[i]
		infos[i], _ = os.Stat(f.path) // nil until it exists
		if dir, err := filepath.EvalSymlinks(filepath.Dir(f.path)); err == nil {
			f.path = filepath.Join(dir, filepath.Base(f.path))
		}
	}
	for i, f := range p.files {
		if !f.written || infos[i] != nil && infos[i].Mode()&os.ModeCharDevice != 0 { // such as /dev/null
			continue
		}
		for j, other := range p.files {
			if j == i || other.written && j > i || other.path != f.path && !os.SameFile(infos[i], infos[j]) {
				continue
			}
			if other.written {
				f.at.Errorf("two outputs would be written to %s: give each tx_pcap its own file", f.path)
			} else {
				f.at.Errorf("tx_pcap would overwrite %s, which is also read: write to another file", f.path)
			}
			break
		}
	}
}
