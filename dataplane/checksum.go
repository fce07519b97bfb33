package dataplane

import (
	"classifier/ruleset"
	"classifier/wire"
)

// dropsChecksum verifies checksums if the ruleset asks, and drops if it says so.
func (e *Engine) dropsChecksum(p *packet) bool {
	mode, f := e.policy.rules.Checksums, p.frame
	if mode == ruleset.ChecksumsIgnore || f.Marks&checksummed != 0 {
		return false
	}
	verified := f.Marks
	if !cardVerifies(&p.Packet, f.Data) {
		verified = 0
	}
	switch {
	case verified&IPChecksumGood == 0 && p.BadIPChecksum(f.Data):
		p.badChecksum = DropIPChecksum
	case verified&UDPChecksumGood == 0 && p.BadUDPChecksum(f.Data):
		p.badChecksum = DropUDPChecksum
	default:
		return false
	}
	if mode == ruleset.ChecksumsDrop {
		f.drop(e.policy.setting(ruleChecksums), p.badChecksum)
	}
	return mode == ruleset.ChecksumsDrop
}

// cardVerifies reports whether a card's "good" can be believed of a frame. Intel's drivers
// say it whenever the card reports no error, even where it could not parse the frame and so
// checked nothing. For a tunnel, they say it of the inner packet.
func cardVerifies(p *wire.Packet, data []byte) bool {
	const ethernet, tagged = 14, 18
	header := wire.IPv4Header
	if p.Version == 6 {
		header = wire.IPv6Header
	}
	switch {
	case !p.HasPorts || p.Fragmented || p.L4 != p.IP+header:
		return false
	case p.IP != ethernet && (p.IP != tagged || be.Uint16(data[12:]) != 0x8100):
		return false
	case p.L4+wire.UDPHeader+p.Size != p.End: // cards sum the surplus area too
		return false
	}
	switch p.DstPort {
	case 2152, 4754, 4789, 4790, 6081, 6635, 8472:
		return false
	}
	return true
}
