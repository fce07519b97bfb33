package addrset

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"net/netip"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"pgregory.net/rapid"
)

func listed(l *List) string {
	page, _ := Page(l.All(0), netip.Prefix{}, MaxElements)
	var all []string
	for _, e := range page {
		all = append(all, e.String())
	}
	return strings.Join(all, " ")
}

func zipped(s string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = w.Write([]byte(s))
	_ = w.Close()
	return b.String()
}

func encoded(e encoding.Encoding, s string) string {
	s, _ = e.NewEncoder().String(s)
	return s
}

const (
	sample = "# a feed\r\n192.0.2.9\r\n2001:db8::/32\r\n"
	inIt   = "192.0.2.9 2001:db8::/32"
)

var goodFeeds = []struct{ name, feed, want string }{
	{"CRLF", sample, inIt},
	{"CR", strings.ReplaceAll(sample, "\n", ""), inIt},
	{"joined files with marks", "\ufeff192.0.2.9\n\ufeff2001:db8::/32\n\x1a", inIt},
	{"UTF-16LE", encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), sample), inIt},
	{"UTF-16BE without a mark", encoded(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), sample), inIt},
	{"UTF-32", encoded(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), sample), inIt},
	{"gzip", zipped(sample), inIt},
	{"gzip twice, of UTF-16", zipped(zipped(encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), sample))), inIt},
	{"Latin-1 comment", "192.0.2.9 # caf\xe9\n", "192.0.2.9"},
	{"Spamhaus DROP", "; DROP list\n; Expires: soon\n198.51.100.0/24 ; SBL1\n", "198.51.100.0/24"},
	{"DShield", "# list\nStart\tEnd\tNetblock\tAttacks\n198.051.100.000\t198.051.100.255\t24\t9\n", "198.51.100.0/24"},
	{"DShield without a header", "198.51.100.0\t198.51.100.255\t24\t9\tNET\n", "198.51.100.0/24"},
	{"second column", "192.0.2.9\t7\n192.0.2.10,scanner\n\"192.0.2.11\",\"a, b\"\n192.0.2.12 - seen\n,,\n", "192.0.2.9 192.0.2.10 192.0.2.11 192.0.2.12"},
	{"header", "IP Address,Count\n192.0.2.9,3\n,\n; note\n", "192.0.2.9"},
	{"header with a later column", "sep=;\n\"first_seen\";\"dst_ip\"\n\"2026-01-01; noon\";\"192.0.2.9\"\n;192.0.2.10\n", "192.0.2.9 192.0.2.10"},
	{"header with a range", "first,last,country\n192.0.2.1,192.0.2.3,NL\n", "192.0.2.1 192.0.2.2/31"},
	{"header with a length", "network,prefix length\n192.0.2.0,25\n", "192.0.2.0/25"},
	{"ranges", "192.0.2.1-192.0.2.3\n192.0.2.8 – 192.0.2.15\n2001:db8::-2001:db8::ffff", "192.0.2.1 192.0.2.2/31 192.0.2.8/29 2001:db8::/112"},
	{"everything", "0.0.0.0-255.255.255.255\n::/0", "0.0.0.0/0 ::/0"},
	{"host bits and repeats", "203.0.113.77/28\n203.0.113.64/28\n", "203.0.113.64/28"},
	{"netmasks", "192.0.2.0/255.255.255.0\n198.51.100.0 255.255.255.128\n203.0.113.0 /24", "192.0.2.0/24 198.51.100.0/25 203.0.113.0/24"},
	{"IPv4-mapped", "::ffff:192.0.2.9\n", "192.0.2.9"},
	{"pasted", "\u00a0192.0.2.9\u200b\u00a0\n", "192.0.2.9"},
}

func TestFeedsAsPublished(t *testing.T) {
	for _, c := range goodFeeds {
		l, err := ReadFeed(iotest.OneByteReader(strings.NewReader(c.feed)))
		if got := listed(l); err != nil || got != c.want {
			t.Errorf("%s: got %q, %v; want %q", c.name, got, err, c.want)
		}
	}
}

