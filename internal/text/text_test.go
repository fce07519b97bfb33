package text

import "testing"

func TestText(t *testing.T) {
	for _, c := range []struct{ got, want string }{
		{Safe("plain é 日本"), "plain é 日本"},
		{Safe("\x1b[2Jx\r\n"), `\x1b[2Jx\r\n`},
		{Safe("a\u202eb\u009b\xff"), `a\u202eb\u009b\xff`},
		{Lines("a\x07\nb"), "a\\a\nb"},
		{Count(999), "999"},
		{Count(1234567), "1,234,567"},
		{Bytes(999), "999 B"},
		{Bytes(999_999), "1.0 MB"},
		{Bytes(1<<64 - 1), "18.4 EB"},
	} {
		if c.got != c.want {
			t.Errorf("got %q, want %q", c.got, c.want)
		}
	}
}
