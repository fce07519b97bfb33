package ruleset

import (
	"fmt"
	"regexp"
	"slices"
	"time"

	"classifier/internal/yamldoc"
	"classifier/wire"
)

const (
	// MaxSize is the largest ruleset, in bytes.
	MaxSize = yamldoc.MaxSize

	maxRules      = 60_000
	maxSignatures = 256 - int(wire.FirstSignature)
	maxNameSize   = 256
	// maxOffset is the last byte of the largest UDP payload.
	maxOffset = 65535 - 8 - 1

	minTimeout = time.Millisecond
	maxTimeout = 168 * time.Hour
)

// Problem is an error or a warning, with its place in the file.
type Problem = yamldoc.Problem

// Problems is the type of every error of this package.
type Problems = yamldoc.Problems

// Load reads and compiles a file.
func Load(path string) (*Set, error) {
	source, err := yamldoc.ReadFile(path)
	if err != nil {
		return nil, err
	}
	return Parse(path, source)
}

// Parse compiles YAML or JSON. The name stands for the file in messages. It
// keeps no reference to source.
func Parse(name string, source []byte) (*Set, error) {
	doc, err := yamldoc.Parse(name, source, "`version: 1` and `default: pass` or `default: drop`")
	if err != nil {
		return nil, err
	}
	return Compile(doc)
}

// Compile is Parse for a file whose syntax has been read already.
func Compile(doc *yamldoc.Document) (*Set, error) {
	p := parser{
		set:       &Set{Source: doc.Text, file: doc.File, doubts: yamldoc.Report{File: doc.File}},
		classes:   map[string]wire.Class{},
		ruleLines: map[string]int{},
		shared:    map[fieldText]sharedValues{},
		balancers: map[string]*Balancer{},
	}
	p.parse(doc.Root())
	if err := doc.Err(); err != nil {
		return nil, err
	}
	for _, b := range p.balancers {
		b.fill()
	}
	p.set.compile()
	return p.set, nil
}

// parser is what is needed only while a Set is read.
type parser struct {
	set       *Set
	classes   map[string]wire.Class // by folded name
	matchable []string              // the classes that a rule can name
	ruleLines map[string]int
	shared    map[fieldText]sharedValues
	balancers map[string]*Balancer // by the text of their hops
}

func (p *parser) parse(root yamldoc.Value) {
	if text, ok := root.Peek("version"); ok {
		// The keys of a later version would only bury this message.
		if n, ok := yamldoc.ParseUint(text); ok && n > 1 {
			root.Errorf("this is a version %d ruleset, and this program reads only `version: 1`", n)
			return
		}
	}
	if _, ok := root.Peek("ports"); ok {
		if _, ok := root.Peek("default"); !ok {
			root.Errorf("this has `ports` and no `default`: it looks like a configuration, where a ruleset is needed")
			return
		}
	}
	m := root.Map("version", "default", "non_udp", "udp_options", "timeouts", "bindings", "signatures", "rules",
		"fragments", "checksums", "spud", "plus", "generated", "strict_flows", "sets")
	version := m.Need("version", "1")
	if text, ok := version.Word(); ok {
		if n, ok := yamldoc.ParseUint(text); !ok || n != 1 {
			version.Invalid(text, "1")
		}
	}
	s := p.set
	const essential = Pass + 1
	s.NonUDP = yamldoc.Enum(m.Get("non_udp"), Pass, []string{Drop: "drop", Pass: "pass", essential: "essential"}...)
	if s.NonUDP == essential {
		s.NonUDP, s.Essential = Drop, true
	}
	s.StrictFlows = m.Get("strict_flows").Bool(false)
	s.Dialect = yamldoc.Enum(m.Get("udp_options"), wire.DialectAuto, wire.DialectNames[:]...)
	s.Fragments = yamldoc.Enum(m.Get("fragments"), FragmentsFirst, fragmentModeNames...)
	s.Checksums = yamldoc.Enum(m.Get("checksums"), ChecksumsIgnore, checksumModeNames...)
	s.Timeouts = parseTimeouts(m.Get("timeouts"))
	s.SPUD = parseSPUD(m.Get("spud"))
	s.ResetHints = m.Get("plus").Section("reset_hints").Get("reset_hints").Bool(false)
	s.Generated = parseGenerated(m.Get("generated"))
	p.parseBindings(m.Get("bindings"))
	p.parseClasses(m.Get("signatures"))
	p.parseSets(m.Get("sets"))
	p.parseRules(m.Get("rules"))

	verdict := m.Need("default", "drop")
	last := Rule{Name: "default", Action: parseVerdict(verdict), match: match{region: allUDP()}, at: verdict.Position()}
	last.Fingerprint = last.fingerprint()
	s.Rules = append(s.Rules, last)
}

var (
	fragmentModeNames = []string{FragmentsFirst: "first", FragmentsPass: "pass", FragmentsDrop: "drop"}
	checksumModeNames = []string{ChecksumsIgnore: "ignore", ChecksumsCount: "count", ChecksumsDrop: "drop"}
)

func parseVerdict(v yamldoc.Value) Action {
	return yamldoc.Enum(v, Pass, []string{Drop: "drop", Pass: "pass"}...)
}

func parseTimeouts(v yamldoc.Value) Timeouts {
	m := v.Section("unconfirmed", "confirmed", "closing", "fragment")
	return Timeouts{
		Unconfirmed: m.Get("unconfirmed").Duration(minTimeout, maxTimeout, 30*time.Second),
		Confirmed:   m.Get("confirmed").Duration(minTimeout, maxTimeout, 120*time.Second),
		Closing:     m.Get("closing").Duration(minTimeout, maxTimeout, 2*time.Second),
		Fragment:    m.Get("fragment").Duration(minTimeout, maxTimeout, 2*time.Second),
	}
}

