package yamldoc

import (
	"encoding/hex"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

func (v Value) scalar() (string, bool) {
	if !v.Present() {
		return "", false
	}
	if v.node.kind != scalarNode || v.isNull() {
		v.wrongShape("one value")
		return "", false
	}
	return v.text(), true
}

// Word returns a scalar without the white space around it.
func (v Value) Word() (string, bool) {
	s, ok := v.scalar()
	return strings.TrimSpace(s), ok
}

// Text returns a scalar of 1 to limit bytes as it stands, or else "".
func (v Value) Text(limit int) string {
	s, ok := v.scalar()
	switch {
	case ok && s == "":
		v.Errorf("%s is empty: give it a value, or remove it", v.key)
	case len(s) > limit:
		v.Errorf("%s has %d bytes, and the limit is %d", v.key, len(s), limit)
		return ""
	}
	return s
}

// Choice returns the index of the name that v holds, compared by Fold.
func (v Value) Choice(names ...string) (int, bool) {
	s, ok := v.Word()
	if !ok {
		return 0, false
	}
	folded := Fold(s)
	for i, name := range names {
		if name != "" && len(name) == len(folded) && Fold(name) == folded {
			return i, true
		}
	}
	what := v.key
	if what == "default" {
		what = "default action"
	}
	v.Unknown(what, s, names)
	return 0, false
}

// Enum is Choice with a result for a value that is absent or wrong.
func Enum[T ~uint8](v Value, otherwise T, names ...string) T {
	if i, ok := v.Choice(names...); ok {
		return T(i)
	}
	return otherwise
}

// Bool reads true, yes or on, or their opposites.
func (v Value) Bool(otherwise bool) bool {
	s, ok := v.Word()
	if !ok {
		return otherwise
	}
	b, ok := ParseBool(s)
	if !ok {
		v.Invalid(s, "true or false")
		return otherwise
	}
	return b
}

// ParseBool reads the words that Bool does.
func ParseBool(s string) (value, ok bool) {
	switch strings.ToLower(s) {
	case "true", "yes", "on":
		return true, true
	case "false", "no", "off":
		return false, true
	}
	return false, false
}

// Uint reads a whole number from low to high.
func (v Value) Uint(low, high, otherwise uint64) uint64 {
	s, ok := v.Word()
	if !ok {
		return otherwise
	}
	n, ok := ParseUint(s)
	if !ok || n < low || n > high {
		v.Invalid(s, fmt.Sprintf("a whole number from %d to %d", low, high))
		return otherwise
	}
	return n
}

// wholeFloat is how programs that have only floats write whole numbers. It
// leaves out 1.000, which is a thousand to much of the world.
var wholeFloat = regexp.MustCompile(`^\d+(\.0|(\.\d+)?[eE]\+?\d+)$`)

// ParseUint reads decimal, in which leading zeros mean nothing, or hex after
// "0x". Underscores may group the digits.
func ParseUint(s string) (uint64, bool) {
	if strings.HasPrefix(s, "_") {
		return 0, false
	}
	s = strings.ReplaceAll(s, "_", "")
	if digits, ok := cutHexPrefix(s); ok {
		n, err := strconv.ParseUint(digits, 16, 64)
		return n, err == nil
	}
	if n, err := strconv.ParseUint(s, 10, 64); err == nil || !wholeFloat.MatchString(s) {
		return n, err == nil
	}
	f, err := strconv.ParseFloat(s, 64)
	return uint64(f), err == nil && f < 1<<53 && f == math.Trunc(f)
}

func cutHexPrefix(s string) (string, bool) {
	if strings.HasPrefix(s, "0x") || strings.HasPrefix(s, "0X") {
		return s[2:], true
	}
	return s, false
}

// Range reads a number or "low-high", from 0 to limit.
func (v Value) Range(limit uint64) (low, high uint64, ok bool) {
	s, ok := v.Word()
	if !ok {
		return 0, 0, false
	}
	first, last, isRange := strings.Cut(s, "-")
	if !isRange {
		last = first
	}
	low, lowOK := ParseUint(strings.TrimSpace(first))
	high, highOK := ParseUint(strings.TrimSpace(last))
	switch {
	case !lowOK || !highOK || max(low, high) > limit:
		v.Invalid(s, fmt.Sprintf(`a number from 0 to %d, or a range "low-high"`, limit))
	case low > high:
		v.Errorf("%s %s runs backwards: write %d-%d", v.key, Quote(s), high, low)
	default:
		return low, high, true
	}
	return 0, 0, false
}

// Duration reads a time with its unit, from low to high.
func (v Value) Duration(low, high, otherwise time.Duration) time.Duration {
	s, ok := v.Word()
	if !ok {
		return otherwise
	}
	// A space may stand before or after a unit, but not within a number.
	compact := strings.ToLower(spaceAtUnit.ReplaceAllString(s, "$1"))
	if days := leadingDays.FindStringSubmatch(compact); days != nil {
		n, _ := strconv.Atoi(days[1])
		compact = strconv.Itoa(24*n) + "h" + days[2]
	}
	d, err := time.ParseDuration(compact)
	switch {
	case bareNumber.MatchString(s):
		v.Errorf("%s has no unit: write %ss for seconds, or use ms, m or h", v.key, s)
	case err != nil:
		v.Invalid(s, "a duration such as 500ms, 30s, 5m or 2h")
	case d < low || d > high:
		v.Invalid(s, "from "+FormatDuration(low)+" to "+FormatDuration(high))
	default:
		return d
	}
	return otherwise
}

var (
	spaceAtUnit = regexp.MustCompile(` *(\pL+) *`)
	leadingDays = regexp.MustCompile(`^(\d{1,5})d(.*)$`)
	bareNumber  = regexp.MustCompile(`^\d{1,20}(\.\d{1,20})?$`)
)

// FormatDuration writes a duration as a person would: 2m, not 2m0s.
func FormatDuration(d time.Duration) string {
	s := d.String()
	if strings.HasSuffix(s, "m0s") {
		s = strings.TrimSuffix(s, "0s")
	}
	if strings.HasSuffix(s, "h0m") {
		s = strings.TrimSuffix(s, "0m")
	}
	return s
}

// Hex reads 1 to limit bytes of hex, or else returns nil. Spaces, colons or
// dashes may stand between bytes, and "0x" before any group.
func (v Value) Hex(limit int) []byte {
	s, ok := v.Word()
	if !ok {
		return nil
	}
	var out []byte
	for group := range strings.FieldsFuncSeq(s, func(r rune) bool { return strings.ContainsRune(" \t:-", r) }) {
		digits, _ := cutHexPrefix(group)
		var err error
		if out, err = hex.AppendDecode(out, []byte(digits)); err != nil || digits == "" {
			v.Invalid(s, `hex with two digits to a byte, such as "d8 00 00 d8"`)
			return nil
		}
	}
	if len(out) == 0 || len(out) > limit {
		v.Errorf("%s has %d bytes, and must have 1 to %d", v.key, len(out), limit)
		return nil
	}
	return out
}
