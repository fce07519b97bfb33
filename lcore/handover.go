package lcore

import (
	"classifier/dataplane"
	"classifier/dpdk"
	"classifier/internal/ring"
)

// Each pair of lcores has a ring each way for frames to process and, where a port
// lacks a transmit queue for every lcore, another for frames to transmit.
//
// An lcore receives only while its rings are under half full, and takes frames to
// process only while its transmit rings are. Transmit rings are always emptied, so
// nothing deadlocks. The other half is for what a burst releases or generates.
const ringSize = 1024

// rings is indexed by the lcore at the other end. Its own slot is nil.
type rings []*ring.Ring[handover]

// handover is a frame on its way to another lcore.
type handover struct {
	mbuf  dpdk.Mbuf
	port  uint8 // that it came in on, or is to leave by
	marks dataplane.Marks
}

// connect makes the rings of one kind.
func connect(lcores []*lcore, ends func(*lcore) (in, out *rings)) {
	for _, l := range lcores {
		in, out := ends(l)
		*in, *out = make(rings, len(lcores)), make(rings, len(lcores))
	}
	for _, from := range lcores {
		for _, to := range lcores {
			if from != to {
				r := ring.New[handover](ringSize)
				_, out := ends(from)
				in, _ := ends(to)
				(*out)[to.id], (*in)[from.id] = r, r
			}
		}
	}
}

func haveRoom(set rings) bool {
	for _, r := range set {
		if r != nil && !r.HasRoom(ringSize/2) {
			return false
		}
	}
	return true
}

func (l *lcore) handOver(r *ring.Ring[handover], p handover) {
	if slot := r.Next(); slot != nil {
		*slot, l.unpublished = p, true
	} else {
		l.drop(p.mbuf, dataplane.DropHandOver)
	}
}

func (l *lcore) publish() {
	for _, set := range [2]rings{l.processOut, l.sendOut} {
		for _, r := range set {
			if r != nil {
				r.Publish()
			}
		}
	}
	l.unpublished = false
}

func (l *lcore) takeHandovers() (emptied bool) {
	emptied = true
	for _, r := range l.processIn {
		emptied = (r == nil || l.processFrom(r)) && emptied
	}
	for _, r := range l.sendIn {
		if r == nil || r.Empty() {
			continue
		}
		handovers := r.Peek(4 * dataplane.MaxBurst)
		for _, p := range handovers {
			l.send(p.mbuf, p.port)
		}
		r.Release(len(handovers))
		l.stats.moved += uint64(len(handovers))
	}
	return emptied
}

// processFrom is receive for the ring from another lcore, which gets as long a turn as a queue.
func (l *lcore) processFrom(r *ring.Ring[handover]) (emptied bool) {
	for burst := range l.turn() {
		// Fragments may be handed on. The first burst does not wait for room, or two lcores could wait for each other.
		if r.Empty() || !haveRoom(l.sendOut) || burst > 0 && !haveRoom(l.processOut) {
			return true
		}
		handovers := r.Peek(dataplane.MaxBurst)
		if l.waitsForAssistant() {
			handovers = l.beforeFirstFromFile(handovers)
		}
		if len(handovers) == 0 {
			return true
		}
		frames := l.frames[:len(handovers)]
		for i, p := range handovers {
			l.load(&frames[i], p.mbuf, p.port, p.marks)
		}
		r.Release(len(handovers))
		l.process(frames)
	}
	return false
}

// beforeFirstFromFile is for an lcore that has hellos unread. A capture file can wait for those, and so
// need not overrun their budget. Its frames stay in the ring, which stops the lcores that read it.
func (l *lcore) beforeFirstFromFile(handovers []handover) []handover {
	for i, p := range handovers {
		if l.app.filePorts>>p.port&1 != 0 {
			return handovers[:i]
		}
	}
	return handovers
}

// ringsEmpty tells any goroutine whether the lcore has taken all that was handed to it.
func (l *lcore) ringsEmpty() bool {
	for _, set := range [2]rings{l.processIn, l.sendIn} {
		for _, r := range set {
			if r != nil && !r.Empty() {
				return false
			}
		}
	}
	return true
}

func (a *Appliance) ringsEmpty() bool {
	for _, l := range a.lcores {
		if !l.ringsEmpty() {
			return false
		}
	}
	return true
}
