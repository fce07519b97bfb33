package lcore

import (
	"runtime"

	"golang.org/x/sys/unix"

	"classifier/dpdk"
	"classifier/internal/nowait"
)

// poll runs the lcore on the calling thread, which is locked and pinned, until it is stopped.
func (l *lcore) poll() {
	l.reader = nowait.NewReader()
	defer l.reader.Close()
	l.polling = true
	dpdk.TraceFaults()
	nowait.Run(l.run)
	l.polling = false
}

// prepareThreads does what can be done beforehand to keep the lcores from waiting.
func (a *Appliance) prepareThreads() {
	if !nowait.Supported {
		a.log.Warn("Go's runtime will pause the lcores several times a second, which can lose packets",
			"go", runtime.Version(), "arch", runtime.GOARCH, "cure", "build with "+nowait.Needs)
	}
	if !a.cfg.Spin && !a.hugepages {
		return
	}
	if err := lockProgram(); err != nil {
		a.log.Info("the program is not locked in memory, so an lcore may have to wait for the disk", "error", err,
			"cure", "grant CAP_IPC_LOCK, or raise the limit on locked memory (ulimit -l) by 128 MB")
	}
}

// spinningNice makes a polling thread weigh as much as nine ordinary ones in its scheduling group. Where the
// control CPUs are busy, Linux would otherwise even out the load by moving some of those to its CPU.
const spinningNice = -10

// claimCPU gives the calling thread that weight, where the configuration gives it a CPU of its own. Kernel
// interfaces need that CPU for the kernel's own threads, and a nice value that the operator chose is kept.
func (l *lcore) claimCPU() {
	const ordinary = 20 // as the system call reports a nice value of 0
	a := l.app
	if priority, _ := unix.Getpriority(unix.PRIO_PROCESS, unix.Gettid()); priority != ordinary ||
		!a.cfg.Spin || !a.controlApart || l.pace.sharesCPU || a.hasKernelInterfaces() {
		return
	}
	if unix.Setpriority(unix.PRIO_PROCESS, unix.Gettid(), spinningNice) != nil && l.id == 0 {
		a.log.Info("the lcores have an ordinary priority, so other tasks may take turns on their CPUs",
			"cure", "isolate those CPUs, or grant CAP_SYS_NICE")
	}
}
