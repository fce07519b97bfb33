package testnet

import (
	"fmt"
	"os"
)

// Scope is the T of a program that is not a test. It cleans up however the program ends.
type Scope struct{ cleanups []func() }

// Helper does nothing.
func (*Scope) Helper() {}

// Cleanup adds a function for Close to run.
func (s *Scope) Cleanup(f func()) { s.cleanups = append(s.cleanups, f) }

// Skipf is Fatalf: a program has nothing else to go on to.
func (s *Scope) Skipf(format string, args ...any) { s.Fatalf(format, args...) }

// Fatalf prints a line, cleans up, and exits with 1.
func (s *Scope) Fatalf(format string, args ...any) {
	fmt.Fprintf(os.Stderr, format+"\n", args...)
	s.Close()
	os.Exit(1)
}

// Check is Fatalf for an error, if there is one.
func (s *Scope) Check(err error) {
	if err != nil {
		s.Fatalf("%v", err)
	}
}

// Within runs f, and then the cleanups that f added.
func (s *Scope) Within(f func()) {
	defer s.unwind(len(s.cleanups))
	f()
}

// Close runs the cleanups, the last first.
func (s *Scope) Close() { s.unwind(0) }

func (s *Scope) unwind(keep int) {
	for n := len(s.cleanups); n > keep; n = len(s.cleanups) {
		last := s.cleanups[n-1]
		s.cleanups = s.cleanups[:n-1]
		last()
	}
}
