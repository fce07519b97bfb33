package app

// Stage is what a flow has shown, and whether its ports call for a test of every
// packet. It is below Stages, and 0 for a flow that has shown no packet yet.
type Stage uint8

// Stages bounds every Stage.
const Stages = 64

// askPorts marks the stage of a flow on a port whose app must see each packet.
const askPorts Stage = Stages / 2

func (s Stage) shown() shown { return shown(s % askPorts) }

// FlowVersion is stored with the Stage and Memory of saved flows, which a build with another
// version ignores. Raise it if a value of shown, or what an app keeps in Memory, changes its meaning.
const FlowVersion = 1

// shown is what a flow's packets have shown. New values go at the end: see FlowVersion.
type shown uint8

const (
	shownFresh   shown = iota
	shownNothing       // no packet has had a name
	shownOther         // an app whose every packet speaks for itself
	shownDNS
	shownMDNS
	shownLLMNR
	shownQUIC
	shownRTP
	shownSTUN
	shownDTLS
	shownSTUNDTLS
	shownTURN
	shownTURNDTLS
	shownWireGuard
	shownESP
	shownOpenVPN
	shownL2TP
	shownTeredo
	shownCAPWAP
	shownMPEGTS
	shownSRT
	shownRakNet
	shownBitTorrent
	shownTracker
	shownRPC
	shownTFTP
	shownSIP
	shownA2S
)

// follower is the app whose test sees a flow's packets first, on any port.
var follower = [askPorts]ID{
	shownRTP: RTP, shownDTLS: RTP, shownSTUN: STUN, shownSTUNDTLS: STUN, shownTURN: STUN, shownTURNDTLS: STUN,
	shownWireGuard: WireGuard, shownESP: IKE, shownOpenVPN: OpenVPN, shownL2TP: L2TP, shownTeredo: Teredo,
	shownCAPWAP: CAPWAP, shownSRT: SRT, shownRakNet: RakNet, shownBitTorrent: BitTorrent, shownTracker: BitTorrent,
	shownRPC: RPC, shownTFTP: TFTP, shownSIP: SIP, shownA2S: A2S,
}

// stageOf adds what the ports' apps call for. A flow without a name may yet turn
// out to be theirs. One with a name must not hide their responses, or a single
// forged packet would let a reflection flood pass for bulk traffic.
func stageOf(now shown, src, dst ID) Stage {
	own := follower[now%shown(askPorts)]
	if now == shownNothing && src|dst != Unknown ||
		now > shownLLMNR && (src != own && src.HasMessages() || dst != own && dst.HasMessages()) {
		return Stage(now) | askPorts
	}
	return Stage(now)
}

// afterClass is what a flow has shown after a packet of a class, by the class's
// app and what the flow had shown before.
var afterClass = indexAfterClass()

func indexAfterClass() (after [WireGuard + 1][askPorts]shown) {
	for id := range after {
		for was := range shown(askPorts) {
			after[id][was] = shownAfter(ID(id), was)
		}
	}
	return after
}

// shownAfter lets STUN, DTLS, QUIC and RTP share a flow (RFC 9443) without moving
// its stage back and forth. STUN also runs beside tunnels and games, to find a way
// through a NAT, and leaves their stages alone.
func shownAfter(id ID, was shown) shown {
	call := was >= shownRTP && was <= shownTURNDTLS
	switch {
	case id == STUN && was <= shownRTP:
		return shownSTUN
	case id == STUN && was == shownDTLS, id == DTLS && was == shownSTUN:
		return shownSTUNDTLS
	case id == DTLS && was == shownTURN:
		return shownTURNDTLS
	case id == DTLS && (!call || was == shownRTP):
		return shownDTLS
	case id == QUIC && !call:
		return shownQUIC
	case id == WireGuard:
		return shownWireGuard
	}
	return was
}
