package ruleset

import (
	"fmt"
	"time"

	"classifier/internal/yamldoc"
)

const (
	maxPacketRate = 10_000_000_000
	maxByteRate   = 1_000_000_000_000
	maxBurst      = time.Minute
	maxBan        = 365 * 24 * time.Hour
)

func (p *parser) parsePolice(v yamldoc.Value) *Police {
	if !v.Present() {
		return nil
	}
	m := v.Map("packets_per_second", "bytes_per_second", "burst", "per", "prefix", "ban")
	packets, bytes := m.Get("packets_per_second"), m.Get("bytes_per_second")
	if v.IsMap() && !packets.Present() && !bytes.Present() {
		v.Errorf("police needs packets_per_second, bytes_per_second or both")
	}
	per, known := m.Get("per").Choice(perNames...)
	known = known || !m.Get("per").Present()
	police := &Police{
		PacketsPerSecond: packets.Uint(1, maxPacketRate, 0),
		BytesPerSecond:   bytes.Uint(1, maxByteRate, 0),
		Burst:            m.Get("burst").Duration(time.Millisecond, maxBurst, 100*time.Millisecond),
		Per:              Per(per),
		PerFlow:          Per(per) == PerFlow,
		BanSet:           -1,
	}
	switch prefix := m.Get("prefix"); {
	case !police.byAddress():
		if prefix.Present() && known {
			prefix.Errorf("prefix goes only with `per: src` or `per: dst`: add one of those, or remove it")
		}
	case prefix.Present() && !prefix.IsMap():
		prefix.Errorf("prefix must give a length for each address family, as in {ipv4: 24, ipv6: 48}")
	default:
		lengths := prefix.Map("ipv4", "ipv6")
		police.Prefix4, police.Prefix6 = uint8(lengths.Get("ipv4").Uint(0, 32, 32)), uint8(lengths.Get("ipv6").Uint(0, 128, 64))
	}
	if ban := m.Get("ban"); ban.Present() {
		if police.Per != PerSrc && known {
			ban.Errorf("ban goes only with `per: src`: add that, or remove it")
		}
		keys := ban.Map("set", "for")
		if i, ok := p.parseSetName(keys.Need("set", "banned")); ok {
			police.BanSet, police.banName = i, p.set.Sets[i].Name
		}
		police.BanFor = keys.Need("for", "10m").Duration(minTimeout, maxBan, 0)
	}
	return police
}

func (p *Police) byAddress() bool { return p.Per == PerSrc || p.Per == PerDst }

func (p *Police) text() string {
	text := "{"
	if p.PacketsPerSecond != 0 {
		text += fmt.Sprintf("packets_per_second: %d, ", p.PacketsPerSecond)
	}
	if p.BytesPerSecond != 0 {
		text += fmt.Sprintf("bytes_per_second: %d, ", p.BytesPerSecond)
	}
	text += "burst: " + yamldoc.FormatDuration(p.Burst) + ", per: " + p.Per.String()
	if p.byAddress() {
		text += fmt.Sprintf(", prefix: {ipv4: %d, ipv6: %d}", p.Prefix4, p.Prefix6)
	}
	if p.banName != "" {
		text += ", ban: {set: " + p.banName + ", for: " + yamldoc.FormatDuration(p.BanFor) + "}"
	}
	return text + "}"
}
