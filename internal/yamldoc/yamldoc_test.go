package yamldoc

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf16"
)

// plain reads a whole document as maps, lists and strings.
func plain(source string) (any, error) {
	doc, err := Parse("f", []byte(source), "a key")
	if err != nil {
		return nil, err
	}
	var read func(v Value) any
	read = func(v Value) any {
		switch v.node.kind {
		case mappingNode:
			m := map[string]any{}
			for _, e := range v.Entries() {
				m[e.Name] = read(e.Value)
			}
			return m
		case listNode:
			var list []any
			for _, item := range v.List() {
				list = append(list, read(item))
			}
			return list
		}
		return v.text()
	}
	return read(doc.Root()), doc.Err()
}

func asUTF16(s string, order binary.AppendByteOrder) string {
	var b []byte
	for _, unit := range utf16.Encode([]rune(s)) {
		b = order.AppendUint16(b, unit)
	}
	return string(b)
}

func asUTF32(s string, order binary.AppendByteOrder) string {
	var b []byte
	for _, r := range s {
		b = order.AppendUint32(b, uint32(r))
	}
	return string(b)
}

func TestWaysToSaveOneFile(t *testing.T) {
	want := map[string]any{"a": "é/😀", "b": []any{"010", "x"}}
	for _, text := range []string{
		"a: é/😀\nb: [010, x]\n",
		"%YAML 1.2\n---\n# note\na:\té/😀\t# note\nb:\n  - 010  \n  - x\n...\n",
		"---\n<<: {a: é/😀, b: lost}\nb: [['010'], !!str x]\n---\n",
		"{\n\t\"a\"\n\t:\t\"\\u00e9\\/\\ud83d\\ude00\",\n\t\"b\": [\"010\", \"x\"]\n}",
		"{\n\t\"a\": \"é/😀\", # note\n\t\"b\": [\"010\", \"x\",],\n}",
	} {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			for _, mark := range []string{"", byteOrderMark} {
				s := mark + strings.ReplaceAll(text, "\n", end)
				for _, source := range []string{s, asUTF16(s, binary.LittleEndian), asUTF16(s, binary.BigEndian),
					asUTF32(s, binary.LittleEndian), asUTF32(s, binary.BigEndian)} {
					if got, err := plain(source); err != nil || !reflect.DeepEqual(got, want) {
						t.Errorf("%q: got %v, %v", source, got, err)
					}
				}
			}
		}
	}
}

