package ruleset

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"classifier/internal/yamldoc"
)

// reservedNames stand for a rule in verdicts that no rule gave.
var reservedNames = []string{"default", "non_udp", "malformed", "fragments", "checksums"}

// actionKeys gives the keys that go only with some actions.
var actionKeys = []struct {
	key     string
	actions []Action
	cure    string
}{
	{"to", []Action{Forward}, "forward"},
	{"next_hops", []Action{Balance}, "balance"},
	{"quic", []Action{Balance}, "balance"},
	{"url", []Action{Reject}, "reject"},
	{"warning", []Action{Reject}, "reject"},
	{"police", []Action{Pass, Forward, Balance}, "pass, forward or balance"},
	{"dscp", []Action{Pass, Forward, Balance}, "pass, forward or balance"},
	{"timeout", []Action{Pass, Forward, Balance}, "pass, forward or balance"},
	{"replies", []Action{Pass, Forward, Balance}, "pass, forward or balance"},
}

var ruleKeys = []string{
	"name", "match", "unless", "action", "to", "next_hops", "quic", "url", "warning", "police", "mirror", "dscp", "log", "timeout", "replies",
}

func (p *parser) parseRules(v yamldoc.Value) {
	items := v.List()
	if len(items) > maxRules {
		items[maxRules].Errorf("too many rules: there are %d, and the limit is %d; one rule can list many addresses or ports", len(items), maxRules)
		return
	}
	p.set.Rules = make([]Rule, len(items), len(items)+1)
	for i, item := range items {
		r := &p.set.Rules[i]
		r.at = item.Position()
		m := item.In(scopeOf(item, "rule", i)).MapAround("match", fieldKeys, ruleKeys)
		p.parseName(r, i, m.Get("name"))
		p.parseConditions(r, m)
		p.parseAction(r, i, m)
		r.Fingerprint = r.fingerprint()
	}
}

func (p *parser) parseName(r *Rule, index int, v yamldoc.Value) {
	if r.Name = v.Text(maxNameSize); r.Name == "" {
		r.Name, r.unnamed = "rule-"+strconv.Itoa(index+1), true
	}
	switch line, taken := p.ruleLines[r.Name]; {
	case slices.Contains(reservedNames, r.Name):
		v.Errorf("the name %s is kept for verdicts that no rule gives: choose another", r.Name)
	case taken && r.unnamed:
		v.Errorf("with no name it would be %q, which the rule on line %d is called: give it a name", r.Name, line)
	case taken:
		v.Errorf("duplicate rule name: the rule on line %d has it too; rename one", line)
	default:
		p.ruleLines[r.Name] = v.Position().Line
	}
}

func (p *parser) parseAction(r *Rule, index int, m yamldoc.Map) {
	action, known := m.Need("action", "pass").Choice(ActionNames[:]...)
	r.Action = Action(action)
	for _, k := range actionKeys {
		if v := m.Get(k.key); known && v.Present() && !slices.Contains(k.actions, r.Action) {
			v.Errorf("%s does not go with action %s: remove it, or use %s", k.key, r.Action, k.cure)
		}
	}
	switch r.Action {
	case Forward:
		r.To = p.parsePort(m.Need("to", "PORT"), index)
	case Balance:
		r.Balancer = p.parseBalancer(m, index)
	case Reject:
		r.Notice = parseNotice(m)
		checkTextSize(m.Value, r.Notice.size())
	}
	r.Police = p.parsePolice(m.Get("police"))
	r.Timeout = m.Get("timeout").Duration(minTimeout, maxTimeout, 0)
	r.Replies = yamldoc.Enum(m.Get("replies"), RepliesSame, repliesNames...)
	r.Mirror = p.parsePort(m.Get("mirror"), index)
	r.DSCP, r.Mark = parseDSCP(m.Get("dscp"))
	if log := m.Get("log"); log.IsMap() {
		r.LogEvery = uint32(log.Map("every").Need("every", "100").Uint(1, math.MaxUint32, 1))
	} else if log.Bool(false) {
		r.LogEvery = 1
	}
}

func (p *parser) parsePort(v yamldoc.Value, rule int) string {
	name := v.Text(maxNameSize)
	if name != "" {
		p.set.portUses = append(p.set.portUses, portUse{name, rule, v.Position()})
	}
	return name
}

