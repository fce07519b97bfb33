package lcore

import (
	"sync/atomic"
	"time"

	"classifier/dataplane"
	"classifier/dpdk"
	"classifier/internal/ring"
)

// lcore is one polling thread. Only that thread touches its plain fields while
// it runs; others ask through the mailbox.
type lcore struct {
	_ moat

	id, cpu int
	app     *Appliance
	engine  *dataplane.Engine
	policy  *dataplane.Policy
	now     int64

	inputs  []input
	outputs [maxPorts]output
	queues  []dpdk.Queue // all of them, once each
	bin     dpdk.Queue   // the one through which it frees
	pool    dpdk.Pool    // for generated packets

	// By the other lcore's number: frames to judge, and frames to transmit.
	judgeIn, judgeOut rings
	sendIn, sendOut   rings
	handing           bool // the outgoing rings hold parcels to publish

	frames  [dataplane.MaxBurst]dataplane.Frame
	chains  chains
	waiting []dataplane.Waiting

	polling   bool
	receiving bool
	stopped   bool
	pace      pace
	stats     stats

	events *ring.Ring[dataplane.Event]
	ended  *ring.Ring[endedFlow]

	_    [128]byte
	mail atomic.Pointer[job]
	_    [128]byte
	// Published about once a millisecond.
	beat, busy atomic.Int64

	_ moat
}

// moat keeps what one lcore writes away from what another does. A cache line is
// not enough: a processor that walks an array prefetches far past its end.
type moat [4096]byte

// input is a receive queue.
type input struct {
	dpdk.Queue
	port   uint8
	frames *[dataplane.MaxBurst]dataplane.Frame
	// unreadInto is the queue's pool, until its capture file has been read to the end.
	unreadInto *pool
}

// output is the way to a port: a transmit queue, or a ring to the lcore that has one.
type output struct {
	dpdk.Queue
	local bool
	via   int
}

type stats struct {
	rx, tx          [maxPorts]dataplane.Traffic
	judged, handed  uint64
	moved           uint64 // grows with any work on any mbuf
	flowRecordsLost uint64
}

func (l *lcore) run() {
	for !l.stopped {
		l.now = l.app.clock()
		if p := l.app.policy.Load(); p != l.policy {
			l.policy = p
			l.engine.Use(p)
		}
		moved := l.stats.moved
		for i := range l.inputs {
			l.receive(&l.inputs[i])
		}
		if l.judgeIn != nil {
			l.takeParcels()
		}
		busy := l.stats.moved != moved
		if !busy {
			l.judge(nil) // for the timers
		}
		l.flush(!busy)
		chores := l.serveMail() || l.engine.Sweeping()
		l.keepPace(busy, chores)
	}
}

// receive makes the queue's one call into DPDK, which also transmits and frees
// what the last burst left.
func (l *lcore) receive(in *input) {
	want := dpdk.Burst
	if in.unreadInto != nil {
		want = min(want, in.unreadInto.spareFrames())
	}
	// With no room to hand frames over, they are better left in the device.
	if !l.receiving || !haveRoom(l.judgeOut) || !haveRoom(l.sendOut) {
		want = 0
	}
	mbufs := in.Exchange(want)
	if len(mbufs) == 0 && in.unreadInto != nil && want > 0 {
		in.unreadInto = nil
		l.app.unread.Add(-1)
	}
	for len(mbufs) > 0 {
		n := min(len(mbufs), dataplane.MaxBurst)
		l.take(in, mbufs[:n])
		mbufs = mbufs[n:]
	}
}

// take judges as much of what a queue gave as the engine takes at once.
func (l *lcore) take(in *input, mbufs []dpdk.Mbuf) {
	frames, verify := in.frames[:len(mbufs)], l.policy.VerifiesChecksums()
	bytes, chained := loadBurst(frames, mbufs)
	for i := 0; chained && i < len(frames); i++ {
		l.chains.flatten(&frames[i])
	}
	if verify {
		markChecksums(frames)
	}
	rx := &l.stats.rx[in.port%maxPorts]
	rx.Packets, rx.Bytes = rx.Packets+uint64(len(mbufs)), rx.Bytes+bytes
	l.engine.Process(frames, l.now)
	if to := frames[0].To; l.engine.Straight() && to != dataplane.NoPort && l.outputs[to%maxPorts].local {
		l.sendAll(mbufs, bytes, to)
		frames = nil
	}
	l.carryOut(frames)
}

func (l *lcore) judge(frames []dataplane.Frame) {
	l.engine.Process(frames, l.now)
	l.carryOut(frames)
}

// carryOut does all that the engine has said, and gives it back what it released.
func (l *lcore) carryOut(frames []dataplane.Frame) {
	for {
		l.chains.writeBack()
		l.dispatch(frames)
		for _, g := range l.engine.Generated() {
			l.sendGenerated(g)
		}
		l.waiting = append(l.waiting, l.engine.Released()...)
		if len(l.waiting) == 0 {
			return
		}
		frames = l.frames[:min(len(l.waiting), dataplane.MaxBurst)]
		for i := range frames {
			w := l.waiting[i]
			l.load(&frames[i], dpdk.Mbuf(w.Tag), w.Port, w.Marks)
		}
		l.waiting = l.waiting[:copy(l.waiting, l.waiting[len(frames):])]
		l.engine.Process(frames, l.now)
	}
}

// flush sends what no receive queue's next call will.
func (l *lcore) flush(all bool) {
	if l.handing {
		l.publish()
	}
	queues := l.queues
	if !all {
		queues = queues[len(l.inputs):]
	}
	for _, q := range queues {
		if q.Staged() {
			q.Exchange(0)
		}
	}
}

// clock is Unix nanoseconds that never jump: the time at the start, plus the
// monotonic time since.
func (a *Appliance) clock() int64 { return a.epoch + int64(time.Since(a.started)) }
