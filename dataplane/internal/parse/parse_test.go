package parse

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"classifier/dataplane/flow"
	"classifier/internal/vector"
	"classifier/wire"
)

func pick[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

// randomFrame has few addresses and ports, so that every way of ordering the two ends comes up.
func randomFrame(r *rand.Rand) []byte {
	hosts := pick(r, []string{"192.0.2.1", "10.0.0.255", "192.0.2.2"}, []string{"2001:db8::1", "2001:db8::8000:0:0:0", "fe80::1"})
	end := func() netip.AddrPort {
		return netip.AddrPortFrom(netip.MustParseAddr(pick(r, hosts...)), pick[uint16](r, 53, 443, 50000))
	}
	d := wire.Datagram{Src: end(), Dst: end(), VLANs: pick(r, nil, nil, []uint16{0}, []uint16{0xffff}, []uint16{7, 8})}
	d.Payload = append(pick(r, nil, []byte{0xd8, 0, 0, 0xd8}, []byte{0x43, 1}), make([]byte, pick(r, 0, 1, 2, 3, 20, 1400))...)
	d.Surplus = make([]byte, pick(r, 0, 0, 0, 3))
	frame := append(d.AppendFrame(nil), make([]byte, pick(r, 0, 0, 18))...)
	if r.IntN(3) == 0 {
		frame[r.IntN(min(len(frame), 70))] ^= 1 << r.IntN(8)
	}
	return frame[:len(frame)-pick(r, 0, 0, 0, 0, 1, r.IntN(len(frame)+1))]
}

func compareWithPortable(t *testing.T, fast *Burst, frames []Frame) {
	t.Helper()
	seed, slow := flow.NewSeed(), new(Burst)
	fast.Read(frames, &seed)
	slow.readPortable(frames, &seed)
	for i, f := range frames {
		fields := func(b *Burst) []uint64 {
			all := []uint64{b.Parsed >> i & 1, b.V6 >> i & 1, b.Magic >> i & 1, uint64(b.Kind(i))}
			if b.Parsed>>i&1 != 0 {
				all = append(all, b.Addrs[i], b.Ports[i], uint64(b.Side[i]), uint64(b.Origin[i]), uint64(b.Head[i]),
					uint64(b.Start[i]), uint64(b.Size[i]), uint64(b.IPSize[i]))
			}
			if b.V6>>i&1 != 0 {
				all = append(all, b.Wide[i][:]...)
			}
			return all
		}
		if !slices.Equal(fields(fast), fields(slow)) {
			t.Fatalf("%x:\ngot  %x\nwant %x", f.Data, fields(fast), fields(slow))
		}
		if fast.Parsed>>i&1 != 0 {
			var got, want wire.Packet
			fast.Packet(i, &got)
			if want.Parse(f.Data, len(f.Data), f.Link); got != want {
				t.Fatalf("%x:\ngot  %+v\nwant %+v", f.Data, got, want)
			}
		}
	}
	if past := (fast.Parsed | fast.V6 | fast.Magic) &^ vector.First(len(frames)); past != 0 {
		t.Fatalf("frames %x are past the end", past)
	}
}

// Each frame ends at a page that may not be read, so that assembly which reads past one faults.
func TestReadAgreesWithTheOneParser(t *testing.T) {
	if !vector.Enabled {
		t.Skip("the AVX2 path cannot run in this build, or on this processor")
	}
	page := unix.Getpagesize()
	memory, err := unix.Mmap(-1, 0, 2*MaxBurst*page, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	for i := 0; i < MaxBurst && err == nil; i++ {
		err = unix.Mprotect(memory[(2*i+1)*page:][:page], unix.PROT_NONE)
	}
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = unix.Munmap(memory) }()

	r, b := rand.New(rand.NewPCG(3, 3)), new(Burst)
	var v4, v6, magic uint64
	for range 5000 {
		frames := make([]Frame, 1+r.IntN(MaxBurst))
		for i := range frames {
			content := randomFrame(r)
			frames[i] = Frame{Data: memory[(2*i+1)*page-len(content):][:len(content)], Link: pick(r, wire.LinkRaw, 257, 1, 1, 1, 1, 1, 1), Port: uint8(r.Uint32())}
			copy(frames[i].Data, content)
		}
		compareWithPortable(t, b, frames)
		v4, v6, magic = v4|b.Parsed&^b.V6, v6|b.V6, magic|b.Magic
	}
	if v4&v6&magic != vector.First(MaxBurst) {
		t.Errorf("some places of a burst never had IPv4 (%x), IPv6 (%x) or the magic (%x)", v4, v6, magic)
	}
}

func FuzzRead(f *testing.F) {
	r := rand.New(rand.NewPCG(4, 4))
	for range 50 {
		f.Add(randomFrame(r))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		compareWithPortable(t, new(Burst), []Frame{{Data: data, Link: wire.LinkEthernet}})
	})
}
