package quicid

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"
)

func TestServerID(t *testing.T) {
	for _, c := range []struct {
		why, payload     string
		configID, length int
		want             string
	}{
		{"a short header", "41 07 c4605e 4504cc4f aabbcc", 0, 3, "c4605e"},
		{"a long header", "e0 00000001 08 07c4605e4504cc4f 00", 0, 3, "c4605e"},
		{"an unknown version", "80 1a2a3a4a 08 c7c4605e4504cc4f 00", 6, 1, "c4"},
		{"random bits for a length", "41 3f c4605e 4504cc4f", 1, 3, "c4605e"},
		{"another configuration", "41 27 c4605e 4504cc4f", 0, 3, ""},
		{"unroutable", "41 e7 c4605e 4504cc4f", 7, 3, ""},
		{"no room for a nonce", "e0 00000001 07 07c4605e4504cc 4f00", 0, 3, ""},
		{"cut short in the ID", "e0 00000001 09 07c4605e4504cc4f", 0, 3, ""},
		{"no ID", "e0 00000001 00 08 07c4605e4504cc4f", 0, 3, ""},
		{"no length", "41 07 c4605e 4504cc4f", 0, 0, ""},
		{"empty", "", 0, 3, ""},
	} {
		payload, _ := hex.DecodeString(strings.ReplaceAll(c.payload, " ", ""))
		if id, ok := ServerID(payload, c.configID, c.length); hex.EncodeToString(id) != c.want || ok != (c.want != "") {
			t.Errorf("%s: got %x, %v, want %q", c.why, id, ok, c.want)
		}
	}
}

func FuzzServerID(f *testing.F) {
	f.Add([]byte("\xe0\x00\x00\x00\x01\x08\x07abcdefg"), 0, 3)
	f.Fuzz(func(t *testing.T, payload []byte, configID, length int) {
		if id, ok := ServerID(payload, configID, length); ok && (len(id) != length || !bytes.HasPrefix(Destination(payload)[1:], id)) {
			t.Errorf("got %x", id)
		}
	})
}
