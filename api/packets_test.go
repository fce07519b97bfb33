package api_test

import (
	"bytes"
	"encoding/hex"
	"io"
	"net/http"
	"net/netip"
	"os/exec"
	"strings"
	"testing"
	"time"

	"classifier/api"
	. "classifier/api/apitest"
	"classifier/dataplane"
	"classifier/internal/testtool"
	"classifier/wire"
)

var datagram = wire.Datagram{Src: netip.MustParseAddrPort("192.0.2.1:50000"), Dst: netip.MustParseAddrPort("198.51.100.7:1"), Payload: []byte{0xd8, 0, 1}}

func TestExplain(t *testing.T) {
	s := serve(t)
	s.Appliance.Set(func(s *State) { s.Explanation.Rule = "outbound" })
	frame := datagram.AppendFrame(nil)
	for _, body := range []string{
		`{"port":"wan","src":"192.0.2.1","src_port":50000,"dst":"198.51.100.7","dst_port":1,"payload":"d80001"}`,
		`{"from":"Outside","src":"192.0.2.1:50000","dst":"198.51.100.7:1","payload":"0xD8, 00:01\n"}`,
		`{"port":"wan","frame":"` + hex.EncodeToString(frame) + `"}`,
		`{"port":"wan","packet":"` + hex.EncodeToString(frame[14:]) + `"}`,
	} {
		answer := JSON[api.Answer](s.Client, "POST /v1/explain", body)
		if got := s.Appliance.Get(); got.Port != "wan" || !bytes.Equal(got.Frame[12:], frame[12:]) || answer.Rule != "outbound" || answer.Zone != "outside" {
			t.Errorf("%s: %s got %x; %+v", body, got.Port, got.Frame, answer)
		}
	}

	const ends = `"src":"192.0.2.1:1","dst":"192.0.2.2:2"`
	s.Want(200, "POST /v1/explain", "{"+ends+"}")
	s.Want(200, "PUT /v1/ruleset", "version: 1\ndefault: drop\nrules: [{match: {from: inside}, action: pass}]")
	for body, words := range map[string]string{
		"{" + ends + "}":                        "say where the packet comes in",
		"{" + ends + `,"port":"dmz"}`:           "lan (inside), wan (outside)",
		"{" + ends + `,"payload":"abc"}`:        "pairs of hex digits",
		"{" + ends + `,"vlan":4096}`:            "0 to 4095",
		"{" + ends + `,"src_port":2}`:           "different ports",
		"{" + ends + `,"src_port":"1"}`:         "whole numbers",
		"{" + ends + `,"frame":"00"}`:           "in one way",
		"{" + ends + `,"paylod":"00"}`:          "paylod",
		`{"src":"192.0.2.1:1","dst":"[::1]:2"}`: "both be IPv4 or both IPv6",
		`{"src":"192.0.2.1","dst":"192.0.2.2"}`: "src has no port",
		`{"frame":"00"}`:                        "fewer than an Ethernet header",
		`{"packet":"0200"}`:                     "give it as frame",
		``:                                      "must be JSON",

		"{" + ends + `,"payload":"` + strings.Repeat("00", 65508) + `"}`: "a datagram holds",
	} {
		s.Refused(400, words, "POST /v1/explain", body)
	}
	s.Refused(413, "limit", "POST /v1/explain", strings.Repeat(" ", 300<<10))
}

func captured(rule string) dataplane.Captured {
	frame := datagram.AppendFrame(nil)
	return dataplane.Captured{Time: time.Unix(1700000000, 5), Port: "wan", Data: frame, Length: len(frame), Class: "udp", Verdict: "drop", Rule: rule, Reason: "rule",
		Details: dataplane.Details{App: "dns", DNSName: rule}}
}

func TestCaptureIsReadByTshark(t *testing.T) {
	tshark, s := testtool.Need(t, "tshark"), serve(t)
	for _, rule := range []string{"default", Hostile, "one too many"} {
		s.Appliance.Packets <- captured(rule)
	}
	reply := s.Want(200, "GET /v1/capture?count=2&snaplen=42&class=udp&app=dns&verdict=drop&rule=default&address=192.0.2.0/24", "")
	want := dataplane.Filter{Class: "udp", App: "dns", Verdict: "drop", Rule: "default", Address: netip.MustParsePrefix("192.0.2.0/24")}
	if got := s.Appliance.Get().Filter; got != want || reply.Trailer.Get(api.TrailerPackets) != "2" || reply.Trailer.Get(api.TrailerMissed) != "3" {
		t.Errorf("filter %+v, trailers %v", got, reply.Trailer)
	}
	cmd := exec.Command(tshark, "-n", "-r", "-", "-T", "fields", "-e", "frame.interface_name", "-e", "frame.len", "-e", "frame.cap_len", "-e", "ip.src", "-e", "frame.comment")
	cmd.Stdin = strings.NewReader(reply.Text)
	out, err := cmd.Output()
	if err != nil || !strings.HasPrefix(string(out), "wan\t45\t42\t192.0.2.1\tdrop class=udp rule=default reason=rule app=dns dns_name=default\n") || bytes.Count(out, []byte("\n")) != 2 {
		t.Errorf("tshark read %q: %v", out, err)
	}
	Harmless(t, "a comment", string(out))
}

func TestCaptureStreamsAndEndsWithItsClient(t *testing.T) {
	s := serve(t)
	s.Refused(400, "a rule that runs", "GET /v1/capture?rule=nothing", "")
	s.Refused(400, "to 1h", "GET /v1/capture?duration=2h", "")

	req, err := http.NewRequest("GET", s.URL+"/v1/capture?duration=1h", nil)
	Must(t, err)
	req.Header.Set("Authorization", "Bearer "+Token)
	stream, err := (&http.Client{Timeout: time.Minute}).Do(req)
	Must(t, err)
	s.Appliance.Packets <- captured("default")
	for got := []byte{}; !bytes.Contains(got, []byte("rule=default")); {
		one := make([]byte, 1)
		_, err := io.ReadFull(stream.Body, one)
		Must(t, err)
		got = append(got, one...)
	}
	s.Refused(409, "already running", "GET /v1/capture", "")
	stream.Body.Close()
	if reply, err := s.Try("GET /v1/capture?duration=1ms", ""); err != nil || reply.Trailer.Get(api.TrailerPackets) != "0" {
		t.Errorf("a capture right after the last did not run: %v", err)
	}
}
