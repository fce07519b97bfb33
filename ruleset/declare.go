package ruleset

import (
	"fmt"
	"math"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"classifier/internal/yamldoc"
)

// These keep a generated packet within the 1280 bytes that any IPv6 path carries.
const (
	maxTextSize  = 800
	maxLanguages = 16
)

func parseSPUD(v yamldoc.Value) SPUD {
	m := v.Section("inactivity_timer", "rates", "ecn", "icmp", "reflect", "cookie_key", "ipaddr",
		"mtu", "latency", "ttl", "description", "version", "url", "warning")
	cookieKeys := []string{"cookie", "token"}
	s := SPUD{
		InactivityTimer: m.Get("inactivity_timer").Bool(true),
		Rates:           m.Get("rates").Bool(false),
		ECN:             m.Get("ecn").Bool(false),
		ICMP:            m.Get("icmp").Bool(false),
		Reflect:         m.Get("reflect").Bool(false),
		CookieKey:       cookieKeys[yamldoc.Enum[uint8](m.Get("cookie_key"), 0, cookieKeys...)],
		MTU:             m.Get("mtu").Uint(68, math.MaxUint16, 0),
		Latency:         m.Get("latency").Duration(time.Microsecond, time.Hour, 0),
		TTL:             uint8(m.Get("ttl").Uint(1, math.MaxUint8, 0)),
		Description:     m.Get("description").Text(maxTextSize),
		Version:         m.Get("version").Text(maxTextSize),
		Notice:          parseNotice(m),
	}
	checkTextSize(m.Value, len(s.Description)+len(s.Version)+s.Notice.size())
	for _, item := range m.Get("ipaddr").Some() {
		word, ok := item.Word()
		addr, err := netip.ParseAddr(word)
		slot := &s.Addr6
		if addr = addr.Unmap(); addr.Is4() {
			slot = &s.Addr4
		}
		switch {
		case !ok:
		case err != nil || addr.Zone() != "" || addr.IsUnspecified() || addr.IsMulticast():
			item.Invalid(word, "a unicast address such as 192.0.2.1 or 2001:db8::1")
		case slot.IsValid():
			item.Errorf("ipaddr takes one address of each family, and already has %s", *slot)
		default:
			*slot = addr
		}
	}
	return s
}

var languageTag = regexp.MustCompile(`^(\*|[A-Za-z]{1,8}(-[A-Za-z0-9]{1,8}){0,6})$`)

// parseNotice reads the keys url and warning.
func parseNotice(m yamldoc.Map) Notice {
	n := Notice{URL: m.Get("url").Text(maxTextSize)}
	if u, err := url.Parse(n.URL); n.URL != "" && (err != nil || !u.IsAbs() || strings.Contains(n.URL, " ")) {
		m.Get("url").Invalid(n.URL, "a whole URL such as https://example.com/policy")
	}
	warning := m.Get("warning")
	if !warning.IsMap() {
		if text := warning.Text(maxTextSize); text != "" {
			n.Warning = []Translation{{"*", text}}
		}
		return n
	}
	entries := warning.Entries()
	if len(entries) == 0 || len(entries) > maxLanguages {
		warning.Errorf("warning has %d languages, and must have 1 to %d", len(entries), maxLanguages)
		return n
	}
	for _, e := range entries {
		if !languageTag.MatchString(e.Name) {
			e.Key.Errorf(`%s is not a language: use a tag such as en or pt-BR, or "*" for any`, yamldoc.Quote(e.Name))
			continue
		}
		n.Warning = append(n.Warning, Translation{e.Name, e.Value.Text(maxTextSize)})
	}
	slices.SortFunc(n.Warning, func(a, b Translation) int { return strings.Compare(a.Language, b.Language) })
	return n
}

func (n Notice) size() int {
	size := len(n.URL)
	for _, t := range n.Warning {
		size += len(t.Text)
		if t.Language != "*" {
			size += len(t.Language)
		}
	}
	return size
}

func (n Notice) warningText() string {
	var parts []string
	for _, t := range n.Warning {
		parts = append(parts, fmt.Sprintf("%q: %q", t.Language, t.Text))
	}
	return "{" + strings.Join(parts, ", ") + "}"
}

func checkTextSize(v yamldoc.Value, size int) {
	if size > maxTextSize {
		v.Errorf("the texts have %d bytes together, and must fit one packet: shorten them to %d", size, maxTextSize)
	}
}

func parseGenerated(v yamldoc.Value) Generated {
	m := v.Section("packets_per_second", "reject_to")
	g := Generated{PacketsPerSecond: m.Get("packets_per_second").Uint(1, 100_000_000, 10_000)}
	zones := m.Get("reject_to")
	g.RejectTo[Inside] = !zones.Present()
	for _, item := range zones.List() {
		if zone, ok := item.Choice(ZoneNames[:]...); ok {
			g.RejectTo[zone] = true
		}
	}
	return g
}
