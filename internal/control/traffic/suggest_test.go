package traffic

import (
	"context"
	"iter"
	"net/netip"
	"strings"
	"testing"
	"time"

	"classifier/dataplane"
	"classifier/internal/config"
	"classifier/internal/flood"
	"classifier/ruleset"
	"classifier/wire"
)

// server stands in for the lcores in front of a server that answers everything.
type server struct{ Source }

func (server) FlowRoles(_ context.Context, frames []dataplane.SampledFrame) (roles []dataplane.FlowRole, _ error) {
	for i := range frames {
		data := frames[i].Frame.Data
		var p wire.Packet
		p.Parse(data, len(data), wire.LinkEthernet)
		src, _ := p.Addrs(data)
		roles = append(roles, dataplane.FlowRole{Confirmed: true, Answers: src == flood.Server4 || src == flood.Server6})
	}
	return roles, nil
}

// offer gives a reservoir n frames, after a change to each.
func offer(r *reservoir, frames iter.Seq[[]byte], n int, change func([]byte) []byte) {
	for data := range frames {
		if n--; n < 0 {
			return
		}
		data = change(data)
		r.offer(&dataplane.SampledFrame{Time: time.Now(), Weight: 1, Frame: dataplane.Frame{Data: data, Length: uint32(len(data)), Link: wire.LinkEthernet}})
	}
}

func unchanged(frame []byte) []byte { return frame }

// answerTo makes a DNS server's "no such name".
func answerTo(frame []byte) []byte {
	var p wire.Packet
	p.Parse(frame, len(frame), wire.LinkEthernet)
	src, dst := p.Addrs(frame)
	payload := p.Payload(frame)
	payload[2], payload[3] = 0x84, 0x03
	return wire.Datagram{Src: netip.AddrPortFrom(dst, p.DstPort), Dst: netip.AddrPortFrom(src, p.SrcPort), Payload: payload}.AppendFrame(nil)
}

// A sample of a fast flood has queries and answers, but hardly ever a query and its own answer.
func TestAServersAnswersAreNotTakenForTheFlood(t *testing.T) {
	m := New(&config.Config{Baseline: &config.Baseline{Packets: 50_000, Keep: time.Hour}})
	m.Start(server{})
	r, earlier := newReservoir(5000), time.Now().Add(-time.Minute)
	offer(r, flood.Normal(1), 5000, unchanged)
	roles, _ := m.source.FlowRoles(t.Context(), r.frames)
	m.baseline.noteRate(5000, earlier)
	m.baseline.add(newSnapshot(r, roles, earlier))
	running, _ := ruleset.Parse("rules", []byte("{version: 1, default: pass, rules: [{name: flood-dns, match: {vlan: 5}, action: drop}]}"))

	for _, queries := range []int{2000, 0} {
		r = newReservoir(attackPackets)
		some, _ := flood.Frames("random-subdomains", 2)
		others, _ := flood.Frames("random-subdomains", 3)
		offer(r, some, queries, unchanged)
		offer(r, others, 2000, answerTo)
		result, err := m.find(t.Context(), r, m.baseline.traffic(time.Now()), running)
		if err != nil {
			t.Fatal(err)
		}
		if len(result.Rules) != min(queries, 1) || queries > 0 && (!strings.Contains(result.Rules[0].YAML, "request") || result.Rules[0].Name == "flood-dns") {
			t.Errorf("with %d queries: %+v", queries, result.Rules)
		}
	}
}
