package rollout

import (
	"errors"
	"fmt"
	"strings"

	"classifier/internal/text"
)

// Kind is why a change was refused.
type Kind uint8

// The kinds of refusal.
const (
	Invalid     Kind = iota // the ruleset is bad, or cannot run here
	Stale                   // someone else changed the ruleset first
	Conflict                // it does not fit with what awaits confirmation
	Unknown                 // there is no such generation or node
	Unstored                // the state folder cannot be written
	Unavailable             // the fleet or the lcores cannot be reached
)

// Refusal is an error after which the same rules run as before.
type Refusal struct {
	Kind Kind
	Err  error
}

func (r *Refusal) Error() string { return r.Err.Error() }
func (r *Refusal) Unwrap() error { return r.Err }

func refuse(kind Kind, format string, args ...any) error {
	return &Refusal{kind, fmt.Errorf(format, args...)}
}

func refusedAs(err error, kind Kind) bool {
	r, ok := errors.AsType[*Refusal](err)
	return ok && r.Kind == kind
}

// summary fits an error of many problems on one line of a log.
func summary(err error) string {
	first, rest, more := strings.Cut(err.Error(), "\n")
	if more {
		first += fmt.Sprintf(" (and %d more)", strings.Count(rest, "\n")+1)
	}
	return text.Safe(first)
}
