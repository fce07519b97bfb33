// Package ipfix sends the records of ended flows to a collector, as IPFIX over
// UDP. It allocates and may wait, so an lcore must not call it.
package ipfix

import (
	"fmt"
	"net"
	"time"

	"classifier/internal/config"
	"classifier/internal/report"
)

const (
	// queueBytes holds about half a million records.
	queueBytes = 46_000_000
	// maxWait is how long a message waits for room in the queue before it is dropped.
	maxWait = 100 * time.Millisecond
)

// Exporter encodes flows and queues them for a goroutine that sends them.
// Only Lost may be called from more than one goroutine.
type Exporter struct {
	sender  *sender
	current *message
	scratch []byte
	flowID  uint64
	stalled bool // the last message found no room
	closed  bool
}

// Dial starts an exporter. It fails only for a malformed address: a collector
// that is down, or whose name does not resolve, is tried again as records come.
func Dial(cfg config.IPFIX) (*Exporter, error) {
	if _, _, err := net.SplitHostPort(cfg.Collector); err != nil {
		return nil, fmt.Errorf("IPFIX collector %q: write it as host:port, such as 192.0.2.10:4739", cfg.Collector)
	}
	s := newSender(cfg, queueBytes/cfg.MessageSize)
	go s.run()
	return newExporter(s), nil
}

func newExporter(s *sender) *Exporter {
	// Starting from the clock keeps flow IDs apart across restarts.
	return &Exporter{sender: s, current: newMessage(0, s.cfg.MessageSize), flowID: uint64(time.Now().UnixNano())}
}

// Export queues a record for each direction of f that carried a packet. It
// keeps no reference to f. When the queue is full it waits its turn, which is
// usually under a millisecond, so that a table of any size can be exported whole.
func (e *Exporter) Export(f *report.Flow, end report.FlowEnd) {
	e.flowID++
	if f.Forward.Packets > 0 {
		e.add(record{f, e.flowID, end, fromInitiator})
	}
	if f.Reverse.Packets > 0 {
		e.add(record{f, e.flowID, end, fromResponder})
	}
}

func (e *Exporter) add(r record) {
	if e.closed {
		e.sender.lost.Add(1)
		return
	}
	e.scratch = r.append(e.scratch[:0], e.sender.cfg.MessageSize)
	if !e.current.add(r.template(), e.scratch) {
		e.Flush()
		e.current.add(r.template(), e.scratch)
	}
}

// Flush queues the message that is being filled. Call it about once a second.
func (e *Exporter) Flush() {
	m := e.current
	if m.records == 0 {
		return
	}
	// Dropped records are numbered too, so that the collector sees the gap.
	e.current = newMessage(m.sequence+uint32(m.records), e.sender.cfg.MessageSize)
	e.stalled = !e.enqueue(m)
	if e.stalled {
		e.sender.lost.Add(uint64(m.records))
	}
}

func (e *Exporter) enqueue(m *message) bool {
	select {
	case e.sender.queue <- m:
		return true
	default:
	}
	if e.stalled {
		return false
	}
	select {
	case e.sender.queue <- m:
		return true
	case <-time.After(maxWait):
		return false
	}
}

// Close sends what is queued, which takes under ten seconds, and stops the exporter.
func (e *Exporter) Close() {
	if e.closed {
		return
	}
	e.Flush()
	e.closed = true
	close(e.sender.queue)
	<-e.sender.done
}

// Lost returns how many records were dropped, could not be sent, or are known to have been refused.
func (e *Exporter) Lost() uint64 { return e.sender.lost.Load() }
