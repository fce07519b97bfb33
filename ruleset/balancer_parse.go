package ruleset

import (
	"net"
	"slices"
	"strings"

	"classifier/internal/quicid"
	"classifier/internal/yamldoc"
)

// parseBalancer reads a rule's keys `next_hops` and `quic`. It returns a Balancer
// whose table is still to be filled. Rules that say the same share one.
func (p *parser) parseBalancer(rule yamldoc.Map, index int) *Balancer {
	v := rule.Need("next_hops", `[{port: lan, mac: "02:00:00:00:00:01"}]`)
	items := v.Some()
	if len(items) > maxHops {
		items[maxHops].Errorf("too many next hops: the limit is %d", maxHops)
		return nil
	}
	byQUIC := rule.Get("quic").Present()
	keys := rule.Get("quic").Section("config_id", "server_id_length")
	quic := quicIDs{
		configID: int(keys.Get("config_id").Uint(0, quicid.MaxConfigID, 0)),
		length:   int(keys.Get("server_id_length").Uint(1, quicid.MaxServerID, 0)),
	}
	var hops []NextHop
	for _, item := range items {
		m := item.Map("port", "mac", "weight", "server_id")
		mac, ok := parseMAC(m.Need("mac", `"02:00:00:00:00:01"`))
		hop := NextHop{Port: p.parsePort(m.Need("port", "lan"), index), MAC: mac, Weight: uint32(m.Get("weight").Uint(1, maxWeight, 1))}
		if ok && slices.ContainsFunc(hops, func(h NextHop) bool { return h.MAC == hop.MAC && h.Port == hop.Port }) {
			item.Errorf("duplicate next hop %s: list it once, with a larger weight", net.HardwareAddr(mac[:]))
		}
		if byQUIC {
			hop.serverID = parseServerID(m.Need("server_id", `"00a1"`), &quic, hops)
		} else if id := m.Get("server_id"); id.Present() {
			id.Errorf("server_id needs the key quic beside next_hops, as in `quic: {config_id: 0}`")
		}
		hops = append(hops, hop)
	}
	b := newBalancer(hops, quic)
	if same := p.balancers[b.text]; same != nil {
		return same
	}
	if len(p.balancers) == maxBalancers {
		v.Errorf("too many different lists of next hops: the limit is %d", maxBalancers)
		return nil
	}
	p.balancers[b.text] = b
	return b
}

// parseServerID reads a hop's ID. The first one sets the length, if the rule has not.
func parseServerID(v yamldoc.Value, quic *quicIDs, earlier []NextHop) string {
	id := string(v.Hex(quicid.MaxServerID))
	switch {
	case id == "":
	case quic.length == 0:
		quic.length = len(id)
	case len(id) != quic.length:
		v.Errorf("server_id has %d bytes, and this rule's server IDs have %d: make them the same length", len(id), quic.length)
	case slices.ContainsFunc(earlier, func(h NextHop) bool { return h.serverID == id }):
		v.Errorf("duplicate server_id %x: give each next hop its own", id)
	}
	return id
}

func parseMAC(v yamldoc.Value) (mac [6]byte, ok bool) {
	word, ok := v.Word()
	if !ok {
		return mac, false
	}
	parsed, err := net.ParseMAC(strings.ReplaceAll(word, " ", ":"))
	if err != nil || len(parsed) != len(mac) || [6]byte(parsed) == mac {
		v.Invalid(word, "an Ethernet address such as 02:00:00:00:00:01")
		return mac, false
	}
	return [6]byte(parsed), true
}
