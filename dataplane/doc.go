// Package dataplane is the engine: a burst of frames in, verdicts out.
//
// It is pure Go, takes the time as an argument and knows nothing of DPDK. An Engine
// belongs to one goroutine. Process never allocates, locks or blocks.
//
// Start reading at fastpath.go, which takes a burst through its stages, and slowpath.go,
// which takes any one frame the whole way. The packages under internal are the parts that
// need nothing of an Engine.
package dataplane

import "errors"

var (
	// ErrFlowID refuses text that no Flow could have as its ID.
	ErrFlowID = errors.New("not a flow ID: take one from the flow list")
	// ErrCaptureBusy refuses a second live capture.
	ErrCaptureBusy = errors.New("a live capture is already running: end it first")
)
