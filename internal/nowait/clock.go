package nowait

import "time"

// Clock gives Unix nanoseconds that never jump: the time at which it was made, plus
// the monotonic time since. Each thread that calls Recent needs a copy of its own.
type Clock struct {
	offset int64
	last   int64
	readAt uint64
}

// recentCycles is two to four microseconds of the time-stamp counter.
const recentCycles = 8192

// NewClock returns a clock that agrees with the time of day now.
func NewClock() Clock { return Clock{offset: time.Now().UnixNano() - nanotime()} }

// Now returns the time. Any goroutine may call it.
func (c *Clock) Now() int64 { return c.offset + nanotime() }

// Recent returns a time that is at most a few microseconds old. Asking the kernel
// costs as much as a packet does, so it asks only when the cheaper time-stamp
// counter has moved that far.
func (c *Clock) Recent() int64 {
	if now := cycles(); !Supported || now-c.readAt >= recentCycles {
		c.last, c.readAt = c.Now(), now
	}
	return c.last
}
