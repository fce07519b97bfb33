package workload

import (
	"math"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"classifier/internal/testtool"
)

// dissect returns what tshark reads in each frame: its protocols, the state of
// its UDP checksum, and its flow.
func dissect(t *testing.T, frames Frames) (rows [][]string) {
	t.Helper()
	file, err := Write(filepath.Join(t.TempDir(), "a.pcap"), frames)
	if err != nil {
		t.Fatal(err)
	}
	out, err := exec.Command(testtool.Need(t, "tshark"), "-r", file.Path, "-o", "udp.check_checksum:TRUE", "--enable-heuristic", "rtp_udp",
		"-T", "fields", "-e", "frame.protocols", "-e", "udp.checksum.status", "-e", "udp.stream").Output()
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(string(out)) {
		rows = append(rows, strings.Fields(line))
	}
	return rows
}

func TestTodaysMixIsWhatItSaysToTshark(t *testing.T) {
	rows := dissect(t, Today())
	shares, flows, repeats := map[string]float64{}, map[string]int{}, 0
	for i, row := range rows {
		for layer := range strings.SplitSeq(row[0], ":") {
			shares[layer] += 1 / float64(len(rows))
		}
		if flows[row[2]]++; row[1] != "1" {
			t.Fatalf("frame %d has a bad checksum", i+1)
		}
		if i >= TodayFlows && row[2] == rows[i-TodayFlows][2] || i > 0 && row[2] == rows[i-1][2] {
			repeats++
		}
	}
	if len(rows) != 8*TodayFlows || len(flows) != TodayFlows || repeats > 100 {
		t.Errorf("%d frames of %d flows, of which %d are not shuffled", len(rows), len(flows), repeats)
	}
	for layer, want := range map[string]float64{"quic": 0.6, "dns": 0.1, "wg": 0.1, "stun": 0.0125, "dtls": 0.0125, "rtp": 0.075, "ipv6": 0.4, "vlan": 0.3} {
		if math.Abs(shares[layer]-want) > 0.1*want+0.001 {
			t.Errorf("%s has %.3f of the frames, want %.3f", layer, shares[layer], want)
		}
	}
}

func TestQUICHasOneLongHeaderInEight(t *testing.T) {
	const payloadAt = 42
	frames := Collect(QUIC())
	for i, frame := range frames {
		if long := frame[payloadAt]&0x80 != 0; long != (i < TodayFlows) || len(frame) >= 100 {
			t.Fatalf("frame %d has %d bytes; it has a long header: %t", i+1, len(frame), long)
		}
	}
	if flows := slices.Compact(slices.Sorted(slices.Values(tuples(QUIC())))); len(flows) != TodayFlows || len(frames) != 8*TodayFlows {
		t.Errorf("%d frames of %d flows", len(frames), len(flows))
	}
}

func TestIMIXHasItsMeanSize(t *testing.T) {
	total, frames := 0, Collect(TodayIMIX())
	for _, frame := range frames {
		total += len(frame)
	}
	// 7:4:1 gives 358 bytes, and the headers of the smallest frames add a little.
	if mean := total / len(frames); mean < 350 || mean > 390 {
		t.Errorf("the mean frame has %d bytes", mean)
	}
}
