package lcore

import (
	"sync/atomic"
	"time"

	"classifier/dataplane"
	"classifier/dpdk"
	"classifier/internal/nowait"
	"classifier/internal/ring"
)

// lcore is one polling thread. Only that thread touches its plain fields while
// it runs; others ask through the mailbox. All that it runs keeps to the rules of
// package nowait.
type lcore struct {
	_ padding

	id, cpu int
	app     *Appliance
	engine  *dataplane.Engine
	policy  *dataplane.Policy
	reader  *nowait.Reader
	clock   nowait.Clock
	now     int64

	inputs    []input
	outputs   [maxPorts]output
	queues    []dpdk.Queue // all of them, once each
	freeQueue dpdk.Queue   // the one through which it frees mbufs
	pool      dpdk.Pool    // for generated packets

	// By the other lcore's number: frames to process, and frames to transmit.
	processIn, processOut rings
	sendIn, sendOut       rings
	unpublished           bool // the outgoing rings hold handovers to publish

	frames [dataplane.MaxBurst]dataplane.Frame
	chains chains
	// released is the frames that the engine has stopped holding, until it has seen them again.
	released []dataplane.Waiting

	polling    bool
	receiving  bool
	stopped    bool
	overloaded bool
	emptiedAt  int64 // when its queues were last empty
	pace       pace
	stats      stats

	events *ring.Ring[dataplane.Event]
	ended  *ring.Ring[endedFlow]

	_    [128]byte
	mail mailbox
	_    [128]byte
	// Published about once a millisecond.
	beat, busy atomic.Int64

	_ padding
}

// padding keeps what one lcore writes away from what another does. A cache line is
// not enough: a processor that walks an array prefetches far past its end.
type padding [4096]byte

// input is a receive queue.
type input struct {
	dpdk.Queue
	port   uint8
	frames *[dataplane.MaxBurst]dataplane.Frame
	pool   *pool
	// readsFile is true until the queue's capture file has been read to the end.
	readsFile bool
}

// output is the way to a port: a transmit queue, or a ring to the lcore that has one.
type output struct {
	dpdk.Queue
	local bool
	via   int
}

type stats struct {
	rx, tx                [maxPorts]dataplane.Traffic
	processed, handedOver uint64
	moved                 uint64 // grows with any work on any mbuf
	flowRecordsLost       uint64
}

// run is the poll loop.
//
//go:noinline
func (l *lcore) run() {
	nowait.PrefaultStack()
	for !l.stopped {
		l.reader.Quiescent()
		l.now = l.clock.Recent()
		if p := l.app.policy.Load(); p != l.policy {
			nowait.SetPointer(&l.policy, p)
			l.engine.Use(p)
		}
		moved, emptied := l.stats.moved, true
		for i := range l.inputs {
			emptied = l.receive(&l.inputs[i]) && emptied
		}
		if l.processIn != nil {
			emptied = l.takeHandovers() && emptied
		}
		l.noteBacklog(emptied)
		busy := l.stats.moved != moved
		if !busy {
			l.process(nil) // for the timers
		}
		l.flush(!busy)
		// Jobs wait while the lcore works off a backlog. In an overload, the operator needs answers most.
		chores := (emptied || l.overloaded) && l.serveMail() || l.engine.Sweeping() || l.waitsForAssistant()
		l.keepPace(busy, chores)
	}
}

// longestBacklog is how long an lcore may take to catch up before it counts as overloaded.
const longestBacklog = int64(5 * time.Millisecond)

func (l *lcore) noteBacklog(emptied bool) {
	if emptied {
		l.emptiedAt = l.now
	}
	l.overloaded = l.now-l.emptiedAt > longestBacklog
	// A capture file always has a backlog, and loses nothing by it.
	l.engine.SetOverloaded(l.overloaded && l.app.filePorts == 0)
}

// turn returns how many bursts a queue may give before the next is polled. In an overload it is longer, so that
// the quieter queues give fewer and fuller bursts, which cost less.
func (l *lcore) turn() int {
	const bursts = dpdk.Burst / dataplane.MaxBurst
	if l.overloaded {
		return 3 * bursts
	}
	return bursts
}

// receive takes bursts from a queue until it is empty or has had its turn. Each is
// processed before the next is received, while its mbufs are still in the first-level
// cache. The call into DPDK also transmits and frees what the last burst left.
func (l *lcore) receive(in *input) (emptied bool) {
	for range l.turn() {
		want := dataplane.MaxBurst
		if in.readsFile {
			want = min(want, in.pool.spareFrames())
			// A file can wait, and so need not overrun the budget for hellos, nor the ring of an lcore that waits.
			if l.waitsForAssistant() || l.policy.HoldsHellos() && !l.app.ringsEmpty() {
				want = 0
			}
		}
		// With no room to hand frames over, they are better left in the device.
		if !l.receiving || !haveRoom(l.processOut) || !haveRoom(l.sendOut) {
			want = 0
		}
		mbufs := in.Exchange(want)
		if len(mbufs) > 0 {
			l.processReceived(in, mbufs)
		} else if in.readsFile && want > 0 {
			in.readsFile = false
			l.app.unread.Add(-1)
		}
		if len(mbufs) < dataplane.MaxBurst {
			return true
		}
	}
	return false
}

func (l *lcore) processReceived(in *input, mbufs []dpdk.Mbuf) {
	frames := in.frames[:len(mbufs)]
	bytes, chained := loadBurst(frames, mbufs)
	for i := 0; chained && i < len(frames); i++ {
		l.chains.flatten(&frames[i])
	}
	if l.policy.VerifiesChecksums() {
		markChecksums(frames)
	}
	rx := &l.stats.rx[in.port%maxPorts]
	rx.Packets, rx.Bytes = rx.Packets+uint64(len(mbufs)), rx.Bytes+bytes
	l.engine.Process(frames, l.now)
	if to := frames[0].To; l.engine.Straight() && to != dataplane.NoPort && l.outputs[to%maxPorts].local {
		l.sendAll(mbufs, bytes, to)
		frames = nil
	}
	l.applyVerdicts(frames)
}

func (l *lcore) process(frames []dataplane.Frame) {
	l.engine.Process(frames, l.now)
	l.applyVerdicts(frames)
}

// applyVerdicts sends, frees or hands over the frames of a burst, sends the packets
// that the engine made, and gives the engine the held frames that it has released.
func (l *lcore) applyVerdicts(frames []dataplane.Frame) {
	for {
		l.chains.writeBack()
		l.dispatch(frames)
		for _, g := range l.engine.Generated() {
			l.sendGenerated(g)
		}
		more, before := l.engine.Released(), len(l.released)
		if before+len(more) == 0 {
			return
		}
		l.released = l.released[:before+len(more)]
		copy(l.released[before:], more)
		frames = l.frames[:min(len(l.released), dataplane.MaxBurst)]
		for i, w := range l.released[:len(frames)] {
			l.load(&frames[i], dpdk.Mbuf(w.Tag), w.Port, w.Marks)
		}
		l.released = l.released[:copy(l.released, l.released[len(frames):])]
		l.engine.Process(frames, l.now)
	}
}

// flush sends what no receive queue's next call will.
func (l *lcore) flush(all bool) {
	if l.unpublished {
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

// clock is the time on the lcores, for the control side.
func (a *Appliance) clock() int64 { return a.time.Now() }
