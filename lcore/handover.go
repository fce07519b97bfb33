package lcore

import (
	"classifier/dataplane"
	"classifier/dpdk"
	"classifier/internal/ring"
)

// Each pair of lcores has a ring each way for frames to judge and, where a port
// lacks a transmit queue for every lcore, another for frames to transmit.
//
// An lcore receives only while its rings are under half full, and judges only
// while its transmit rings are. Transmit rings are always emptied, so nothing
// deadlocks. The other half is for what a burst releases or generates.
const ringSize = 1024

// rings is indexed by the lcore at the other end. Its own slot is nil.
type rings []*ring.Ring[parcel]

type parcel struct {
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
				r := ring.New[parcel](ringSize)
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

func (l *lcore) hand(r *ring.Ring[parcel], p parcel) {
	if slot := r.Next(); slot != nil {
		*slot, l.handing = p, true
	} else {
		l.drop(p.mbuf, dataplane.DropHandOver)
	}
}

func (l *lcore) publish() {
	for _, set := range [2]rings{l.judgeOut, l.sendOut} {
		for _, r := range set {
			if r != nil {
				r.Publish()
			}
		}
	}
	l.handing = false
}

func (l *lcore) takeParcels() {
	for _, r := range l.judgeIn {
		if r == nil || r.Empty() || !haveRoom(l.sendOut) {
			continue
		}
		parcels := r.Peek(dataplane.MaxBurst)
		frames := l.frames[:len(parcels)]
		for i, p := range parcels {
			l.load(&frames[i], p.mbuf, p.port, p.marks)
		}
		r.Release(len(parcels))
		l.judge(frames)
	}
	for _, r := range l.sendIn {
		if r == nil || r.Empty() {
			continue
		}
		parcels := r.Peek(4 * dataplane.MaxBurst)
		for _, p := range parcels {
			l.send(p.mbuf, p.port)
		}
		r.Release(len(parcels))
		l.stats.moved += uint64(len(parcels))
	}
}

// ringsEmpty tells any goroutine whether the lcore has taken all its parcels.
func (l *lcore) ringsEmpty() bool {
	for _, set := range [2]rings{l.judgeIn, l.sendIn} {
		for _, r := range set {
			if r != nil && !r.Empty() {
				return false
			}
		}
	}
	return true
}
