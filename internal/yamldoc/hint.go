package yamldoc

import (
	"fmt"
	"strconv"
	"strings"
)

const (
	maxQuoted = 64 // characters of a user's text in a message
	maxListed = 24 // choices in a message
)

// Quote quotes a user's text for a message, cut short if it is long.
func Quote(s string) string {
	count := 0
	for i := range s {
		if count++; count > maxQuoted {
			return strconv.Quote(s[:i]) + "..."
		}
	}
	return strconv.Quote(s)
}

// Fold gives the form in which named values are compared: case does not count,
// nor does the difference between "-" and "_".
func Fold(s string) string {
	return strings.ReplaceAll(strings.ToLower(s), "_", "-")
}

// Hint says what to write in place of an unknown word: the nearest choice, or
// else all of them. It is in brackets, to follow a message.
func Hint(word string, choices []string) string {
	if hint := slip(word); hint != "" {
		return hint
	}
	var listed []string
	nearest, least := "", min(len(word)/3+1, 3)+1
	for _, choice := range choices {
		if choice == "" {
			continue
		}
		listed = append(listed, choice)
		if len(word) > len(choice)+least {
			continue
		}
		if d := distance(Fold(word), Fold(choice)); d < least && d < len(word) {
			nearest, least = choice, d
		}
	}
	switch {
	case nearest != "":
		return fmt.Sprintf(" (did you mean %s?)", Quote(nearest))
	case len(listed) == 0:
		return ""
	case len(listed) == 1:
		return " (use " + listed[0] + ")"
	case len(listed) > maxListed:
		return " (use " + strings.Join(listed[:maxListed], ", ") + ", ...)"
	}
	last := len(listed) - 1
	return " (use " + strings.Join(listed[:last], ", ") + " or " + listed[last] + ")"
}

// slip names a mistake that is hard to see in the text itself.
func slip(s string) string {
	switch {
	case strings.ContainsAny(s, "\u00a0\u202f\u200b\ufeff"):
		return " (it holds a no-break or invisible space: retype it with plain spaces)"
	case strings.ContainsAny(s, "“”‘’„"):
		return ` (it holds typographic quotes: use plain ")`
	case strings.ContainsAny(s, "–—−"):
		return " (it holds a typographic dash: use plain -)"
	case strings.Contains(s, ", "):
		return " (write several values in brackets: [a, b])"
	}
	return ""
}

// distance counts the insertions, deletions, changes and swaps of neighbours
// that turn a into b.
func distance(a, b string) int {
	older, old, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := 1; i <= len(a); i++ {
		older, old, row = old, row, older
		row[0] = i
		for j := 1; j <= len(b); j++ {
			change := 1
			if a[i-1] == b[j-1] {
				change = 0
			}
			row[j] = min(old[j]+1, row[j-1]+1, old[j-1]+change)
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				row[j] = min(row[j], older[j-2]+1)
			}
		}
	}
	return row[len(b)]
}
