package lcore

import (
	"classifier/dataplane"
	"classifier/dpdk"
	"classifier/internal/config"
)

// lcoreOf returns the lcore that has a queue. Ports with one queue take turns.
func (a *Appliance) lcoreOf(port, queue int) *lcore {
	if a.ports[port].rxQueues == 1 && a.ports[port].txQueues == 1 {
		queue = port
	}
	return a.lcores[queue%len(a.lcores)]
}

// shareQueues gives the lcores their queues, and rings for those that they lack.
func (a *Appliance) shareQueues() {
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
			q := dpdk.NewQueue(p.device, rx, tx)
			if p.unsentReason() == dataplane.DropTxRefused {
				q.OneByOne()
			}
			if p.Kind == config.PCI || p.info.Driver == "net_af_xdp" {
				q.ByDMA()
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
				in.unreadInto = p.pool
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
		l.bin, l.pool = l.queues[0], a.ports[0].pool.Pool
	}
	if len(a.lcores) > 1 {
		connect(a.lcores, func(l *lcore) (in, out *rings) { return &l.judgeIn, &l.judgeOut })
	}
	if relayed {
		connect(a.lcores, func(l *lcore) (in, out *rings) { return &l.sendIn, &l.sendOut })
	}
}
