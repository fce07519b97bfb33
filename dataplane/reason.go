package dataplane

// Reason is why a packet was dropped.
type Reason uint8

// The reasons. An lcore gives those from DropHandOver to DropNoMbuf, and the engine the rest.
const (
	NotDropped Reason = iota
	DropRule
	DropRejected
	DropPoliced
	DropNonUDP
	DropMalformed
	DropIPChecksum
	DropUDPChecksum
	DropFragment
	DropFragmentOverlap
	DropFragmentShort
	DropFragmentOrphan
	DropTableFull
	DropSourceCap
	DropConsumed
	DropHandOver
	DropMonitor
	DropTxFull
	DropTxRefused
	DropNoMbuf
	DropHelloUnreadable
	DropHelloIncomplete
	DropHelloBudget
	reasonCount
)

var reasons = [reasonCount]struct{ name, meaning string }{
	NotDropped:          {"", ""},
	DropRule:            {"rule", "a rule, or the default, drops it"},
	DropRejected:        {"rejected", "a rule rejects it"},
	DropPoliced:         {"policed", "it is over its rule's rate limit"},
	DropNonUDP:          {"non-udp", "it is not UDP, and non_udp does not pass it"},
	DropMalformed:       {"malformed", "its IP header or UDP length is broken"},
	DropIPChecksum:      {"bad-ip-checksum", "its IP checksum is wrong, and checksums is drop"},
	DropUDPChecksum:     {"bad-udp-checksum", "its UDP checksum is wrong, and checksums is drop"},
	DropFragment:        {"fragment", "it is a fragment, and fragments is drop"},
	DropFragmentOverlap: {"fragment-overlap", "pieces of its datagram overlap or disagree on its size"},
	DropFragmentShort:   {"fragment-too-short", "its datagram's first piece is too short to classify"},
	DropFragmentOrphan:  {"fragment-orphan", "its datagram's first piece did not come in time"},
	DropTableFull:       {"table-full", "it needs a new flow, and the table is full of confirmed ones"},
	DropSourceCap:       {"source-cap", "it needs a new flow, and its source has max_flows_per_source"},
	DropConsumed:        {"consumed", "it is an application declaration addressed to this appliance"},
	DropHandOver:        {"handover-full", "the ring to another lcore was full"},
	DropMonitor:         {"monitor", "it passed, but came in on a port with no peer"},
	DropTxFull:          {"tx-full", "it passed, but the transmit queue was full"},
	DropTxRefused:       {"tx-refused", "it passed, but the port would not send it: it is over the MTU, or the port is down"},
	DropNoMbuf:          {"no-mbuf", "the appliance made it, but had no mbuf to put it in"},
	DropHelloUnreadable: {"hello-unreadable", "a rule depends on its QUIC hello, which cannot be read"},
	DropHelloIncomplete: {"hello-incomplete", "a rule depends on its QUIC hello, which was not whole in time"},
	DropHelloBudget:     {"hello-budget", "a rule depends on its QUIC hello, and too many others are waiting to be read"},
}

func (r Reason) String() string { return reasons[r].name }

// Meaning says what the reason means, as a clause about the packet.
func (r Reason) Meaning() string { return reasons[r].meaning }
