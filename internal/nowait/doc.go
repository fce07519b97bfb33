// Package nowait lets Go code run on a thread that never waits for Go's runtime.
//
// Run tells the runtime that its goroutine is in a long system call, and then runs
// a loop on the thread's own stack. The scheduler does not preempt such a thread,
// and the collector neither stops it nor scans its stack. In return, the loop and
// all that it calls must keep to three rules:
//
//   - It does not allocate, lock, or use a map, a channel or defer.
//   - It stores pointers only with Set, SetPointer and SetSlice.
//   - It reads only memory that an ordinary goroutine keeps alive. What that
//     goroutine replaces, it gives to Retire.
//
// Package proof checks the first two from the machine code. A loop that breaks them,
// or that panics, ends the process with a stack trace.
package nowait

// Needs says which builds are Supported.
const Needs = "Go 1.26 for linux/amd64, without -race or -tags purego"
