package state

import (
	"errors"
	"time"
)

// Target is a ruleset that should run, here or on a whole fleet.
type Target struct {
	Source                 []byte
	Origin, Actor, Comment string
	// Unless Deadline is zero, Fallback returns then.
	Deadline time.Time
	Fallback []byte

	// Generation is the fleet's, and 0 for a target that is not shared.
	Generation uint64
	// The fleet sets these: where and when the target was published, and the
	// revision of its key in etcd.
	Node  string
	Time  time.Time
	Stamp int64
}

// ErrUnreadable marks a target of the fleet's that this release cannot read.
var ErrUnreadable = errors.New("cannot be used")

// Author says who made the target, and through which node of a fleet.
func (t Target) Author() string {
	if t.Node == "" {
		return t.Actor
	}
	return t.Actor + " on " + t.Node
}

// Pending reports whether the target awaits confirmation.
func (t Target) Pending() bool { return !t.Deadline.IsZero() }

// Standing is how an appliance stands with its fleet's target.
type Standing struct {
	// Generation and Digest are those of the fleet's target.
	Generation uint64
	Digest     string
	// Refused is why the appliance does not run it, or "".
	Refused string
	// Retry is whether the cause may pass by itself.
	Retry bool
}
