package snapshot

import (
	"bytes"
	"io"
	"math/rand/v2"
	"reflect"
	"testing"
)

func randomFlow(r *rand.Rand) *Flow {
	p := &Profile{Sort: uint8(Tuple + r.IntN(3)), Flags: Flags(r.IntN(4)), Rule: "liquid"}
	if r.IntN(4) == 0 {
		p.State, p.Flags, p.Timeout, p.VLAN, p.InnerVLAN = uint8(r.Uint32()), Flags(r.Uint32()), r.Uint32(), 4094, 7
		for i, name := range p.names() {
			*name = "costarring"[r.IntN(3):][:i]
		}
	}
	f := &Flow{
		Slot: r.Uint64N(3)<<32 | r.Uint64N(2000), Profile: p, SrcPort: uint16(r.Uint32()), DstPort: uint16(r.Uint32()),
		Traffic: [4]uint64{r.Uint64(), r.Uint64N(100), 0, r.Uint64()}, Started: int64(r.Uint64()), Last: r.Int64(),
	}
	for i := p.Flags.addressStart(); i < 16; i++ {
		f.Src[i], f.Dst[i] = byte(r.Uint32()), byte(r.Uint32())
	}
	if p.Sort != Tuple {
		f.ID = r.Uint64()
	}
	if p.Flags&Active == 0 {
		f.Expires = r.Int64()
	}
	if p.Flags&HasDeclared != 0 {
		f.Declared = [2]uint32{r.Uint32(), r.Uint32()}
	}
	if p.Flags&HasMemory != 0 {
		f.Memory = r.Uint64()
	}
	if p.Flags&HasHop != 0 {
		f.HopMAC = [6]byte{2, 5: byte(r.Uint32())}
	}
	if p.Flags&HasNames != 0 {
		f.ServerName, f.ALPN = bytes.Repeat([]byte("a"), 1+r.IntN(253)), []byte("\x02h3")
	}
	return f
}

func open(file []byte) (*Reader, error) {
	return Open(io.NewSectionReader(bytes.NewReader(file), 0, int64(len(file))))
}

func TestAJournalReadsLikeAMapOfSlots(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	var file bytes.Buffer
	header := Header{Secret: [32]byte{1, 31: 2}, AppVersion: 9}
	w, want := NewWriter(&file, header), map[uint64]*Flow{}
	for range 20_000 {
		f := randomFlow(r)
		if want[f.Slot] = f; r.IntN(4) == 0 {
			f.Profile = nil
			delete(want, f.Slot)
		}
		if w.Add(f, 1); r.IntN(2000) == 0 {
			_ = w.Flush(2)
		}
	}
	if err := w.Flush(3); err != nil {
		t.Fatal(err)
	}
	in, err := open(file.Bytes())
	if err != nil || in.Damage != nil || in.Header != header || in.Time != 3 {
		t.Fatalf("%+v, %v", in, err)
	}
	err = in.Flows(func(f *Flow) error {
		if !reflect.DeepEqual(f, want[f.Slot]) {
			t.Fatalf("got %+v, want %+v", f, want[f.Slot])
		}
		delete(want, f.Slot)
		return nil
	})
	if err != nil || len(want) > 0 {
		t.Errorf("%d flows are missing: %v", len(want), err)
	}
}

func FuzzOpen(f *testing.F) {
	var file bytes.Buffer
	w := NewWriter(&file, Header{})
	w.Add(randomFlow(rand.New(rand.NewPCG(1, 1))), 0)
	_ = w.Flush(0)
	f.Add(file.Bytes())
	f.Fuzz(func(t *testing.T, file []byte) {
		// No mutation gets past a checksum, so the records are also read without one.
		records := file[min(len(file), headerSize+blockHeaderSize):]
		if flows, _ := decodeBlock(nil, records); len(flows) > len(records) {
			t.Fatalf("%d records in %d bytes", len(flows), len(records))
		}
		if in, err := open(file); err == nil {
			_ = in.Flows(func(*Flow) error { return nil })
		}
	})
}