// dscpNames is indexed by code point (RFCs 2474, 2597, 3246, 5865 and 8622).
var dscpNames = []string{
	0: "cs0", 1: "le", 8: "cs1", 10: "af11", 12: "af12", 14: "af13", 16: "cs2", 18: "af21", 20: "af22", 22: "af23",
	24: "cs3", 26: "af31", 28: "af32", 30: "af33", 32: "cs4", 34: "af41", 36: "af42", 38: "af43", 40: "cs5",
	44: "voice-admit", 46: "ef", 48: "cs6", 56: "cs7",
}

func parseDSCP(v yamldoc.Value) (dscp uint8, mark bool) {
	word, ok := v.Word()
	switch {
	case !ok:
		return 0, false
	case slices.Contains([]string{"be", "df", "default"}, yamldoc.Fold(word)):
		return 0, true
	case word == "" || word[0] <= '9':
		return uint8(v.Uint(0, 63, 0)), true
	}
	return yamldoc.Enum[uint8](v, 0, dscpNames...), true
}

// MatchText returns the rule's match as one line of YAML, the same however it
// was written. It is "{}" for a rule that matches everything.
func (r *Rule) MatchText() string { return r.match.text.whole() }

// UnlessText is MatchText for the key `unless`. It is "" for a rule without one.
func (r *Rule) UnlessText() string {
	if r.unless == nil {
		return ""
	}
	return r.unless.text.whole()
}

// ShortMatchText is for showing a rule to a person. It is MatchText, then the word
// "unless" and UnlessText if the rule has that key, with long lists cut short.
func (r *Rule) ShortMatchText() string {
	if r.unless == nil {
		return r.match.text.short(nil)
	}
	return r.match.text.short(nil) + " unless " + r.unless.text.short(nil)
}

// ActionText is MatchText for the action and the keys that go with it.
func (r *Rule) ActionText() string {
	var b strings.Builder
	b.WriteString("action: " + r.Action.String())
	if r.To != "" {
		fmt.Fprintf(&b, ", to: %q", r.To)
	}
	if r.Balancer != nil {
		b.WriteString(", next_hops: " + r.Balancer.text)
	}
	if r.Notice.URL != "" {
		fmt.Fprintf(&b, ", url: %q", r.Notice.URL)
	}
	if r.Notice.Warning != nil {
		b.WriteString(", warning: " + r.Notice.warningText())
	}
	if r.Police != nil {
		b.WriteString(", police: " + r.Police.text())
	}
	if r.Mirror != "" {
		fmt.Fprintf(&b, ", mirror: %q", r.Mirror)
	}
	if r.Mark {
		fmt.Fprintf(&b, ", dscp: %d", r.DSCP)
	}
	if r.LogEvery != 0 {
		fmt.Fprintf(&b, ", log: {every: %d}", r.LogEvery)
	}
	if r.Timeout != 0 {
		b.WriteString(", timeout: " + yamldoc.FormatDuration(r.Timeout))
	}
	if r.Replies != RepliesSame {
		b.WriteString(", replies: " + r.Replies.String())
	}
	return b.String()
}

// text is all of a rule but its name.
func (r *Rule) text() string { return r.compose(r.MatchText(), r.UnlessText()) }

// shortText is text with long lists cut short. They start with the values that
// the other rule lacks, so that a change to a long list can be seen.
func (r *Rule) shortText(other *Rule) string {
	unless := ""
	if r.unless != nil {
		var otherUnless matchText
		if other.unless != nil {
			otherUnless = other.unless.text
		}
		unless = r.unless.text.short(otherUnless)
	}
	return r.compose(r.match.text.short(other.match.text), unless)
}

func (r *Rule) compose(match, unless string) string {
	if unless != "" {
		unless = ", unless: " + unless
	}
	return "{match: " + match + unless + ", " + r.ActionText() + "}"
}

func (r *Rule) fingerprint() uint64 {
	sum := sha256.Sum256([]byte(strconv.Quote(r.Name) + r.text()))
	return binary.BigEndian.Uint64(sum[:])
}

func (r *Rule) title() string { return "rule " + yamldoc.Quote(r.Name) }
