package testnet

import (
	"net"
	"os"
	"strings"
	"testing"
	"time"
)

func TestTwoHosts(t *testing.T) {
	var name string
	t.Run("exchange", func(t *testing.T) {
		a, b := New(t), New(t)
		name = a.Name
		inA, inB := Veth(a, b)
		inA.Address("192.0.2.1/24", "2001:db8::1/64")
		inB.Address("192.0.2.2/24", "2001:db8::2/64")
		for from, to := range map[string]string{"192.0.2.1:7": "192.0.2.2:7", "[2001:db8::1]:7": "[2001:db8::2]:7"} {
			sender, receiver := a.ListenUDP(from), b.ListenUDP(to)
			if _, err := sender.WriteTo([]byte("x"), receiver.LocalAddr()); err != nil {
				t.Fatal(err)
			}
			_ = receiver.SetReadDeadline(time.Now().Add(30 * time.Second))
			if _, got, err := receiver.ReadFrom(make([]byte, 8)); err != nil || got.String() != from {
				t.Errorf("from %v, %v; want %s", got, err, from)
			}
		}
		if !strings.Contains(a.Run("ethtool", "-k", inA.Name), "tx-checksumming: off") {
			t.Error("checksum offload is on")
		}
		if _, err := net.InterfaceByName(inA.Interface().Name); err == nil {
			t.Error("the link is in the host's namespace")
		}
	})
	if _, err := os.Stat("/var/run/netns/" + name); name != "" && err == nil {
		t.Errorf("%s outlived its test", name)
	}
}
