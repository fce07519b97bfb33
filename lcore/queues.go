package lcore

import (
	"slices"

	"classifier/dpdk"
)

// lcoreOf returns the lcore that has a queue. Ports with one receive queue take turns.
func (a *Appliance) lcoreOf(port, queue int) *lcore {
	if a.ports[port].rxQueues == 1 {
		queue += port
	}
	return a.lcores[queue%len(a.lcores)]
}

// shareQueues gives the lcores their queues, and rings for those that they lack.
func (a *Appliance) shareQueues() error {
	senders := make([][]dpdk.Queue, len(a.lcores))
	relayed := false
	for i, p := range a.ports {
		for queue := range max(p.rxQueues, p.txQueues) {
			l, rx, tx := a.lcoreOf(i, queue), dpdk.NoQueue, dpdk.NoQueue
			if queue < p.rxQueues {
				rx = queue
			}
			if queue < p.txQueues && !l.outputs[i].local {
				tx = queue
			}
			q, err := p.device.newQueue(rx, tx)
			if err != nil {
				return portError(p.Port, "cannot make a queue: %w", err)
			}
			if p.queues = append(p.queues, q); a.mayGetTooLarge(p) {
				q.LimitFrames(p.plan.MaxFrame)
			}
			if tx != dpdk.NoQueue {
				l.outputs[i] = output{Queue: q, local: true}
			}
			if rx == dpdk.NoQueue {
				senders[l.id] = append(senders[l.id], q)
				continue
			}
			in := input{Queue: q, port: uint8(i), frames: framesFor(uint8(i))}
			if Ends(*p.Port) {
				in.pool, in.readsFile = p.pool, true
				a.filePorts |= 1 << i
				a.unread.Add(1)
			}
			l.inputs = append(l.inputs, in)
		}
		for _, l := range a.lcores {
			if !l.outputs[i].local {
				l.outputs[i].via, relayed = a.lcoreOf(i, l.id%p.txQueues).id, true
			}
		}
	}
	for _, l := range a.lcores {
		for _, in := range l.inputs {
			l.queues = append(l.queues, in.Queue)
		}
		if l.queues = append(l.queues, senders[l.id]...); len(l.queues) == 0 {
			l.queues = append(l.queues, dpdk.NewQueue(0, dpdk.NoQueue, dpdk.NoQueue))
		}
		l.freeQueue, l.pool = l.queues[0], a.ports[0].pool.Pool
	}
	if len(a.lcores) > 1 {
		connect(a.lcores, func(l *lcore) (in, out *rings) { return &l.processIn, &l.processOut })
	}
	if relayed {
		connect(a.lcores, func(l *lcore) (in, out *rings) { return &l.sendIn, &l.sendOut })
	}
	return nil
}

// mayGetTooLarge reports whether another port can receive a frame that this one's
// driver must not be given. Between like cards none can, so no frame is checked.
func (a *Appliance) mayGetTooLarge(p *port) bool {
	return p.plan.MaxFrame != 0 && slices.ContainsFunc(a.ports, func(other *port) bool {
		return other.plan.MaxFrame == 0 || other.plan.MaxFrame > p.plan.MaxFrame
	})
}
