// Package api serves the REST routes, the metrics and the page. It reaches the
// lcores only through Appliance.
package api

import (
	"context"

	"classifier/dataplane"
	"classifier/ruleset"
)

// Appliance is the running data plane. Its methods are safe to call at once.
type Appliance interface {
	// Check reports whether the ruleset can run here: it may name ports.
	Check(rules *ruleset.Set) error
	// Apply returns once every lcore runs the ruleset. On an error nothing changed.
	Apply(rules *ruleset.Set) error
	// Healthy fails when an lcore has stopped making progress, or a port's device has failed.
	Healthy() error
	Status() dataplane.Status

	// Flows visits live flows from the start, or after the one with the given
	// ID, until visit returns false. The Flow is valid until visit returns.
	// This and DeleteFlows fail with dataplane.ErrFlowID on an ID of the wrong form.
	Flows(ctx context.Context, after string, visit func(*dataplane.Flow) bool) error
	// DeleteFlows ends the flows, and returns how many were live.
	DeleteFlows(ctx context.Context, ids []string) (int, error)
	// Explain decides on an Ethernet frame as if it came in on the port, changing nothing.
	Explain(ctx context.Context, port string, frame []byte) (dataplane.Explanation, error)
	// Capture visits packets until visit returns false or ctx ends, and returns
	// how many it missed because visit was slow. One capture runs at a time: a
	// second fails with dataplane.ErrCaptureBusy.
	Capture(ctx context.Context, filter dataplane.Filter, visit func(*dataplane.Captured) bool) (missed uint64, err error)
}
