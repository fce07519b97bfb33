package netif

import (
	"strings"
	"testing"

	"classifier/internal/testnet"
)

func TestKernelsThatHideUDPSegments(t *testing.T) {
	for release, want := range map[string]bool{"5.15.0-91-generic": true, "6.1.0-18-amd64": true, "6.2": false, "6.12.9+bpo": false, "7.0.0": false, "": false} {
		if hidesUDPSegments(release) != want {
			t.Errorf("%q: want %t", release, want)
		}
	}
}

func TestTheOtherEndSegmentsForAsLongAsTheSocketIsOpen(t *testing.T) {
	host, box := testnet.New(t), testnet.New(t)
	sender, port := testnet.DefaultVeth(host, box)
	offloads := func() bool {
		return strings.Contains(host.Run("ethtool", "-k", sender.Name), "tx-udp-segmentation: on")
	}
	var s *Socket
	index := port.Interface().Index
	box.Do(func() (err error) {
		if s, err = Open(port.Name, 1<<16); err != nil {
			return err
		}
		return s.attachPassAll(index)
	})
	if !s.isVeth() || offloads() {
		t.Error("the other end still offloads")
	}
	if s.Close(); !offloads() {
		t.Error("the other end did not get its offload back")
	}
}
