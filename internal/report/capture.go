package report

import (
	"net/netip"
	"time"
)

// Filter chooses packets to capture. An empty field chooses all.
type Filter struct {
	Class, Verdict, Rule string
	Address              netip.Prefix // the source or the destination
	App                  string
}

// Captured is a copy of a frame as it arrived, and what became of it.
type Captured struct {
	Time                         time.Time
	Port                         string
	Data                         []byte // valid until the visitor returns
	Length                       int    // on the wire
	Class, Verdict, Rule, Reason string
	Details
}
