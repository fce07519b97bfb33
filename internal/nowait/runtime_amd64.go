//go:build linux && amd64 && cgo && go1.26 && !go1.27 && !race && !purego && !asan && !msan

package nowait

// This file and its assembly are all that depends on the insides of Go's runtime.
// To cover a new version of Go, change the build constraint here, in the assembly
// and in runtime_other.go, with the text of Needs. Then run all the tests.

import "unsafe"

// Supported reports whether Run frees its loop from the runtime in this build.
const Supported = true

// Run calls loop on the thread's own stack, and returns when loop does. The calling
// goroutine must be locked to its thread, and the program must use cgo, without which
// a thread's own stack is only a few kilobytes.
//
// A cgo call takes the same three steps. This differs in giving up the processor at
// once, so that a broken rule is always a fault, and in letting the runtime know that
// the code is Go, so that stack traces and profiles name its functions.
//
//go:nosplit
//go:noinline
func Run(loop func()) {
	entersyscallblock()
	systemstack(loop)
	exitsyscall()
}

// CallC calls a C function of three word-sized arguments, at about the cost of a
// call in C. Outside Run it does nothing, and returns false.
//
//go:noescape
func CallC(function unsafe.Pointer, a, b uintptr, c unsafe.Pointer) (result uintptr, called bool)

// Quiescent reports that the reader has let go of all that it has loaded.
func (r *Reader) Quiescent() { r.rounds++ } // amd64 keeps stores in order, so this needs no lock

func systemstack(func())

func callAligned() //nolint:unused // only CallC calls it

func cycles() uint64

//go:linkname entersyscallblock runtime.entersyscallblock
func entersyscallblock()

//go:linkname exitsyscall runtime.exitsyscall
func exitsyscall()

//go:linkname nanotime runtime.nanotime
func nanotime() int64
