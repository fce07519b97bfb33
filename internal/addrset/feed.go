package addrset

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"strings"
)

// Errors that ReadFeed wraps. A failed download usually gives one of the two.
var (
	ErrEmpty    = errors.New("the feed has no addresses")
	ErrNotAFeed = errors.New("this is not a list of addresses")
)

// ReadFeed reads a feed.
func ReadFeed(r io.Reader) (*List, error) {
	l, lines := new(List), bufio.NewScanner(r)
	for n := 1; lines.Scan(); n++ {
		line := strings.TrimPrefix(lines.Text(), "\ufeff")
		if i := strings.IndexAny(line, "#;"); i >= 0 {
			line = line[:i]
		}
		var prefixes []netip.Prefix
		var err error
		if fields := strings.Fields(line); len(fields) > 0 {
			prefixes, err = Parse(fields[0])
		}
		for i := 0; i < len(prefixes) && err == nil; i++ {
			err = l.Add(Element{Prefix: prefixes[i]})
		}
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", n, err)
		}
	}
	if lines.Err() == nil && l.Len() == 0 {
		return nil, ErrEmpty
	}
	return l, lines.Err()
}
