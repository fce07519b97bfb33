package config

import (
	"math"
	"path/filepath"
	"strings"

	"classifier/internal/yamldoc"
)

const (
	maxLcores   = 64
	maxCPU      = 1023
	maxPorts    = 32
	maxMaxFlows = 200_000_000
	maxPathSize = 4095
)

// Load reads and checks a file. It looks at no device or CPU, and does not read
// the ruleset. The error is ruleset.Problems.
func Load(path string) (*Config, error) {
	source, err := yamldoc.ReadFile(path)
	if err != nil {
		return nil, err
	}
	return Parse(path, source, filepath.Dir(path))
}

// Parse is Load for text. The name stands for the file in messages, and paths
// are relative to dir.
func Parse(name string, source []byte, dir string) (*Config, error) {
	doc, err := yamldoc.Parse(name, source, "`ports` and `ruleset`")
	if err != nil {
		return nil, err
	}
	if kindOf(doc.Root()) < 0 {
		doc.Root().Errorf("this looks like a ruleset, where a configuration is needed: a configuration has `ports`, and names its `ruleset`")
		return nil, doc.Err()
	}
	c, err := read(doc, dir)
	if err != nil {
		return nil, err
	}
	return c, nil
}

// read returns as much as it could make out, even with an error.
func read(doc *yamldoc.Document, dir string) (*Config, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		doc.Root().Errorf("cannot tell what folder its paths are relative to: %v", err)
	}
	p := parser{config: &Config{File: doc.File}, dir: dir}
	p.parse(doc.Root())
	return p.config, doc.Err()
}

var topKeys = []string{
	"lcores", "hugepages", "ports", "ruleset", "max_flows", "max_flows_per_source", "when_full", "mbufs", "mtu",
	"descriptors", "pause_frames", "link_follows_peer", "idle", "state_dir", "api", "ipfix", "etcd", "eal_args", "version",
	"top_talkers", "baseline",
}

// kindOf is above zero for what looks like a configuration, and below for a ruleset.
func kindOf(root yamldoc.Value) (score int) {
	for _, key := range topKeys {
		if _, ok := root.Peek(key); ok && key != "version" {
			score++
		}
	}
	for _, key := range []string{"default", "rules", "non_udp", "timeouts", "bindings", "signatures"} {
		if _, ok := root.Peek(key); ok {
			score--
		}
	}
	return score
}

type parser struct {
	config *Config
	dir    string
	files  []file
}

func (p *parser) parse(root yamldoc.Value) {
	c := p.config
	m := root.Map(topKeys...)
	if word, ok := m.Get("version").Word(); ok && word != "1" {
		m.Get("version").Invalid(word, "1")
	}
	c.Lcores = parseLcores(m.Get("lcores"))
	c.Hugepages = parseHugepages(m.Get("hugepages"))
	c.Ruleset = p.input(m.Need("ruleset", "rules.yaml"))
	c.rulesetAt = m.Get("ruleset").Position()
	c.MaxFlows = int(m.Get("max_flows").Uint(1, maxMaxFlows, 1_000_000))
	c.MaxFlowsPerSource = int(m.Get("max_flows_per_source").Uint(0, maxMaxFlows, 0))
	c.WhenFull = yamldoc.Enum(m.Get("when_full"), FullDrop, "drop", "pass")
	c.Mbufs = int(m.Get("mbufs").Uint(1, math.MaxInt32, 0))
	c.MTU, c.MTUGiven = int(m.Get("mtu").Uint(576, 9000, 1500)), m.Get("mtu").Present()
	idle, _ := m.Get("idle").Choice("sleep", "spin")
	c.Spin = idle == 1
	c.NoTopTalkers = !m.Get("top_talkers").Bool(true)
	c.Baseline = parseBaseline(m.Get("baseline"))
	if c.Baseline != nil && !m.Get("api").Present() {
		m.Get("baseline").Errorf("a baseline is of use only through the API: add an api section")
	}
	c.StateDir = p.path(m.Get("state_dir"))
	c.API = p.parseAPI(m.Get("api"), m.Get("state_dir").Present())
	c.IPFIX = parseIPFIX(m.Get("ipfix"))
	c.Etcd = p.parseEtcd(m.Get("etcd"))
	for _, arg := range m.Get("eal_args").List() {
		c.EALArgs = append(c.EALArgs, cString(arg))
	}
	p.parsePorts(m.Need("ports", "[{name: lan, device: eth1}]"), parsePortSettings(m, PortSettings{}))
	p.checkFiles()
}

func parseLcores(v yamldoc.Value) (cpus []int) {
	if !v.Present() {
		return []int{lastCPU()}
	}
	for _, item := range v.Some() {
		low, high, ok := item.Range(maxCPU)
		for cpu := low; ok && cpu <= high; cpu++ {
			if len(cpus) == maxLcores {
				item.Errorf("too many lcores: the limit is %d", maxLcores)
				return cpus
			}
			cpus = append(cpus, int(cpu))
		}
	}
	return cpus
}

func parseHugepages(v yamldoc.Value) Hugepages {
	// Tools that follow YAML 1.1 write on and off back as true and false.
	word, present := v.Word()
	switch on, isBool := yamldoc.ParseBool(word); {
	case !present:
		return HugepagesAuto
	case isBool && on:
		return HugepagesOn
	case isBool:
		return HugepagesOff
	}
	return yamldoc.Enum(v, HugepagesAuto, "auto", "on", "off")
}

// cString reads text that is bound for C or the kernel.
func cString(v yamldoc.Value) string {
	s := v.Text(maxPathSize)
	if strings.ContainsRune(s, 0) {
		v.Invalid(s, "text without a zero byte")
		return ""
	}
	return s
}

// path returns an absolute path, or "" if there is none.
func (p *parser) path(v yamldoc.Value) string {
	s := cString(v)
	if s == "" {
		return ""
	}
	return p.resolve(v, s)
}

func (p *parser) resolve(v yamldoc.Value, path string) string {
	if strings.HasPrefix(path, "~/") {
		v.Errorf("%s: only a shell expands ~, so write the whole path", yamldoc.Quote(path))
	}
	if filepath.IsAbs(path) {
		return filepath.Clean(path)
	}
	return filepath.Join(p.dir, path)
}

// input is path for a file that no capture may overwrite.
func (p *parser) input(v yamldoc.Value) string {
	path := p.path(v)
	if path != "" {
		p.files = append(p.files, file{path: path, at: v})
	}
	return path
}
