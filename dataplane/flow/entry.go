package flow

// Ref is the number of an entry in its table. It is reused once the flow ends.
type Ref uint32

const (
	// None is no flow.
	None Ref = 0
	// Unsure is a hint from Probe that only Find can settle. Like None it is a
	// real entry that is always free, so a hint can be compared without a test.
	Unsure   Ref = 1
	firstRef Ref = 2
)

// Flags are the yes-or-no facts of a flow.
type Flags uint16

// The flags. Table.Confirm sets Confirmed and Table.Insert sets Twin; the rest
// are the engine's.
const (
	Confirmed  Flags = 1 << iota
	QUIC             // has shown a long header
	HighOpener       // side 1 sent the first packet
	Closing
	Twin     // another association has had its 5-tuple and Indicator
	HasExtra // its Extra has been cleared for it
	Counted  // against its source's cap
	Named    // has had a class other than udp
	Owed     // a declaration is waiting for the rate limit
)

// Entry is the cache line that every packet of a flow touches. Times are
// milliseconds that wrap.
type Entry struct {
	Addrs uint64
	ID    uint64
	Ports uint32
	Kind  Kind
	State uint8 // of a tube
	Flags Flags

	Deadline, Last uint32
	// Traffic holds, for each side, packets above bytes, so one add counts both.
	Traffic [2]uint64
	// Cache is, for each side, the engine's note of its latest verdict.
	Cache [2]uint64
}

// Cold is the line that only IPv6 packets and a flow's first packets touch.
type Cold struct {
	Wide    Wide
	Started int64 // Unix milliseconds
	// links joins the unconfirmed flows, oldest first, and the free entries.
	// A confirmed flow needs neither: see Table.Declared.
	links       [2]uint32
	spilled     [2]uint32
	Rule, Class uint32 // the engine's labels
}

// Extra is what only some rulesets keep for a flow. Its memory is not touched
// until Table.NeedExtras.
type Extra struct {
	Allowance [2][2]int64 // policer state, for each side, of packets and of bytes

	LastECN [2]uint32 // when each side was last told of congestion

	HasHop  bool
	HopPort uint8
	HopMAC  [6]byte

	// The initiator's link header and ports, for reset hints.
	In, Out, PPPoE, HeaderSize uint8
	Header                     [36]byte
}

// Live reports whether the flow's time has not run out.
func (e *Entry) Live(now uint32) bool { return int32(e.Deadline-now) > 0 }

// Opener returns the side that sent the first packet.
func (e *Entry) Opener() uint8 { return uint8(e.Flags/HighOpener) & 1 }

// Is reports whether the entry has exactly this key, but for IPv6 addresses.
func (e *Entry) Is(k *Key) bool {
	return (e.Addrs^k.Addrs)|(e.ID^k.ID)|uint64(e.Ports^k.Ports)|uint64(e.Kind^k.Kind) == 0
}

// Answers is Is for a key that may hold only half of an association's ID.
func (e *Entry) Answers(k *Key) bool {
	if e.Addrs != k.Addrs || e.Ports != k.Ports || e.Kind != k.Kind {
		return false
	}
	return e.ID == k.ID || k.Kind.Sort() == Association && (e.ID&indicatorHalf == k.ID || e.ID&^indicatorHalf == k.ID)
}

// The top bit of each count in Entry.Traffic spills into Cold.spilled, which
// gives 43 bits for packets and 51 for bytes.
const (
	packetShift     = 40
	byteSpill       = 1 << (packetShift - 1)
	packetSpill     = 1 << 63
	spilledByteBits = 12

	OnePacket   = 1 << packetShift
	TrafficFull = byteSpill | packetSpill
)

// Count adds a packet from a side, unless that calls for Table.Count.
func (e *Entry) Count(side uint8, size uint32) (done bool) {
	total := e.Traffic[side&1] + OnePacket + uint64(size)
	if total&TrafficFull != 0 {
		return false
	}
	e.Traffic[side&1] = total
	return true
}

// Count adds a packet from a side.
func (t *Table) Count(ref Ref, side uint8, size uint32) {
	if !t.entries[ref].Count(side, size) {
		packets, bytes := t.Traffic(ref, side)
		t.SetTraffic(ref, side, packets+1, bytes+uint64(size))
	}
}

// Traffic returns what a side has sent.
func (t *Table) Traffic(ref Ref, side uint8) (packets, bytes uint64) {
	recent, spilled := t.entries[ref].Traffic[side], uint64(t.cold[ref].spilled[side])
	return recent>>packetShift + spilled>>spilledByteBits*(packetSpill>>packetShift),
		recent&(1<<packetShift-1) + spilled&(1<<spilledByteBits-1)*byteSpill
}

// SetTraffic sets what a side has sent.
func (t *Table) SetTraffic(ref Ref, side uint8, packets, bytes uint64) {
	t.entries[ref].Traffic[side] = packets<<packetShift&^packetSpill | bytes%byteSpill
	t.cold[ref].spilled[side] = uint32(packets/(packetSpill>>packetShift)<<spilledByteBits |
		bytes/byteSpill&(1<<spilledByteBits-1))
}
