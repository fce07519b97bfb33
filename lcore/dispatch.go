package lcore

import (
	"classifier/dataplane"
	"classifier/dpdk"
)

// dispatch sends, frees or hands over each frame of a burst.
func (l *lcore) dispatch(frames []dataplane.Frame) {
	l.stats.moved += uint64(len(frames))
	l.stats.processed += uint64(len(frames))
	for len(frames) > 0 {
		f := &frames[0]
		if f.Mirror != dataplane.NoPort && f.Fate <= dataplane.Dropped {
			l.mirror(f)
		}
		n := 1
		switch {
		case f.Fate == dataplane.Dropped:
			n = l.freeRun(frames)
		case f.Fate == dataplane.HandedOver:
			l.stats.processed--
			l.stats.handedOver++
			l.handOver(l.processOut[f.To], handover{dpdk.Mbuf(f.Tag), f.Port, f.Marks})
		case f.Fate == dataplane.Held:
			l.stats.processed--
		case f.To == dataplane.NoPort:
			l.drop(dpdk.Mbuf(f.Tag), dataplane.DropMonitor)
		case l.outputs[f.To%maxPorts].local:
			n = l.sendRun(frames)
		default:
			l.send(dpdk.Mbuf(f.Tag), f.To)
		}
		frames = frames[n:]
	}
}

// sendAll is dispatch for a burst that all goes one way.
func (l *lcore) sendAll(mbufs []dpdk.Mbuf, bytes uint64, to uint8) {
	l.stats.moved += uint64(len(mbufs))
	l.stats.processed += uint64(len(mbufs))
	l.staged(to, copy(l.outputs[to%maxPorts].ToSend(len(mbufs)), mbufs), bytes)
}

// staged goes with ToSend.
func (l *lcore) staged(to uint8, n int, bytes uint64) {
	l.outputs[to%maxPorts].Sending(n)
	tx := &l.stats.tx[to%maxPorts]
	tx.Packets, tx.Bytes = tx.Packets+uint64(n), tx.Bytes+bytes
}

// sendRun stages the first frame, and those after it that go the same way.
func (l *lcore) sendRun(frames []dataplane.Frame) (n int) {
	to := frames[0].To
	slots := l.outputs[to%maxPorts].ToSend(len(frames))
	var bytes uint64
	for n < len(frames) && n < len(slots) {
		f := &frames[n]
		if n > 0 && (f.Fate != dataplane.Passed || f.To != to || f.Mirror != dataplane.NoPort) {
			break
		}
		slots[n], bytes, n = dpdk.Mbuf(f.Tag), bytes+uint64(f.Length), n+1
	}
	l.staged(to, n, bytes)
	return n
}

// freeRun frees the first frame, and those after it that are dropped too.
func (l *lcore) freeRun(frames []dataplane.Frame) (n int) {
	slots := l.freeQueue.ToFree(len(frames))
	for n < len(frames) && n < len(slots) {
		f := &frames[n]
		if n > 0 && (f.Fate != dataplane.Dropped || f.Mirror != dataplane.NoPort) {
			break
		}
		slots[n], n = dpdk.Mbuf(f.Tag), n+1
	}
	l.freeQueue.Freeing(n)
	return n
}

func (l *lcore) send(m dpdk.Mbuf, port uint8) {
	out := &l.outputs[port%maxPorts]
	if !out.local {
		l.handOver(l.sendOut[out.via], handover{mbuf: m, port: port})
		return
	}
	out.ToSend(1)[0] = m
	l.staged(port, 1, uint64(m.Length()))
}

func (l *lcore) drop(m dpdk.Mbuf, reason dataplane.Reason) {
	l.engine.CountDrop(reason)
	l.freeQueue.ToFree(1)[0] = m
	l.freeQueue.Freeing(1)
}

func (l *lcore) mirror(f *dataplane.Frame) {
	m := dpdk.Mbuf(f.Tag).Copy()
	if l.engine.CountMirror(m != 0); m != 0 {
		l.send(m, f.Mirror)
	}
}

func (l *lcore) sendGenerated(g dataplane.Generated) {
	l.stats.moved++
	if m := l.pool.Make(g.Data); m != 0 {
		l.send(m, g.Port)
	} else {
		l.engine.CountDrop(dataplane.DropNoMbuf)
	}
}