var badFeeds = []struct {
	feed string
	is   error
	want string
}{
	{"", ErrEmpty, "check that the download worked"},
	{"# nothing today\n\n", ErrEmpty, ""},
	{"ip,count\n", ErrEmpty, ""},
	{"\n<!DOCTYPE html>\n<title>429</title>", ErrNotAFeed, `line 2: this is not a list of addresses: "<!DOCTYPE html>" looks like HTML`},
	{`{"error": "bad key", "ip": "192.0.2.9"}`, ErrNotAFeed, "looks like JSON"},
	{"404 Not Found\n", ErrNotAFeed, `starts with "404 Not Found"`},
	{"not an address\n192.0.2.9\n", ErrNotAFeed, "line 1"},
	{strings.Repeat("<p>", 30_000), ErrNotAFeed, "over 64 kB"},
	{"PK\x03\x04", ErrNotAFeed, "zip"},
	{"192.0.2.9\r\n\r\n192.0.2.256\r\n", nil, `line 3: "192.0.2.256" is not an address`},
	{"192.0.2.9\nbad\x1b[2J\n", nil, `"bad\x1b[2J"`},
	{"192.0.2.0/33", nil, "use 0 to 32"},
	{"192.0.2.0/", nil, "use 0 to 32"},
	{"192.0.2.010", nil, "octal"},
	{"192.0.2.9:53", nil, "remove the port"},
	{"fe80::1%eth0", nil, "is not an address"},
	{"192.0.2.9-192.0.2.1", nil, "runs backwards"},
	{"192.0.2.9 - 192.0.2.999", nil, "is not an address"},
	{"192.0.2.9-2001:db8::", nil, "mixes IPv4 and IPv6"},
	{"192.0.2.1, 192.0.2.9", nil, "share a line"},
	{"date,ip\n2026,\n", nil, "no address in column 2"},
	{zipped(sample)[:len(zipped(sample))-12], io.ErrUnexpectedEOF, "download or send it again"},
}

func TestBadFeeds(t *testing.T) {
	for _, c := range badFeeds {
		l, err := ReadFeed(strings.NewReader(c.feed))
		if l != nil || err == nil || c.is != nil && !errors.Is(err, c.is) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.40q: got %v, want %v with %q", c.feed, err, c.is, c.want)
		}
	}
}

func TestFeedLimits(t *testing.T) {
	for name, feed := range map[string]string{
		"bytes":  "192.0.2.9\n" + strings.Repeat("#"+strings.Repeat(" ", 999)+"\n", 200),
		"lines":  "192.0.2.9\n" + strings.Repeat("\n", 2000),
		"ranges": strings.Repeat("0.0.0.1-255.255.255.254\n", 20),
	} {
		if _, err := readFeed(strings.NewReader(zipped(feed)), 100_000, 1000); !errors.Is(err, ErrTooLarge) {
			t.Errorf("too many %s: got %v", name, err)
		}
	}
}

func TestRangesAreCoveredExactly(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		v6 := rapid.Bool().Draw(t, "v6")
		draw := func() netip.Addr {
			return Addr([2]uint64{rapid.Uint64().Draw(t, "high"), rapid.Uint64().Draw(t, "low")}, v6)
		}
		first, last := draw(), draw()
		if first.Is4In6() || last.Is4In6() {
			return
		}
		if last.Less(first) {
			first, last = last, first
		}
		prefixes, err := Parse(first.String() + "-" + last.String())
		if err != nil {
			t.Fatal(err)
		}
		next := first
		for _, p := range prefixes {
			if p != p.Masked() || p.Addr() != next || !p.Contains(lastAddr(p)) || p.Contains(lastAddr(p).Next()) {
				t.Fatalf("%v does not go on from %v", p, next)
			}
			next = lastAddr(p).Next()
		}
		if next != last.Next() {
			t.Fatalf("the prefixes stop before %v, and not after %v", next, last)
		}
	})
}

// What a feed gives must read back the same when it is listed.
func FuzzReadFeed(f *testing.F) {
	for _, c := range goodFeeds {
		f.Add(c.feed)
	}
	for _, c := range badFeeds {
		f.Add(c.feed[:min(len(c.feed), 100)])
	}
	f.Fuzz(func(t *testing.T, feed string) {
		l, err := readFeed(strings.NewReader(feed), 1<<20, 1000)
		if err != nil {
			if strings.ContainsAny(err.Error(), "\x00\x1b\r\n") {
				t.Fatalf("the error has control characters: %q", err)
			}
			return
		}
		again, err := ReadFeed(strings.NewReader(strings.ReplaceAll(listed(l), " ", "\n")))
		if err != nil || listed(again) != listed(l) {
			t.Fatalf("%q reads back as %q, %v", listed(l), listed(again), err)
		}
	})
}
