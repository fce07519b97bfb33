package dataplane

import (
	"bytes"
	"flag"
	"hash/crc32"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"classifier/dataplane/flow"
	"classifier/internal/hello/hellotest"
	"classifier/wire"
)

var writeFlowFile = flag.String("write-flow-file", "", "write the flows of TestVersion2FlowFile to this file, for a new version of the format")

// The names liquid and costarring have one FNV-1a hash.
const everyKindOfFlow = `version: 1
default: drop
strict_flows: true
signatures: [{name: game, offset: 0, value: "67616d65"}]
rules:
  - {name: barred, match: {server_name: b.test}, action: drop}
  - {name: replies, match: {state: established}, action: pass}
  - {name: liquid, match: {from: inside, class: game}, action: pass, timeout: 1h, replies: any_port}
  - {name: costarring, match: {from: inside}, action: pass}
`

var (
	tagged = talk{talk4.client, talk4.server, []uint16{10}}
	// Only a flow that has shown RTP takes a lone packet of it for that.
	rtp = func(sequence byte) []byte {
		return append([]byte{0x80, 0, 0, sequence, 0, 0, sequence, 0, 1, 2, 3, 4}, make([]byte, 160)...)
	}
)

func makeEveryKindOfFlow(t *testing.T) *rig {
	r := newRig(t, everyKindOfFlow, 2)
	r.send(tagged.out([]byte("game on")), tagged.in([]byte("game on")))
	r.send(talk6.out(hellotest.Initials("a.test", "h3")[0]))
	r.send(talk6.in(bytes.Repeat([]byte{0x43}, 40)))
	r.send(talk4.out(spud(7, wire.SPUDOpen)), talk4.in(spud(7, wire.SPUDAck)))
	r.send(talk4.from(1).out(initiator(0x123456)), talk4.from(1).in(responder(0x123456)))
	for i := range byte(4) {
		r.send(talk4.from(2).out(rtp(i)))
	}
	return r
}

func save(t testing.TB, r *rig) []byte {
	var file bytes.Buffer
	if _, err := SaveFlows(&file, r.engines); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

// Every release must read testdata/flows-v2.
func TestVersion2FlowFile(t *testing.T) {
	before := makeEveryKindOfFlow(t)
	if *writeFlowFile != "" {
		if err := os.WriteFile(*writeFlowFile, save(t, before), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	stored, err := os.ReadFile("testdata/flows-v2")
	if err != nil {
		t.Fatal(err)
	}
	for _, file := range [][]byte{stored, save(t, before)} {
		r := newRig(t, everyKindOfFlow, 3)
		if done, err := restoreFrom(r, file); err != nil || done != (Restored{Live: 5}) {
			t.Fatalf("%+v, %v", done, err)
		}
		got := withoutPlace(r.flows())
		if !slices.Equal(got, withoutPlace(before.flows())) {
			t.Fatalf("got\n%q, want\n%q", got, withoutPlace(before.flows()))
		}
		for _, want := range []string{"Class:game Rule:liquid", "ServerName:a.test ALPN:[h3]", "VLAN:7 InnerVLAN:8", "App:rtp", "InPort:lan OutPort:wan"} {
			if !strings.Contains(strings.Join(got, " "), want) {
				t.Errorf("no flow has %s: %q", want, got)
			}
		}
		if f := r.expect("pass", talk4.from(2).out(rtp(4))); f.app.String() != "rtp" {
			t.Errorf("the RTP flow's next packet is %s", f.app)
		}
		r.expect("rule", talk{talk4.client, talk4.server, []uint16{20}}.in(greeting))
		r.expect("rule", talk6.out(hellotest.Initials("b.test", "h3")[0]))
		r.expect("pass", tagged.in(greeting))
		r.wait(59 * time.Minute)
		r.expect("pass", tagged.out(greeting))
		elsewhere := talk{tagged.client, netip.AddrPortFrom(tagged.server.Addr(), 9), tagged.vlans}
		r.expect("pass", elsewhere.in(greeting))
	}
}

func TestFlowsKeepTheirNamesUnderOtherRulesAndPorts(t *testing.T) {
	before := makeEveryKindOfFlow(t)
	file := save(t, before)
	r := newRig(t, passAll, 1)
	r.ports = []Port{{Name: "spare", Peer: 0}, {Name: "wan", Peer: 2}, {Name: "lan", Zone: testPorts[lan].Zone, Peer: 1}}
	r.swap("version: 1\ndefault: drop\nstrict_flows: true\nrules: [{name: costarring, match: {state: established}, action: pass}]\n")
	if _, err := restoreFrom(r, file); err != nil {
		t.Fatal(err)
	}
	names := func(flows []Flow) (lines []string) {
		for _, f := range flows {
			lines = append(lines, strings.Join([]string{f.Rule, f.Class, f.App, f.InPort, f.OutPort}, " "))
		}
		slices.Sort(lines)
		return lines
	}
	if got, want := names(r.flows()), names(before.flows()); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	r.expect("rule", arrival{0, tagged.in(greeting).data})
	r.expect("pass", arrival{1, tagged.in(greeting).data})

	r = newRig(t, passAll, 1)
	r.ports = []Port{{Name: "spare", Peer: 0}}
	r.swap(passAll)
	if done, err := restoreFrom(r, file); err != nil || done != (Restored{Expired: 5}) {
		t.Errorf("without their ports: %+v, %v", done, err)
	}
}

// FuzzRestoreVersion2 gives its input as the records of a sound block.
func FuzzRestoreVersion2(f *testing.F) {
	const header, blockHeader, lastBlock = 50, 12, 16
	file, err := os.ReadFile("testdata/flows-v2")
	if err != nil {
		f.Fatal(err)
	}
	f.Add(file[header+blockHeader : len(file)-crc32.Size-lastBlock])
	r := newRig(f, everyKindOfFlow, 2, func(o *Options) { o.MaxFlows = 4 })
	f.Fuzz(func(t *testing.T, records []byte) {
		r.wait(2 * flow.MaxAge * time.Millisecond)
		r.now, r.ended, r.frames = 0, nil, nil
		for _, e := range r.engines {
			e.now, e.sweptAt = 0, 0
		}
		block := slices.Concat(be.AppendUint32(nil, uint32(len(records))), make([]byte, 8), records)
		done, _ := restoreFrom(r, slices.Concat(file[:header], be.AppendUint32(block, crc32.Checksum(block, castagnoli))))
		if len(r.flows()) != done.Live {
			t.Fatalf("%+v, but there are %d", done, len(r.flows()))
		}
		r.send(tagged.in(greeting), talk6.in(greeting), talk4.in(spud(7, wire.SPUDData)), talk4.from(2).out(rtp(9)))
	})
}
