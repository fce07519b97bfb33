package addrset

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"strings"
	"unicode"
	"unicode/utf8"

	"classifier/internal/text"
)

// Errors that ReadFeed wraps. A failed download usually gives one of the first two.
var (
	ErrEmpty    = errors.New("the feed has no addresses")
	ErrNotAFeed = errors.New("this is not a list of addresses")
	ErrTooLarge = errors.New("the feed is too large")
)

const (
	// MaxFeedBytes is the most text that a feed may have, once it is unpacked.
	MaxFeedBytes = 1_000_000_000
	// maxFeedItems bounds the work, by counting lines and the prefixes of ranges.
	maxFeedItems = 3 * MaxElements
	maxLineBytes = 64 << 10
)

// ReadFeed reads text with an address, a prefix or a first-last range on each
// line. It allows blank lines, comments after # or ;, further columns, a header
// that names the columns, any line ending, byte-order marks, UTF-16 and gzip.
//
// It returns a whole list or an error, which names the line, the cause and the cure.
func ReadFeed(r io.Reader) (*List, error) { return readFeed(r, MaxFeedBytes, maxFeedItems) }

func readFeed(r io.Reader, maxBytes int64, maxItems int) (*List, error) {
	r, err := decode(r)
	if err != nil {
		return nil, err
	}
	limited := &io.LimitedReader{R: r, N: maxBytes + 1}
	lines := bufio.NewScanner(limited)
	lines.Buffer(make([]byte, maxLineBytes), maxLineBytes)
	lines.Split(splitLines)
	f := feed{list: new(List)}
	number, items := 1, 0
	// After an error, the scanner still gives the line that was cut short.
	for ; lines.Scan() && lines.Err() == nil; number++ {
		if items += max(1, len(f.prefixes)); limited.N == 0 || items > maxItems {
			return nil, fmt.Errorf("%w: the limits are %s of text and %s lines: split it over several sets",
				ErrTooLarge, text.Bytes(uint64(maxBytes)), text.Count(uint64(maxItems)))
		}
		if err := f.line(lines.Text()); err != nil {
			return nil, fmt.Errorf("line %d: %w", number, err)
		}
	}
	switch err := lines.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return nil, fmt.Errorf("line %d: %w: the line is over 64 kB: check the download, and put each address on a line of its own", number, ErrNotAFeed)
	case err != nil:
		return nil, readError(err)
	case f.list.Len() == 0:
		return nil, fmt.Errorf("%w: check that the download worked", ErrEmpty)
	}
	f.list.loosen()
	return f.list, nil
}

type feed struct {
	list     *List
	columns  *columns       // nil unless a header has named them
	prefixes []netip.Prefix // of the last line
}

func (f *feed) line(line string) error {
	f.prefixes = f.prefixes[:0]
	line = plain(line)
	trimmed := strings.TrimSpace(line)
	if trimmed == "" || trimmed[0] == '#' || strings.HasPrefix(trimmed, "//") || strings.HasPrefix(trimmed, `"#`) {
		return nil
	}
	var entry string
	var err error
	if f.columns != nil {
		entry, err = f.columns.entry(line)
	} else {
		entry, err = firstEntry(trimmed)
	}
	if err != nil || entry == "" {
		return err
	}
	if f.prefixes, err = appendParsed(f.prefixes, entry); err != nil {
		return f.notAnEntry(line, err)
	}
	for _, p := range f.prefixes {
		if err := f.list.Add(Element{Prefix: p}); err != nil {
			return err
		}
	}
	return nil
}

// notAnEntry returns nil if the line is a header, and else the best error for it.
func (f *feed) notAnEntry(line string, err error) error {
	// A header may come again where files were joined.
	if c := readHeader(line); c != nil {
		f.columns = c
		return nil
	}
	line = strings.TrimSpace(line)
	switch {
	case len(line) == len("sep=,") && strings.HasPrefix(line, "sep="): // Excel's note of the separator
		return nil
	case line[0] == '<':
		return fmt.Errorf("%w: %s looks like HTML or XML, perhaps an error page: check the URL, and download the plain text form", ErrNotAFeed, quote(line))
	case line[0] == '{' || line[0] == '[' && !errors.Is(err, errPort):
		return fmt.Errorf("%w: %s looks like JSON, perhaps an error: check the URL, and download the plain text form", ErrNotAFeed, quote(line))
	case f.list.Len() == 0 && !strings.ContainsAny(line, ".:") && f.columns == nil:
		return fmt.Errorf("%w: it starts with %s: check the download, or put # before a title", ErrNotAFeed, quote(line))
	}
	return err
}

// plain undoes what editors and web pages do to text that is pasted or joined.
func plain(line string) string {
	for i := range len(line) {
		if c := line[i]; c >= utf8.RuneSelf || c == dosEndOfFile {
			return strings.Map(plainRune, line)
		}
	}
	return line
}

const dosEndOfFile = 0x1a

func plainRune(r rune) rune {
	switch {
	case r == dosEndOfFile || unicode.Is(unicode.Cf, r): // byte-order marks and zero-width characters
		return -1
	case r >= utf8.RuneSelf && unicode.IsSpace(r):
		return ' '
	case unicode.Is(unicode.Pd, r):
		return '-'
	case r == '“' || r == '”':
		return '"'
	}
	return r
}
