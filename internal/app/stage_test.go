package app

import "testing"

// Flow files hold these numbers. If one must change, raise FlowVersion and list them anew.
func TestStagesKeepTheirNumbers(t *testing.T) {
	version1 := []shown{
		shownFresh, shownNothing, shownOther, shownDNS, shownMDNS, shownLLMNR, shownQUIC, shownRTP, shownSTUN, shownDTLS,
		shownSTUNDTLS, shownTURN, shownTURNDTLS, shownWireGuard, shownESP, shownOpenVPN, shownL2TP, shownTeredo, shownCAPWAP,
		shownMPEGTS, shownSRT, shownRakNet, shownBitTorrent, shownTracker, shownRPC, shownTFTP, shownSIP, shownA2S,
	}
	for number, s := range version1 {
		if int(s) != number {
			t.Errorf("stage %d is now %d", number, s)
		}
	}
	if askPorts != 32 {
		t.Errorf("askPorts is now %d", askPorts)
	}
}
