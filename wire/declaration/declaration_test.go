package declaration

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"
)

func encode(t testing.TB, value any) []byte {
	t.Helper()
	b, err := cbor.Marshal(value)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func toJSON(t *testing.T, value any) string {
	t.Helper()
	b, err := json.Marshal(value)
	if err != nil {
		t.Fatal(err)
	}
	return string(b)
}

var everyKey = map[any]any{
	0: "secret", "ipaddr": []byte{192, 0, 2, 1}, "cookie": []byte{1, 0xab}, "url": "https://example.net/why",
	"warning": map[string]string{"*": "slow", "de": "langsam"}, "error": map[string]string{"*": "nein", "en-GB": "no"},
	"icmp": []byte{3, 4, 0, 0}, "icmp-type": 3, "icmp-code": 4,
	"translated-external-address": netip.MustParseAddr("2001:db8::1").AsSlice(), "translated-external-port": 4000,
	"internal-address": []byte{10, 0, 0, 1}, "internal-port": 5000, "inactivity-timer": 120_000_000, "ecn": true,
	"description": "edge", "version": "1.0", "caps": []byte{0xff}, "ttl": 63, "mtu": 1400,
	"max-byte-rate": 125_000_000, "max-packet-rate": 100, "latency": 250_000,
}

func TestEveryKeyInWords(t *testing.T) {
	want := []string{
		"error: no", "warning: slow", "the path is congested", "ICMP error type 3 code 4 (4 bytes)",
		"an idle tube is forgotten after 2m0s", "the MTU is 1400 bytes", "at most 125000000 bytes a second",
		"at most 100 packets a second", "adds 250ms of latency", "translated to [2001:db8::1]:4000",
		"before translation 10.0.0.1:5000", "element: edge", "version 1.0", "at 192.0.2.1", "TTL 63",
		"capabilities ff", "see https://example.net/why", "cookie 01ab",
	}
	decoded := Decode(encode(t, everyKey))
	if len(decoded) != len(readers) {
		t.Errorf("decoded %d keys of %d", len(decoded), len(readers))
	}
	var viaJSON map[string]any
	if err := json.Unmarshal([]byte(toJSON(t, decoded)), &viaJSON); err != nil {
		t.Fatal(err)
	}
	for _, m := range []map[string]any{decoded, viaJSON} {
		if got := Words(m); !slices.Equal(got, want) {
			t.Errorf("got  %q\nwant %q", got, want)
		}
	}
	if got := Words(map[string]any{"inactivity-timer": uint64(0)}); got[0] != "an idle tube is never forgotten" {
		t.Errorf("a timer of 0: %q", got)
	}
}

func TestDecode(t *testing.T) {
	const token, cookie, mtu = "65746f6b656e", "66636f6f6b6965", "636d7475"
	for _, c := range []struct{ name, cbor, want string }{
		{"nothing", "", "null"},
		{"empty", "a0", "null"},
		{"not a map", "8101", "null"},
		{"cut short", "a2" + mtu + "01", "null"},
		{"trailing bytes", "a1" + mtu + "0100", "null"},
		{"only key 0", "a1004101", "null"},
		{"key 0 in a long form", "a11800a1" + mtu + "01", "null"},
		{"bad text under key 0", "a20061ff" + mtu + "01", `{"mtu":1}`},
		{"a bad tag under key 0", "a200c001" + mtu + "01", `{"mtu":1}`},
		{"token", "a1" + token + "4101", `{"cookie":"01"}`},
		{"cookie beats token", "a2" + token + "4101" + cookie + "4102", `{"cookie":"02"}`},
		{"indefinite", "bf" + mtu + "05ff", `{"mtu":5}`},
		{"long head", "b90001" + mtu + "05", `{"mtu":5}`},
		{"repeated", "a2" + mtu + "01" + mtu + "02", `{"mtu":1}`},
		{"wrong type", "a1" + mtu + "6178", `{"malformed-mtu":"x"}`},
		{"short address", "a1666970616464724101", `{"malformed-ipaddr":"01"}`},
		{"odd keys and values", "a305f97e0020f6810120", `{"#-1":"null","#5":"NaN","#[1]":"-1"}`},
	} {
		b, err := hex.DecodeString(c.cbor)
		if err != nil {
			t.Fatal(err)
		}
		if got := toJSON(t, Decode(b)); got != c.want {
			t.Errorf("%s: got %s, want %s", c.name, got, c.want)
		}
	}
}

func TestUnknownKeysAreBounded(t *testing.T) {
	m := map[string]any{"mtu": 1400, "url": strings.Repeat("é", 5000)}
	for i := range 100 {
		m[fmt.Sprint(i, strings.Repeat("k", 100))] = strings.Repeat("v", 300)
	}
	got := Decode(encode(t, m))
	if got["mtu"] != uint64(1400) || got[omittedKey] != uint64(100-maxUnknown) || len(toJSON(t, got)) > 5000 {
		t.Errorf("got %v", got)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(encode(f, everyKey))
	f.Add([]byte("\xa2\xc2\x40\x40\x00\x26"))
	f.Add([]byte("\xbf\x05\xf9\x7e\x00\x65error\xbf\x61*\x7f\x61a\xff\xff\xff"))
	f.Fuzz(func(t *testing.T, b []byte) {
		decoded := Decode(b)
		toJSON(t, decoded)
		if _, shown := decoded["#0"]; shown && !strings.Contains(string(b), "#") {
			t.Error("key 0 is shown")
		}
		if len(decoded) > len(readers)+maxUnknown+1 || (decoded == nil) != (len(Words(decoded)) == 0) {
			t.Errorf("%v in words is %q", decoded, Words(decoded))
		}
	})
}
