package addrset

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"fmt"
	"io"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// decode undoes gzip and wide encodings, which it tells by the first bytes.
func decode(r io.Reader) (io.Reader, error) {
	in := bufio.NewReader(r)
	// A web server may compress a file that is compressed already.
	for range 2 {
		if head, _ := in.Peek(2); string(head) != "\x1f\x8b" {
			break
		}
		unpacked, err := gzip.NewReader(in)
		if err != nil {
			return nil, fmt.Errorf("cannot unpack the feed: %w: download it again", err)
		}
		in = bufio.NewReader(unpacked)
	}
	head, err := in.Peek(4)
	if err != nil && err != io.EOF {
		return nil, readError(err)
	}
	for magic, format := range archives {
		if bytes.HasPrefix(head, []byte(magic)) {
			return nil, fmt.Errorf("%w: it is %s: give it as text, or compressed once with gzip", ErrNotAFeed, format)
		}
	}
	if wide := wideEncoding(head); wide != nil {
		return wide.NewDecoder().Reader(in), nil
	}
	return in, nil
}

var archives = map[string]string{
	"PK\x03\x04":       "a zip file or a spreadsheet",
	"\x28\xb5\x2f\xfd": "compressed with zstd",
	"\xfd7zX":          "compressed with xz",
	"BZh":              "compressed with bzip2",
	"\x1f\x8b":         "compressed several times",
}

// wideEncoding goes by the byte-order mark, or else by where the zeros of the
// first characters lie. The mark is left in the text.
func wideEncoding(head []byte) encoding.Encoding {
	switch {
	case len(head) < 2:
		return nil
	case len(head) == 4 && head[0] != 0 && head[2]|head[3] == 0:
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case len(head) == 4 && head[3] != 0 && head[0]|head[1] == 0:
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case string(head[:2]) == "\xff\xfe", head[0] != 0 && head[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case string(head[:2]) == "\xfe\xff", head[0] == 0 && head[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

func readError(err error) error {
	return fmt.Errorf("cannot read the feed to its end: %w: download or send it again", err)
}

// splitLines is a bufio.SplitFunc for lines that end in LF, CRLF or CR.
func splitLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	for i, c := range data {
		switch {
		case c > '\r':
		case c == '\r' && i+1 == len(data) && !atEOF:
			return 0, nil, nil
		case c == '\r' && i+1 < len(data) && data[i+1] == '\n':
			return i + 2, data[:i], nil
		case c == '\r' || c == '\n':
			return i + 1, data[:i], nil
		}
	}
	if atEOF && len(data) > 0 {
		return len(data), data, nil
	}
	return 0, nil, nil
}
