package app

import (
	"strings"
	"testing"
)

const oneQuestion = "0007 0100 0001 00*6 "

var questions = []struct {
	payload, want string
}{
	{oneQuestion + "03 'WwW' 07 'Example' 03 'COM' 00 001c 0001", "www.example.com aaaa"},
	{oneQuestion + "00 00ff 0001", ". any"},
	{oneQuestion + "0b 'www.example' 03 'com' 00 0001 0001", `www\.example.com a`},
	{oneQuestion + "04 'www\\' 07 'example' 00 0001 0001", `www\\.example a`},
	{oneQuestion + "04 1b 'D' 0a ff 00 ff00 0001", `\027d\010\255 65280`},
	{oneQuestion + "01 'a' c014 0041 0001 01 'b' 00", "a.b https"},
	{oneQuestion + strings.Repeat("3f 61*63 ", 3) + "3d 61*61 00 0001 0001", strings.Repeat(strings.Repeat("a", 63)+".", 3) + strings.Repeat("a", 61) + " a"},
	{oneQuestion + strings.Repeat("3f 61*63 ", 3) + "3e 61*62 00 0001 0001", ""},
	{oneQuestion + "c00c 0001 0001", ""},
	{oneQuestion + "01 'a' c00c 0001 0001", ""},
	{oneQuestion + "c0ff 0001 0001", ""},
	{oneQuestion + "40 61*64 00 0001 0001", ""},
	{oneQuestion + "01 'a' 00 00", ""},
	{"0000 8400 0000 0001 00*4 01 'a' 00 0001 0001", ""},
}

func TestReadQuestion(t *testing.T) {
	for _, tc := range questions {
		var q Question
		got := ""
		if ReadQuestion(payload(tc.payload), &q) {
			got = q.String() + " " + TypeName(q.Type)
		}
		if got != tc.want {
			t.Errorf("%s: %q, want %q", tc.payload, got, tc.want)
		}
	}
}

func TestTypeNames(t *testing.T) {
	for dnsType := range 1 << 9 {
		if got, ok := TypeByName(strings.ToUpper(TypeName(uint16(dnsType)))); !ok || int(got) != dnsType {
			t.Errorf("%d comes back as %d", dnsType, got)
		}
	}
	if got, ok := TypeByName("TYPE65"); !ok || got != 65 {
		t.Errorf("TYPE65 is %d", got)
	}
	for _, name := range []string{"", "type", "aaa", "65536", "-1"} {
		if _, ok := TypeByName(name); ok {
			t.Errorf("%q is a type", name)
		}
	}
}

func FuzzReadQuestion(f *testing.F) {
	for _, tc := range questions {
		f.Add(payload(tc.payload))
	}
	f.Fuzz(func(t *testing.T, p []byte) {
		var q Question
		if !ReadQuestion(p, &q) {
			return
		}
		if strings.ContainsFunc(q.String(), func(r rune) bool { return r < ' ' || r > '~' }) {
			t.Errorf("%q is not printable", q.String())
		}
		for label := range strings.SplitSeq(string(q.Name[:q.Size]), ".") {
			if q.Size > dnsMaxName || len(label) > dnsMaxLabel || label == "" && q.Size > 0 {
				t.Errorf("%q is no name", q.String())
			}
		}
	})
}
