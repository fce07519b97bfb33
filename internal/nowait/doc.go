// Package nowait lets Go code run on a thread that never waits for Go's runtime.
package nowait
