package lcore

import (
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// An idle lcore spins for a moment, and then naps: a microsecond longer each
// time, and half as long after each poll that finds packets.
const (
	spinFor    = int64(100 * time.Microsecond)
	longestNap = int64(400 * time.Microsecond)
	beatEvery  = int64(time.Millisecond)
)

type pace struct {
	spin      bool // never nap
	sharesCPU bool

	last, lastBusy, lastBeat int64 // when rounds began
	wasBusy                  bool
	nap                      int64
	busy                     int64 // time in rounds that found packets
	longestGap               int64
}

// keepPace ends a round of the loop.
func (l *lcore) keepPace(busy, chores bool) {
	p := &l.pace
	if p.wasBusy {
		p.busy += l.now - p.last
		p.longestGap = max(p.longestGap, l.now-p.last)
	}
	p.last, p.wasBusy = l.now, busy
	if l.now-p.lastBeat >= beatEvery {
		p.lastBeat = l.now
		l.beat.Store(l.now)
		l.busy.Store(p.busy)
	}
	// Raw system calls, so that Go does not give this thread's P away meanwhile.
	switch {
	case busy:
		p.lastBusy, p.nap = l.now, p.nap/2
	case !p.spin && !chores && l.now-p.lastBusy >= spinFor:
		p.nap = min(p.nap+int64(time.Microsecond), longestNap)
		nap := unix.Timespec{Nsec: p.nap}
		_, _, _ = unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&nap)), 0, 0)
	case p.sharesCPU:
		_, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0)
	}
}
