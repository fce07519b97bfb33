package addrset

import (
	"encoding/csv"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

func isSeparator(r rune) bool {
	return r == ' ' || r == '\t' || r == ',' || r == '|' || r == '"' || r == '\''
}

// cutField returns the first field of a line, and what follows it.
func cutField(line string) (field, rest string) {
	line = strings.TrimLeftFunc(line, isSeparator)
	if end := strings.IndexFunc(line, isSeparator); end >= 0 {
		return line[:end], line[end:]
	}
	return line, ""
}

// firstEntry returns the address, prefix or range that starts a line of a feed
// that has no header, or "" for an empty row. Further columns are ignored, unless
// that could lose addresses without a word.
func firstEntry(line string) (string, error) {
	line, _, _ = strings.Cut(line, "#")
	line, comment, _ := strings.Cut(line, ";")
	first, rest := cutField(line)
	if rest == "" && comment == "" || first == "" {
		return first, nil
	}
	second, rest := cutField(rest)
	third, _ := cutField(rest)
	switch {
	case second == "":
		return first, nil
	case (second == "-" || second == "/" || second == "to") && (startsWithDigit(third) || isAddress(third)):
		return first + strings.Replace(second, "to", "-", 1) + third, nil
	case strings.HasSuffix(first, "-"), second[0] == '-' && isAddress(second[1:]), second[0] == '/' && startsWithDigit(second[1:]):
		return first + second, nil
	case !isAddress(second) || !isAddress(first):
		return first, nil
	}
	if mask, err := parseAddr(second); err == nil && maskLength(mask) >= 8 {
		return first + "/" + second, nil
	}
	// DShield gives a block's first address, its last address and its length.
	if block, err := Parse(first + "-" + second); err == nil && len(block) == 1 && strconv.Itoa(block[0].Bits()) == third {
		return first + "-" + second, nil
	}
	return "", fmt.Errorf("%s and %s share a line: put each on its own, join them with - if they are a range, or name the columns in a header such as first,last",
		quote(first), quote(second))
}

func startsWithDigit(s string) bool { return s != "" && s[0] >= '0' && s[0] <= '9' }

func isAddress(s string) bool {
	if !strings.ContainsAny(s, ".:") {
		return false
	}
	_, err := Parse(s)
	return err == nil
}

// columns is what a header says. A column that it lacks is -1.
type columns struct {
	separator             rune
	address, last, length int
}

// Names of columns, in lower case and with only their letters and digits. A line
// is a header only if it has such a name, so that a mistyped first line is an error.
var (
	addressName = regexp.MustCompile(`^(src|source|dst|dest|destination|remote|client|attacker|bad|blocked)?` +
		`(ip(v[46])?s?|(ip(v[46])?)?(addr|address|addresses|cidr|prefix|network|subnet|netblock|range|indicator))$`)
	firstName  = regexp.MustCompile(`^(ip|range|iprange)?(start|first|from|begin)(ip)?(addr|address)?$`)
	lastName   = regexp.MustCompile(`^(ip|range|iprange)?(end|last|to|stop)(ip)?(addr|address)?$`)
	lengthName = regexp.MustCompile(`^((net|subnet)?mask|(prefix|mask)(len|length|bits)|cidr|prefix)$`)
	notInName  = regexp.MustCompile(`[^a-z0-9]`)
)

// readHeader returns nil if the line is not a header.
func readHeader(line string) *columns {
	c := &columns{separator: ',', last: -1, length: -1}
	if i := strings.IndexAny(line, ",;\t|"); i >= 0 {
		c.separator = rune(line[i])
	}
	names := c.split(line)
	for i := range names {
		names[i] = notInName.ReplaceAllString(strings.ToLower(names[i]), "")
	}
	first, last := slices.IndexFunc(names, firstName.MatchString), slices.IndexFunc(names, lastName.MatchString)
	c.address = slices.IndexFunc(names, addressName.MatchString)
	switch {
	case first >= 0 && last >= 0 && (c.address < 0 || first < c.address):
		c.address, c.last = first, last
	case c.address < 0:
		return nil
	default:
		names[c.address] = ""
		c.length = slices.IndexFunc(names, lengthName.MatchString)
	}
	return c
}

func (c *columns) split(line string) []string {
	if !strings.Contains(line, `"`) {
		return strings.Split(line, string(c.separator))
	}
	r := csv.NewReader(strings.NewReader(line))
	r.Comma, r.LazyQuotes, r.TrimLeadingSpace = c.separator, true, c.separator != '\t'
	if fields, err := r.Read(); err == nil {
		return fields
	}
	return []string{line}
}

// entry returns the address, prefix or range in a row, or "" for an empty row.
func (c *columns) entry(line string) (string, error) {
	if start := strings.TrimLeftFunc(line, isSeparator); strings.Trim(start, `;"`) == "" || start[0] == ';' && (c.separator != ';' || c.address == 0) {
		return "", nil
	}
	fields := c.split(line)
	cell := func(column int) string {
		if column < 0 || column >= len(fields) {
			return ""
		}
		return strings.TrimSpace(fields[column])
	}
	entry, err := firstEntry(cell(c.address))
	switch length := strings.TrimPrefix(cell(c.length), "/"); {
	case err != nil:
		return "", err
	case entry == "":
		return "", fmt.Errorf("%s has no address in column %d: fill it in, or remove the line", quote(line), c.address+1)
	case cell(c.last) != "":
		return entry + "-" + cell(c.last), nil
	case startsWithDigit(length) && !strings.Contains(entry+length, "/"):
		return entry + "/" + length, nil
	}
	return entry, nil
}
