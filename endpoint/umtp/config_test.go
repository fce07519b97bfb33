package umtp

import (
	"net/netip"
	"strings"
	"testing"
	"time"
)

func TestCheck(t *testing.T) {
	for want, change := range map[string]func(*Config){
		"no IPv6":           func(c *Config) { c.Listen = netip.MustParseAddrPort("[::1]:9000") },
		"is this endpoint":  func(c *Config) { c.Peers[0] = c.Listen },
		"given twice":       func(c *Config) { c.Peers = append(c.Peers, c.Peers[0]) },
		"unicast address":   func(c *Config) { c.Peers[0] = group.Group },
		"holds no group":    func(c *Config) { c.AllowGroups = []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")} },
		"--status-group":    func(c *Config) { c.StatusGroup = sender },
		"--rotate-cookies":  func(c *Config) { c.RotateCookies = -time.Second },
		"--max-groups":      func(c *Config) { c.MaxGroups = MaxChannels + 1 },
		"--max-datagram 10": func(c *Config) { c.MaxDatagram = 10 },
	} {
		c := DefaultConfig()
		c.Listen, c.Peers = address(1), []netip.AddrPort{address(2)}
		change(&c)
		if err := c.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestParseJoin(t *testing.T) {
	for s, want := range map[string]string{
		"239.1.2.3:5004": "", "10.0.0.1@232.1.1.1:6000": "", "239.1.2.3": "write GROUP:PORT", "10.0.0.1:5004": "multicast address",
		"[ff05::1]:5004": "IPv4", "239.1.2.3:5005": "even port", "239.0.0.1@232.1.1.1:6000": "unicast", "239.1.2.3:0": "port must",
	} {
		j, err := ParseJoin(s, true)
		if want == "" && (err != nil || j.String() != s) || want != "" && (err == nil || !strings.Contains(err.Error(), want)) {
			t.Errorf("%s: got %v, %v; want %q", s, j, err, want)
		}
	}
}

func FuzzParseJoin(f *testing.F) {
	f.Add("10.0.0.1@232.1.1.1:6000")
	f.Fuzz(func(t *testing.T, s string) {
		if j, err := ParseJoin(s, false); err == nil && joinOf(j.trailer(0, 0)) != j {
			t.Errorf("%v does not fit a trailer", j)
		}
	})
}
