package app

// headSize is how many bytes Settled takes.
const headSize = 4

// bulkRule names the packets that make up most of a flow by their first two
// bytes and their least size, once the flow has shown its app.
type bulkRule struct {
	app           ID
	first, second byteSet
	least         uint8
}

// bulkRules lists, for what a flow has shown, the rules in the order of trying.
var bulkRules = [askPorts][]bulkRule{
	shownQUIC:       {quicBulk},
	shownRTP:        {rtcpBulk, rtpBulk},
	shownSTUN:       {rtcpBulk, rtpBulk},
	shownDTLS:       {rtcpBulk, rtpBulk, dtlsBulk},
	shownSTUNDTLS:   {rtcpBulk, rtpBulk, dtlsBulk},
	shownTURN:       {rtcpBulk, rtpBulk, turnBulk},
	shownTURNDTLS:   {rtcpBulk, rtpBulk, turnBulk, dtlsBulk},
	shownWireGuard:  {wireGuardBulk},
	shownESP:        espBulk,
	shownOpenVPN:    {openVPNBulk},
	shownL2TP:       {l2tpBulk},
	shownTeredo:     {teredoBulk},
	shownCAPWAP:     {capwapBulk},
	shownMPEGTS:     {mpegTSBulk},
	shownSRT:        srtBulk,
	shownRakNet:     {rakNetBulk},
	shownBitTorrent: {utpBulk},
}

// BulkTables is all that Settled reads. The stage and the first byte choose a row,
// and the second byte an app in it. A payload smaller than its row's Least is
// Unsure. Few rows are in use, and row 0 is Unsure throughout.
type BulkTables struct {
	Row   [Stages][256]uint8
	Least [256]uint8
	App   [256][256]ID
}

// Bulk is exported for kernels in assembly. Nothing writes it once the program has started.
var Bulk BulkTables

// Settled is the fast path for a payload of class udp that has at least four
// bytes at hand. The head is those bytes, big-endian. Unless Settled returns Unsure,
// Identify would return the same app, NoMessage and an unchanged Flow.
func Settled(stage Stage, head uint32, size int) ID {
	row := Bulk.Row[stage%Stages][head>>24]
	return Bulk.App[row][uint8(head>>16)] | ID((size-int(Bulk.Least[row]))>>63)
}

func init() {
	type row struct {
		least uint8
		app   [256]ID
	}
	numbers := map[row]uint8{}
	number := func(least uint8, app func(second byte) ID) uint8 {
		r := row{least: least}
		for second := range r.app {
			r.app[second] = app(byte(second))
		}
		if _, known := numbers[r]; !known {
			n := uint8(len(numbers))
			numbers[r], Bulk.Least[n], Bulk.App[n] = n, r.least, r.app
		}
		return numbers[r]
	}
	number(0, func(byte) ID { return Unsure })

	// Many first bytes share a row, so each is made once for a set of rules or starts.
	fill := func(was shown, fitting func(first byte) uint64, makeRow func(set uint64) uint8) {
		made := map[uint64]uint8{}
		for first := range 256 {
			set := fitting(byte(first))
			if _, known := made[set]; !known {
				made[set] = makeRow(set)
			}
			Bulk.Row[was][first] = made[set]
		}
	}
	for was, rules := range bulkRules {
		if rules != nil {
			fill(shown(was), func(first byte) uint64 { return rulesFor(rules, first) },
				func(set uint64) uint8 { return number(bulkRow(rules, set)) })
		}
	}
	fill(shownNothing, func(first byte) uint64 { return startIndex.first[first] &^ startIndex.early },
		func(set uint64) uint8 {
			return number(headSize, func(second byte) ID {
				if set&startIndex.second[second] != 0 {
					return Unsure
				}
				return Unknown
			})
		})
}

// rulesFor returns a bit for each of the rules that takes this first byte.
func rulesFor(rules []bulkRule, first byte) (set uint64) {
	for i, rule := range rules {
		if rule.first(first) {
			set |= 1 << i
		}
	}
	return set
}

// bulkRow joins a set of the rules into one row.
func bulkRow(rules []bulkRule, set uint64) (least uint8, app func(second byte) ID) {
	for i, rule := range rules {
		if set>>i&1 == 1 {
			least = max(least, rule.least, headSize)
		}
	}
	return least, func(second byte) ID {
		for i, rule := range rules {
			if set>>i&1 == 1 && rule.second(second) {
				return rule.app
			}
		}
		return Unsure
	}
}
