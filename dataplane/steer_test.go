package dataplane

import (
	"net/netip"
	"slices"
	"testing"
)

// The vectors are those of Microsoft's "Verifying the RSS Hash Calculation".
func TestToeplitz(t *testing.T) {
	key := []byte("\x6d\x5a\x56\xda\x25\x5b\x0e\xc2\x41\x67\x25\x3d\x43\xa3\x8f\xb0\xd0\xca\x2b\xcb" +
		"\xae\x7b\x30\xb4\x77\xcb\x2d\xa3\x80\x30\xf2\x0c\x6a\x42\xb7\x3b\xbe\xac\x01\xfa")
	for _, c := range []struct {
		src, dst     string
		addrs, ports uint32
	}{
		{"66.9.149.187:2794", "161.142.100.80:1766", 0x323e8fc2, 0x51ccc178},
		{"199.92.111.2:14230", "65.69.140.83:4739", 0xd718262a, 0xc626b0ea},
		{"24.19.198.95:12898", "12.22.207.184:38024", 0xd2d0a5de, 0x5c2b394a},
		{"[3ffe:2501:200:1fff::7]:2794", "[3ffe:2501:200:3::1]:1766", 0x2cc18cd5, 0x40207d3d},
		{"[3ffe:501:8::260:97ff:fe40:efab]:14230", "[ff02::1]:4739", 0x0f0c461c, 0xdde51bbf},
	} {
		input := rssInput(netip.MustParseAddrPort(c.src), netip.MustParseAddrPort(c.dst))
		if Toeplitz(key, input[:len(input)-4]) != c.addrs || Toeplitz(key, input) != c.ports {
			t.Errorf("%s to %s: got %08x", c.src, c.dst, Toeplitz(key, input))
		}
	}
}

func rssInput(src, dst netip.AddrPort) []byte {
	return be.AppendUint16(be.AppendUint16(append(src.Addr().AsSlice(), dst.Addr().AsSlice()...), src.Port()), dst.Port())
}

func TestFlowsLiveWhereRSSPutsThem(t *testing.T) {
	r := newRig(t, firewall, 3)
	for i := range 600 {
		k := [2]talk{talk4, talk6}[i%2].from(i * 7919)
		r.sendTo(i%3, k.out(greeting))
		r.expect("pass", k.in(greeting))
	}
	var shares [3]int
	for _, f := range r.flows() {
		src, dst := netip.AddrPortFrom(f.Src, f.SrcPort), netip.AddrPortFrom(f.Dst, f.DstPort)
		hash := Toeplitz(RSSKey(40), rssInput(src, dst))
		if shares[f.Lcore]++; hash != Toeplitz(RSSKey(40), rssInput(dst, src)) || RSSOwner(hash, 3) != f.Lcore {
			t.Fatalf("%s to %s is on lcore %d, with the hash %08x", src, dst, f.Lcore, hash)
		}
	}
	if slices.Min(shares[:]) < 150 {
		t.Errorf("the shares are %v", shares)
	}
}
