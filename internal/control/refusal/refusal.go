// Package refusal says why a change was refused, in terms that the API can turn
// into a status code.
package refusal

import (
	"errors"
	"fmt"
)

// Kind is why a change was refused.
type Kind uint8

// The kinds of refusal.
const (
	Invalid     Kind = iota // the ruleset is bad, or cannot run here
	Stale                   // someone else made a change first
	Conflict                // the change does not fit the present state
	Unknown                 // there is no such generation, node, set or element
	Unstored                // the state folder cannot be written
	Unavailable             // the fleet or the lcores cannot be reached
	TooLarge                // a set would pass a limit on its size
)

// Error is an error after which the appliance does what it did before.
type Error struct {
	Kind Kind
	Err  error
}

func (e *Error) Error() string { return e.Err.Error() }
func (e *Error) Unwrap() error { return e.Err }

// New formats a refusal as fmt.Errorf would.
func New(kind Kind, format string, args ...any) error {
	return &Error{kind, fmt.Errorf(format, args...)}
}

// Is reports whether err is a refusal of the given kind.
func Is(err error, kind Kind) bool {
	e, ok := errors.AsType[*Error](err)
	return ok && e.Kind == kind
}
