//go:build cgo

package dpdk

import (
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"testing"

	"classifier/internal/nowait"
)

// The two differ in the size of their frames, so that C is called with the stack
// aligned in either way.

//go:noinline
func copyBadMbuf() { Mbuf(8).Copy() }

//go:noinline
func copyBadMbufFromDeeper() { copyBadMbuf() }

//go:noinline
func readBadMbuf() { runtime.KeepAlive(Mbuf(8).Length()) }

func TestACrashOnAnLcoreNamesItsCallers(t *testing.T) {
	if !nowait.Supported {
		t.Skip("this build runs lcores as ordinary goroutines")
	}
	const inC = `(?s)^an lcore crashed in these C functions.*\[0x[0-9a-f]+\]\nSIGSEGV.*nowait\.CallC.*dpdk\.copyBadMbuf\(`
	for name, c := range map[string]struct {
		crash func()
		trace string
	}{
		"in C":         {copyBadMbuf, inC},
		"in C, deeper": {copyBadMbufFromDeeper, inC + `.*dpdk\.copyBadMbufFromDeeper\(`},
		"in Go":        {readBadMbuf, `(?s)^SIGSEGV.*dpdk\.readBadMbuf\(`},
	} {
		if chosen := os.Getenv("DPDK_CRASH"); chosen == name {
			runtime.LockOSThread()
			TraceFaults()
			nowait.Run(c.crash)
		} else if chosen == "" {
			child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
			child.Env = append(os.Environ(), "DPDK_CRASH="+name, "GOTRACEBACK=single")
			output, _ := child.CombinedOutput()
			if child.ProcessState.ExitCode() != 2 || !regexp.MustCompile(c.trace).Match(output) {
				t.Errorf("%s: %s, with this output:\n%.3000s", name, child.ProcessState, output)
			}
		}
	}
}

func TestAGoroutineStillRecoversFromItsOwnFault(t *testing.T) {
	done := make(chan bool)
	go func() {
		runtime.LockOSThread()
		TraceFaults()
		close(done)
	}()
	<-done
	defer func() {
		if recover() == nil {
			t.Error("there was no panic")
		}
	}()
	readBadMbuf()
}

func BenchmarkCall(b *testing.B) {
	q := NewQueue(0, NoQueue, NoQueue)
	exchange := func(n int) {
		for range n {
			q.Exchange(0)
		}
	}
	b.Run("from a goroutine", func(b *testing.B) { exchange(b.N) })
	b.Run("from an lcore", func(b *testing.B) {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		nowait.Run(func() { exchange(b.N) })
	})
}
