// Package limit holds each of any number of addresses to one rate across all
// lcores, in fixed memory and without locks.
//
// A limiter never estimates. It drops a packet only because of what the same key
// has sent, so a flood of forged sources cannot get an innocent address dropped
// or banned. When memory runs short it errs the other way: a source that it has
// no room for passes until one of its packets finds room.
//
// Times are Unix nanoseconds, and always arguments. Lcores may call every method
// of a Limiter, and Prefix.Key.
package limit

import (
	"time"

	"classifier/internal/keyed"
)

const (
	// MaxBytes is the most memory that one rate takes. A limiter of both packets
	// and bytes has two rates.
	MaxBytes = 16 << 20
	// SharedBytes is the memory that all rates of a ruleset share, though each
	// gets MinBytes at least.
	SharedBytes = 256 << 20
	// MinBytes is the least memory that one rate takes.
	MinBytes = 64 << 10

	// A source takes up a slot for as long as its packet is worth, so the slots
	// in use are the offered rate over the limit. Tables are sized for this offer.
	offeredPackets = 32_000_000
	offeredBytes   = 100_000_000_000 / 8

	fullPacket = 1500
)

// Limiter is one rule's limits of packets and of bytes for each key.
type Limiter struct {
	packets, bytes table
}

// New returns a limiter. A rate of 0 is no limit. The burst is how much may
// arrive at once, as time at the full rate. Limiters is how many the ruleset has,
// which decides this one's share of SharedBytes.
func New(packetsPerSecond, bytesPerSecond uint64, burst time.Duration, limiters int) *Limiter {
	share := SharedBytes / max(1, limiters)
	if packetsPerSecond != 0 && bytesPerSecond != 0 {
		share /= 2
	}
	l := new(Limiter)
	if packetsPerSecond != 0 {
		l.packets = newTable(packetsPerSecond, 1, burst, tableBytes(offeredPackets/packetsPerSecond, share))
	}
	if bytesPerSecond != 0 {
		l.bytes = newTable(bytesPerSecond, fullPacket, burst, tableBytes(offeredBytes/bytesPerSecond, share))
	}
	return l
}

func tableBytes(slots uint64, share int) int {
	return max(MinBytes, min(int(min(slots*slotBytes, MaxBytes)), share))
}

// Bytes returns the memory that the limiter takes, which never changes.
func (l *Limiter) Bytes() int {
	return (len(l.packets.buckets) + len(l.bytes.buckets)) * ways * slotBytes
}

// Conforms reports whether a packet of this key is within the limits. It changes nothing.
func (l *Limiter) Conforms(key [2]uint64, now int64) bool {
	hash := keyed.Hash(key[0], key[1])
	return l.packets.over(hash, now) == nil && l.bytes.over(hash, now) == nil
}

// Charge counts a packet of size bytes that has passed.
func (l *Limiter) Charge(key [2]uint64, size uint32, now int64) {
	hash := keyed.Hash(key[0], key[1])
	l.packets.charge(hash, 1, now)
	l.bytes.charge(hash, size, now)
}

// Take is Conforms and, if so, Charge. A packet that it refuses writes nothing.
func (l *Limiter) Take(key [2]uint64, size uint32, now int64) bool {
	return l.take(keyed.Hash(key[0], key[1]), size, now)
}

func (l *Limiter) take(hash uint64, size uint32, now int64) bool {
	if l.bytes.buckets == nil {
		return l.packets.take(hash, 1, now)
	}
	if l.packets.over(hash, now) != nil || !l.bytes.take(hash, size, now) {
		return false
	}
	l.packets.charge(hash, 1, now)
	return true
}

// ShouldBan reports whether to ask for a ban of a key whose packet did not
// conform. It is true for one caller at the first such packet, and then at most
// twice a second, so that a request that was lost is made again.
func (l *Limiter) ShouldBan(key [2]uint64, now int64) bool {
	hash := keyed.Hash(key[0], key[1])
	s := l.packets.over(hash, now)
	if s == nil {
		s = l.bytes.over(hash, now)
	}
	return s != nil && s.report(hash, now)
}

// Prefix turns addresses into keys, so that those of one prefix share a limit.
type Prefix struct {
	mask4 uint64
	mask6 [2]uint64
}

// NewPrefix takes the prefix lengths for IPv4 and IPv6.
func NewPrefix(ipv4, ipv6 int) Prefix {
	const ones = ^uint64(0)
	return Prefix{
		mask4: uint64(^(^uint32(0) >> ipv4)),
		mask6: [2]uint64{^(ones >> ipv6), ^(ones >> max(0, ipv6-64))},
	}
}

// Key returns the key of an address, which is given as its big-endian halves with
// IPv4 in the low 32 bits of the second.
func (p *Prefix) Key(addr [2]uint64, v6 bool) [2]uint64 {
	if v6 {
		return [2]uint64{addr[0] & p.mask6[0], addr[1] & p.mask6[1]}
	}
	// No IPv6 host has an address that starts with 64 ones.
	return [2]uint64{^uint64(0), addr[1] & p.mask4}
}
