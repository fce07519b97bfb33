package dataplane

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"slices"
	"testing"
	"time"

	"classifier/dataplane/flow"
	"classifier/wire"
)

func restoreFrom(r *rig, file []byte) (Restored, error) {
	return RestoreFlows(io.NewSectionReader(bytes.NewReader(file), 0, int64(len(file))), r.engines, rigEpoch.Add(r.now).UnixNano())
}

// withoutPlace lists flows in an order and a form that no table decides.
func withoutPlace(flows []Flow) (lines []string) {
	for _, f := range flows {
		f.ID, f.Lcore, f.Declarations = "", 0, nil
		lines = append(lines, fmt.Sprintf("%+v", f))
	}
	slices.Sort(lines)
	return lines
}

func TestFlowsSurviveOntoOtherLcores(t *testing.T) {
	before := newRig(t, everything, 3)
	before.send(seedFrames(2000)...)
	var file bytes.Buffer
	saved, err := SaveFlows(&file, before.engines)
	for _, lcores := range []int{1, 2} {
		after := newRig(t, everything, lcores)
		after.now = 900 * time.Millisecond
		if done, err2 := restoreFrom(after, file.Bytes()); err != nil || err2 != nil || done != (Restored{Live: saved}) || saved < 50 {
			t.Fatalf("saved %d (%v), restored %+v (%v)", saved, err, done, err2)
		}
		if !slices.Equal(withoutPlace(after.flows()), withoutPlace(before.flows())) {
			t.Fatalf("got\n%q, want\n%q", withoutPlace(after.flows()), withoutPlace(before.flows()))
		}
		if after.wait(2 * time.Second); len(after.ended) != saved {
			t.Errorf("%d of %d flows ended on time", len(after.ended), saved)
		}
	}

	small := newRig(t, everything, 1, func(o *Options) { o.MaxFlows = 10 })
	done, _ := restoreFrom(small, file.Bytes())
	if done != (Restored{Live: 10, NoRoom: saved - 10}) || slices.ContainsFunc(small.flows(), func(f Flow) bool { return f.Reverse.Packets == 0 }) {
		t.Errorf("%+v: %+v", done, small.flows())
	}
	late := newRig(t, everything, 1)
	late.now = time.Minute
	if done, _ := restoreFrom(late, file.Bytes()); done != (Restored{Expired: saved}) || len(late.ended) != saved {
		t.Errorf("a minute later: %+v", done)
	}

	for i := 0; i < file.Len(); i += 97 {
		damaged := bytes.Clone(file.Bytes())
		damaged[i] ^= 0x10
		for _, bad := range [][]byte{damaged, file.Bytes()[:i]} {
			if done, err := restoreFrom(late, bad); err == nil || done.Expired != 0 && done.Expired != saved {
				t.Fatalf("damage at byte %d goes unnoticed", i)
			}
		}
	}
}

// Every release must read this file. It holds a running tube, a confirmed
// association and a QUIC flow.
func TestVersion1FlowFile(t *testing.T) {
	file, err := os.ReadFile("testdata/flows-v1")
	if err != nil {
		t.Fatal(err)
	}
	r := newRig(t, firewall, 2)
	r.now = 100 * time.Second
	if done, err := restoreFrom(r, file); err != nil || done.Live != 3 {
		t.Fatalf("%+v, %v", done, err)
	}
	r.expect("pass", talk4.in(spud(7, wire.SPUDData)))
	r.expect("pass", talk6.in(responder(0x123456)))
	if f := r.expect("pass", talk4.in(bytes.Repeat([]byte{0x43}, 40))); f.Class != wire.ClassQUIC || len(r.generated) > 0 {
		t.Errorf("class %d, and %d declarations made again", f.Class, len(r.generated))
	}
	for _, f := range r.flows() {
		if f.Rule != "outbound" || f.Forward.Packets != 1 || f.Reverse.Packets != 2 || !f.Started.Equal(rigEpoch) {
			t.Errorf("%+v", f)
		}
	}
}

func FuzzRestoreVersion1(f *testing.F) {
	file, _ := os.ReadFile("testdata/flows-v1")
	f.Add(file[:len(file)-4])
	r := newRig(f, everything, 2, func(o *Options) { o.MaxFlows = 2 })
	f.Fuzz(func(t *testing.T, body []byte) {
		r.wait(2 * flow.MaxAge * time.Millisecond)
		r.now, r.ended = 0, nil
		for _, e := range r.engines {
			e.now, e.sweptAt = 0, 0
		}
		done, _ := restoreFrom(r, be.AppendUint32(bytes.Clone(body), crc32.Checksum(body, castagnoli)))
		if len(r.flows()) != done.Live {
			t.Fatalf("%+v, but there are %d", done, len(r.flows()))
		}
	})
}
