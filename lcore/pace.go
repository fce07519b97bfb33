package lcore

import (
	"fmt"
	"slices"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// An idle lcore spins for a moment, and then naps: a microsecond longer each
// time, and half as long after each poll that finds packets.
const (
	spinFor    = int64(100 * time.Microsecond)
	longestNap = 400 * time.Microsecond
	// shortestLimit is about what it takes to fall asleep and wake. A queue that
	// fills faster than that is polled without naps.
	shortestLimit = 10 * time.Microsecond
	beatEvery     = int64(time.Millisecond)
)

type pace struct {
	spin      bool // never nap
	sharesCPU bool

	last, lastBusy, lastBeat int64 // when rounds began
	wasBusy                  bool
	nap                      int64
	busy                     int64 // time in rounds that found packets
	longestGap               int64

	// With kernel interfaces, a nap ends as soon as there is a frame: wakers are the
	// sockets that this lcore reads, after an eventfd that the other lcores write to
	// when they have handed it frames.
	wakers    []unix.PollFd
	others    []*lcore
	slackless bool

	_      [128]byte
	asleep atomic.Bool
	alarm  uintptr // the eventfd
	_      [128]byte
}

// prepareNaps runs once the ports have started.
func (a *Appliance) prepareNaps() error {
	a.sizeNaps()
	if !a.hasKernelInterfaces() {
		return nil
	}
	for _, l := range a.lcores {
		fd, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
		if err != nil {
			return fmt.Errorf("cannot make an eventfd for an lcore: %w", err)
		}
		l.pace.alarm, l.pace.wakers = uintptr(fd), []unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}
		for _, in := range l.inputs {
			if k, is := a.ports[in.port].device.(*kernelInterface); is {
				l.pace.wakers = append(l.pace.wakers, unix.PollFd{Fd: int32(k.socket.FD), Events: unix.POLLIN})
			}
		}
		l.pace.others = slices.DeleteFunc(slices.Clone(a.lcores), func(other *lcore) bool { return other == l })
	}
	return nil
}

func (a *Appliance) hasKernelInterfaces() bool {
	return slices.ContainsFunc(a.ports, func(p *port) bool { _, is := p.device.(*kernelInterface); return is })
}

// sizeNaps keeps naps shorter than any port's queue can bear at its link's speed. That
// goes for every lcore, since one that is asleep holds up those that hand it frames.
func (a *Appliance) sizeNaps() {
	longest := longestNap
	for _, p := range a.ports {
		if limit, limited := p.plan.LongestNap(p.seen().link); limited {
			longest = min(longest, limit)
		}
	}
	if longest < shortestLimit {
		longest = 0
	}
	if a.longestNap.Load() != int64(longest) { // every lcore reads this cache line
		a.longestNap.Store(int64(longest))
	}
}

// keepPace ends a round of the loop. Its system calls are raw, so that Go's
// scheduler takes no part in them.
func (l *lcore) keepPace(busy, chores bool) {
	p := &l.pace
	if p.wasBusy {
		p.busy += l.now - p.last
	}
	// Packets may have waited through the whole of an idle round, nap and all.
	if (p.wasBusy || busy) && p.last != 0 {
		p.longestGap = max(p.longestGap, l.now-p.last)
	}
	p.last, p.wasBusy = l.now, busy
	if l.now-p.lastBeat >= beatEvery {
		p.lastBeat = l.now
		l.beat.Store(l.now)
		l.busy.Store(p.busy)
	}
	switch {
	case busy:
		p.lastBusy, p.nap = l.now, p.nap/2
		p.wakeOthers()
	case !p.spin && !chores && l.now-p.lastBusy >= spinFor && l.app.longestNap.Load() > 0:
		p.nap = min(p.nap+int64(time.Microsecond), l.app.longestNap.Load())
		l.takeNap()
	case p.sharesCPU:
		_, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0)
	}
}

func (l *lcore) takeNap() {
	p := &l.pace
	if !p.slackless { // by default the kernel adds up to 50 microseconds to each sleep
		_, _, _ = unix.RawSyscall(unix.SYS_PRCTL, unix.PR_SET_TIMERSLACK, 1, 0)
		p.slackless = true
	}
	nap := unix.Timespec{Nsec: p.nap}
	if len(p.wakers) == 0 {
		_, _, _ = unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&nap)), 0, 0)
		return
	}
	// Either this lcore sees the frames that another hands it, or that one sees it asleep.
	if p.asleep.Store(true); l.ringsEmpty() {
		_, _, _ = unix.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&p.wakers[0])), uintptr(len(p.wakers)), uintptr(unsafe.Pointer(&nap)), 0, 0, 0)
	}
	if p.asleep.Store(false); p.wakers[0].Revents != 0 {
		var count uint64
		_, _, _ = unix.RawSyscall(unix.SYS_READ, p.alarm, uintptr(unsafe.Pointer(&count)), unsafe.Sizeof(count))
		p.wakers[0].Revents = 0
	}
}

func (p *pace) wakeOthers() {
	for _, other := range p.others {
		if other.pace.asleep.Load() && !other.ringsEmpty() && other.pace.asleep.CompareAndSwap(true, false) {
			one := uint64(1)
			_, _, _ = unix.RawSyscall(unix.SYS_WRITE, other.pace.alarm, uintptr(unsafe.Pointer(&one)), unsafe.Sizeof(one))
		}
	}
}