func TestTabsThatIndentNothing(t *testing.T) {
	got, err := plain("a: 1\n\t\n\t # note\r\nb: |1\n \t# text\n")
	if want := map[string]any{"a": "1", "b": "\t# text\n"}; err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestRefusals(t *testing.T) {
	bomb := "a0: &a0 [x, x, x, x, x, x, x, x, x, x]\n"
	for i := 1; i < 12; i++ {
		bomb += fmt.Sprintf("a%d: &a%d [%s]\n", i, i, strings.Repeat(fmt.Sprintf("*a%d, ", i-1), 10))
	}
	for _, c := range [][2]string{
		{"", "f:1:1: the file is empty: it needs at least a key"},
		{byteOrderMark + "# note\n\n---\n", "f:1:1: the file is empty"},
		{"a:\n\tb: 1\n", "f:2:1: a tab"},
		{"a:\r\n  b: 1\r\n\tc: 2\r\n", "f:3:1: a tab"},
		{"a:\n  - b: 1\n  \tc: 2\n", "f:3:3: a tab"},
		{"a:\n-\tb\n", "f:2:2: a tab"},
		{"a: 1\nb: 2\na: 3\n", `f:3:1: duplicate key "a": it is already on line 1`},
		{"{\"é\": 1,\r\n \"b\": 2, \"\\u00e9\": 3}", `f:2:10: duplicate key "é"`},
		{"a: 1\n---\nb: 2\n", "f:2:1: a second YAML document"},
		{"a:\n  - b: 1\n    c: 2\n   d: 3\n", "f:4:4: bad syntax: this does not line up"},
		{"a: 1\nb: 2\n  c: 3\n", `f:3:4: bad syntax: unexpected ":"`},
		{"a: 1\nb:2\nc: 3\n", "f:2:1: bad syntax: expected \"key: value\""},
		{"a: 1\nb: [1, 2\nc: 3\n", `f:3:2: bad syntax: expected "," or "]" (the bracket opens at line 2, column 4)`},
		{"a: 1\nb: \"x\nc: 3\n", "f:2:4: bad syntax: this quote is never closed"},
		{"a: 1\nb: *nowhere\n", "f:2:4: bad syntax: this alias names no anchor"},
		{"```yaml\na: 1\n```\n", "f:1:1: bad syntax: a Markdown fence"},
		{"a:\u00a01\nb: 2\n", "f:1:3: bad syntax: a no-break"},
		{"a: 1\nb:\u00a02\nc: 3\n", "f:2:3: bad syntax: a no-break"},
		{"{\n  \"a\": 1,\n  // note\n  \"b\": 2\n}", `f:3:3: bad syntax: a comment must start with "#"`},
		{"// note\n{\n  \"a\": 1\n}", `f:1:1: bad syntax: a comment must start with "#"`},
		{"a: *\n", "leave the key out"},
		{"a: [::1]\n", "f:1:5: bad syntax: this IPv6 address needs quotes"},
		{"a: 2001:db8::\n", "f:1:4: bad syntax: this IPv6 address needs quotes"},
		{"a: !10.0.0.0/8\n", `f:1:4: "!10.0.0.0/8" is a YAML tag`},
		{"a: ! 10.0.0.0/8\n", `f:1:4: "!" is a YAML tag and does not negate`},
		{"a: ! [1, 2]\n", `f:1:4: "!" is a YAML tag and does not negate`},
		{"a: 1\nb: caf\xe9\n", "f:2:7: byte 0xe9 is not UTF-8"},
		{"a: 1\nb: \x1b\n", "f:2:4: control character U+001B"},
		{"a: 1 # note\u2028b: 2\n", "f:1:12: control character U+2028"},
		{asUTF16("a: 1\nb", binary.LittleEndian) + "x", "f:2:2: broken UTF-16"},
		{"? [a]\n: 1\n", "a key must be a word"},
		{"a: &x [*x]\n", "f:1:8: this alias contains itself"},
		{"a: &x {<<: *x}\n", "this alias contains itself"},
		{bomb, "with its aliases expanded"},
		{"a: &x " + strings.Repeat("x", 1<<20) + "\nb: [" + strings.Repeat("*x,", 1000) + "]", "with its aliases expanded"},
		{strings.Repeat("[", 40) + strings.Repeat("]", 40), "f:1:34: nested deeper"},
		{strings.Repeat("[", 20_000), "nested deeper"},
		{"[" + strings.Repeat("1,", maxSeparators) + "1]", "too many values"},
		{strings.Repeat("a: 1\n", maxKeys+1), "the limit of 1024 keys"},
		{strings.Repeat("#", MaxSize+1), "larger than the limit of 16 MiB"},
	} {
		if _, err := plain(c[0]); err == nil || !strings.Contains(err.Error(), c[1]) {
			t.Errorf("%.80q\n got %v\nwant %s", c[0], err, c[1])
		}
	}
}

func TestScalars(t *testing.T) {
	number := func(v Value) any { return v.Uint(1, 1e9, 0) }
	duration := func(v Value) any { return v.Duration(time.Millisecond, time.Hour, 0) }
	hex := func(v Value) any { return fmt.Sprintf("%x", v.Hex(4)) }
	boolean := func(v Value) any { return v.Bool(false) }
	for _, c := range []struct {
		read func(Value) any
		want string // "" for an error
		text []string
	}{
		{number, "1000", []string{"1000", "'1000'", "01000", "0x3E8", "1_000", "1e3", "1e+03", "1000.0", `" 1000 "`}},
		{number, "", []string{"0", "-1", "1.5", "1.000", "1,000", "1 000", "1k", "0x", "0o17", "18446744073709551617", "1e999", "", "~", "[1]", "true"}},
		{duration, "1m30s", []string{"90s", "90 s", "90S", "1.5m", "1m 30s", "90000ms"}},
		{func(v Value) any { return v.Duration(0, 100*time.Hour, 0) }, "36h0m0s", []string{"1d12h", "1 D 12 h", "36h"}},
		{duration, "", []string{"90", "0", "1.5", "9 0s", "-1s", "2h", "1d", "1:30", "s"}},
		{hex, "00112233", []string{"00112233", "0x00112233", "00:11:22:33", "00-11-22-33", "0011 2233", "0x00 0x11 0x22 0x33"}},
		{hex, "1e10", []string{"1e10", "1E10"}},
		{hex, "", []string{"0:11", "001", "0x", "''", "gg", "0011223344"}},
		{boolean, "true", []string{"true", "TRUE", "yes", "On", "'true'"}},
		{boolean, "false", []string{"false", "No", "off"}},
		{boolean, "", []string{"2", "maybe"}},
	} {
		for _, text := range c.text {
			doc, err := Parse("f", []byte("k: "+text), "")
			if err != nil {
				t.Fatal(err)
			}
			got := fmt.Sprint(c.read(doc.Root().Map("k").Get("k")))
			if doc.Err() != nil {
				got = ""
			}
			if got != c.want {
				t.Errorf("%s: got %q (%v), want %q", text, got, doc.Err(), c.want)
			}
		}
	}
}

func TestHint(t *testing.T) {
	for word, want := range map[string]string{
		"qiuc": `"quic"?`, "QUIC": `"quic"?`, "dst-port": `"dst_port"?`, "dport": "use quic, dst_port or dns", "x": "use quic",
		"“quic”": "typographic quotes", "\u00a0quic": "no-break", "quic, dns": "in brackets",
	} {
		if got := Hint(word, []string{"quic", "dst_port", "dns"}); !strings.Contains(got, want) {
			t.Errorf("%q: got%s, want %s", word, got, want)
		}
	}
}

func TestProblemsAreBounded(t *testing.T) {
	_, err := plain(strings.Repeat("a: 1\n", 1001))
	problems := err.(Problems)
	if last := problems[len(problems)-1].String(); len(problems) != MaxProblems+1 || !strings.HasPrefix(last, "f:102:1: and 900 more") {
		t.Errorf("%d problems, ending with %s", len(problems), last)
	}
}

func TestReadFile(t *testing.T) {
	missing := filepath.Join(t.TempDir(), "missing")
	if _, err := ReadFile(missing); err == nil || err.Error() != missing+": cannot read it: no such file or directory" {
		t.Errorf("got %v", err)
	}
	if endless, err := ReadFile("/dev/zero"); err != nil || len(endless) != MaxSize+1 {
		t.Errorf("read %d bytes: %v", len(endless), err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add("a: &x [1, {b: c}]\nd: {<<: {e: *x}}\n")
	f.Add(`{"a": [1, null, "\ud83d\ude00\\"], "b": {"c": "d"}}`)
	f.Add(asUTF16(byteOrderMark+"a: 😀", binary.BigEndian))
	f.Fuzz(func(t *testing.T, source string) {
		got, err := plain(source)
		if err != nil {
			if p := err.(Problems)[0]; p.Line < 1 || p.Column < 1 || strings.ContainsAny(p.String(), "\x1b\r\n") {
				t.Fatalf("a bad message: %q", p)
			}
			return
		}
		var want map[string]any
		if json.Unmarshal([]byte(source), &want) == nil {
			for key, value := range want {
				if s, ok := value.(string); ok && got.(map[string]any)[key] != s {
					t.Fatalf("got %v, and encoding/json %v", got, want)
				}
			}
		}
	})
}