// bindableClasses returns the classes that a binding can name, and their names.
func bindableClasses() (classes []wire.Class, names []string) {
	classes = []wire.Class{wire.ClassSPUD, wire.ClassPLUS, wire.ClassUMTP}
	all := wire.ClassNames()
	for i := range all {
		if class := wire.Class(i); class.ToldByPort() {
			classes = append(classes, class)
		}
	}
	for _, class := range classes {
		names = append(names, all[class])
	}
	return classes, names
}

func (p *parser) parseBindings(v yamldoc.Value) {
	classes, names := bindableClasses()
	// Ranges are merged before they are written, since a file can repeat a wide
	// one a million times.
	ports, places := make([][]span, len(classes)), make([][]yamldoc.Value, len(classes))
	for _, item := range v.List() {
		m := item.In("binding").Map("port", "class")
		i, known := m.Need("class", "spud").Choice(names...)
		for _, port := range m.Need("port", "1402").Some() {
			if low, high, ok := port.Range(noPort - 1); ok && known {
				ports[i], places[i] = append(ports[i], numbers(low, high)), append(places[i], port)
			}
		}
	}
	sets := make([]spans, len(classes))
	for i, class := range classes {
		sets[i] = normalize(slices.Clone(ports[i]))
		for port := range sets[i].each {
			p.set.Bindings[port] = class
		}
		for j, other := range sets[:i] {
			for n, s := range ports[i] {
				if (spans{s}).overlaps(other) {
					places[i][n].Errorf("port %d is bound to both %s and %s: keep one",
						max(s.first.low, other.from(s.first)[0].first.low), names[j], names[i])
					break
				}
			}
		}
	}
}

// signatureName keeps a class fit for a metric's label, a URL and a table.
var signatureName = regexp.MustCompile(`^[\pL\pN][\pL\pN\pM_.+-]*$`)

// parseClasses names the built-in classes and then the signatures.
func (p *parser) parseClasses(v yamldoc.Value) {
	p.set.classNames = make([]string, 256)
	add := func(class wire.Class, name string) {
		p.set.classNames[class], p.classes[yamldoc.Fold(name)] = name, class
		if beforeRules[class] == "" {
			p.matchable = append(p.matchable, name)
		}
	}
	for class, name := range wire.ClassNames() {
		add(wire.Class(class), name)
	}
	for i, item := range v.List() {
		if i == maxSignatures {
			item.Errorf("too many signatures: the limit is %d", maxSignatures)
			return
		}
		m := item.In(scopeOf(item, "signature", i)).Map("name", "offset", "value", "mask")
		name := m.Need("name", "game-query")
		s := parseSignature(m)
		s.Name = name.Text(64)
		switch other, taken := p.classes[yamldoc.Fold(s.Name)]; {
		case s.Name == "":
		case taken && other < wire.FirstSignature:
			name.Errorf("%s is a built-in class: choose another name", p.set.ClassName(other))
		case taken:
			name.Errorf("duplicate signature name: give each its own, and list them all in a rule's class")
		default:
			if !signatureName.MatchString(s.Name) {
				name.Invalid(s.Name, `letters and digits, with "-", "_", "." or "+" between them`)
			}
			add(wire.FirstSignature+wire.Class(i), s.Name)
		}
		p.set.Signatures = append(p.set.Signatures, s)
	}
}

func parseSignature(m yamldoc.Map) Signature {
	offset, value, mask := parseMasked(m, 8)
	return Signature{
		Pattern: wire.NewPattern(value, mask), Offset: offset, End: offset + len(value),
		text: fmt.Sprintf(`offset: %d, value: "%x", mask: "%x"`, offset, value, mask),
	}
}

// scopeOf names an item of a list for messages, before the item is checked.
func scopeOf(item yamldoc.Value, what string, index int) string {
	if name, _ := item.Peek("name"); name != "" {
		return what + " " + yamldoc.Quote(name)
	}
	return fmt.Sprintf("%s %d", what, index+1)
}

// ClassName returns the name of a built-in class or a signature, or "" if the
// number is neither.
func (s *Set) ClassName(class wire.Class) string { return s.classNames[class] }

// portUse is where a rule names a port.
type portUse struct {
	name string
	rule int
	at   yamldoc.Position
}

// CheckMonitors checks that no rule sends to one of these ports, which have no peer.
func (s *Set) CheckMonitors(names []string) error {
	report := yamldoc.Report{File: s.file}
	for _, use := range s.portUses {
		if slices.Contains(names, use.name) {
			report.Addf(use.at, "%s: port %s has no peer, so it only monitors and sends nothing: give it a peer, itself if need be",
				s.Rules[use.rule].title(), yamldoc.Quote(use.name))
		}
	}
	return report.Err()
}

// CheckPorts checks that every port that a rule sends to is among the names.
func (s *Set) CheckPorts(names []string) error {
	report := yamldoc.Report{File: s.file}
	for _, use := range s.portUses {
		if slices.Contains(names, use.name) {
			continue
		}
		hint := ""
		if !report.Full() {
			hint = yamldoc.Hint(use.name, names)
		}
		report.Addf(use.at, "%s: the configuration has no port %s%s", s.Rules[use.rule].title(), yamldoc.Quote(use.name), hint)
	}
	return report.Err()
}
