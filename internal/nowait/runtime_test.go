//go:build linux

package nowait

import (
	"bytes"
	"compress/gzip"
	"io"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"runtime/pprof"
	"runtime/trace"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
	"unsafe"
)

func needSupport(t *testing.T) {
	if !Supported {
		t.Skipf("this build (%s, %s) runs loops as ordinary goroutines", runtime.Version(), runtime.GOARCH)
	}
}

func usage(into *syscall.Rusage) {
	const thisThread = 1
	_, _, _ = syscall.RawSyscall(syscall.SYS_GETRUSAGE, thisThread, uintptr(unsafe.Pointer(into)), 0)
}

type spinner struct {
	stop          atomic.Bool
	thread        atomic.Int64
	clock         Clock
	before, after syscall.Rusage
}

//go:noinline
func (s *spinner) spin() {
	PrefaultStack()
	s.clock.Recent()
	usage(&s.before)
	s.thread.Store(int64(syscall.Gettid()))
	for !s.stop.Load() {
		s.clock.Recent()
	}
	usage(&s.after)
}

// whileSpinning runs f beside a loop, and returns how often the loop's thread waited.
func whileSpinning(f func(thread int)) (waits int) {
	s, done := &spinner{clock: NewClock()}, make(chan bool)
	go func() {
		runtime.LockOSThread()
		Run(s.spin)
		close(done)
	}()
	for s.thread.Load() == 0 {
		time.Sleep(time.Millisecond)
	}
	f(int(s.thread.Load()))
	s.stop.Store(true)
	<-done
	return int(s.after.Nvcsw - s.before.Nvcsw)
}

func TestTheRuntimeNeverMakesTheLoopWait(t *testing.T) {
	needSupport(t)
	waits := whileSpinning(func(int) {
		for range 20 {
			runtime.GC()
			runtime.Stack(make([]byte, 1<<16), true) // stops the world
			time.Sleep(5 * time.Millisecond)
		}
	})
	if waits != 0 {
		t.Errorf("the thread waited %d times", waits)
	}
}

func TestSignalsAndProfilersLeaveTheLoopRunning(t *testing.T) {
	needSupport(t)
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); {
		var profile bytes.Buffer
		if err := pprof.StartCPUProfile(&profile); err != nil {
			t.Skip(err)
		}
		if trace.Start(io.Discard) == nil {
			defer trace.Stop()
		}
		whileSpinning(func(thread int) {
			for range 100 {
				for _, signal := range []syscall.Signal{syscall.SIGURG, syscall.SIGPROF, syscall.SIGCHLD, syscall.SIGWINCH} {
					if err := syscall.Tgkill(os.Getpid(), thread, signal); err != nil {
						t.Error(err)
					}
				}
				time.Sleep(time.Millisecond)
			}
		})
		pprof.StopCPUProfile()
		unzipped, err := gzip.NewReader(&profile)
		if err != nil {
			t.Fatal(err)
		}
		if text, _ := io.ReadAll(unzipped); bytes.Contains(text, []byte("(*spinner).spin")) {
			return
		}
	}
	t.Error("no profile names the loop")
}

func TestPrefaultLeavesNoPageToFault(t *testing.T) {
	memory, err := syscall.Mmap(-1, 0, 256*pageSize, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_PRIVATE|syscall.MAP_ANON)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = syscall.Munmap(memory) }()
	memory[pageSize] = 7
	Prefault(memory[101 : len(memory)-101])
	resident := make([]byte, len(memory)/os.Getpagesize())
	_, _, _ = syscall.Syscall(syscall.SYS_MINCORE, uintptr(unsafe.Pointer(&memory[0])), uintptr(len(memory)), uintptr(unsafe.Pointer(&resident[0])))
	if page := bytes.IndexByte(resident, 0); page >= 0 || memory[pageSize] != 7 {
		t.Errorf("page %d is not resident, or the content changed", page)
	}
}

var (
	nothing *entry
	zero    int
	escaped []byte
)

//go:noinline
func recurse(depth int) int { return recurse(depth+1) + 1 } //nolint:staticcheck // it is meant to overflow

var faults = map[string]struct {
	commit func()
	says   string
}{
	"nil pointer":    {func() { zero = len(nothing.name) }, "SIGSEGV"},
	"index":          {func() { zero = int(escaped[zero]) }, "runtime.panicBounds"},
	"division":       {func() { zero = 1 / zero }, "divide"},
	"panic":          {func() { panic("the reason") }, "panic: the reason"},
	"stack overflow": {func() { zero = recurse(0) }, "nowait.recurse"}, // Go's check or the guard page may come first
	"allocation":     {func() { escaped = make([]byte, 100+zero) }, "runtime.makeslice"},
	"append":         {func() { escaped = append(escaped, 1) }, "runtime.growslice"},
	"quit": {func() {
		for _ = syscall.Tgkill(syscall.Getpid(), syscall.Gettid(), syscall.SIGQUIT); ; {
			zero++
		}
	}, "SIGQUIT"},
}

//go:noinline
func callerOfTheFault(commit func()) { commit() }

func TestAFaultEndsTheProcessWithATrace(t *testing.T) {
	needSupport(t)
	if name := os.Getenv("NOWAIT_FAULT"); name != "" {
		commit := faults[name].commit
		runtime.LockOSThread()
		Run(func() { callerOfTheFault(commit) })
		return
	}
	// The function that committed the fault, with its line, and then its caller.
	frames := regexp.MustCompile(`nowait\.init\.func\d+\(.*\n\t.*runtime_test\.go:\d+.*\n.*nowait\.callerOfTheFault\(`)
	for name, fault := range faults {
		child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$", "-test.timeout=1m")
		child.Env = append(os.Environ(), "NOWAIT_FAULT="+name, "GOTRACEBACK=single")
		output, _ := child.CombinedOutput()
		if child.ProcessState.ExitCode() != 2 || !bytes.Contains(output, []byte(fault.says)) || !frames.Match(output) {
			t.Errorf("%s: %s, with this output:\n%.3000s", name, child.ProcessState, output)
		}
	}
}
