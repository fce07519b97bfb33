package endpoint

import (
	"bytes"
	"context"
	"fmt"
	"math"
	"sync"
	"time"
)

// linger is how long a probe stays after its last answer, on top of a round trip,
// for the declarations and resets that the path sends close behind it.
const linger = 200 * time.Millisecond

// request is one that has been sent.
type request struct {
	sent         time.Time
	details      Event
	twinAnswered bool
}

// arrival is a datagram or an error from one of a probe's sockets.
type arrival struct {
	at     time.Time
	d      datagram
	isTwin bool
	err    *Event
}

// run is the state of Probe.Run.
type run struct {
	*Probe
	report func(Event)
	id     uint32

	waiting     map[uint32]*request
	oldest, seq uint32 // no request before oldest is waiting
	summary     Summary
	squares     float64 // of the round trips' distances from their mean
	quietAt     time.Time
}

// Run probes until the count is reached or the context ends.
func (p *Probe) Run(ctx context.Context, report func(Event)) Summary {
	arrivals, stop := p.listen()
	defer stop()
	target := p.socket.remote.String()
	r := &run{
		Probe: p, report: report, id: uint32(random64()), waiting: map[uint32]*request{}, oldest: 1,
		summary: Summary{Event: "summary", Target: target, Protocol: p.config.Protocol, Options: map[string]int{}},
	}
	report(Event{Event: eventStart, Message: fmt.Sprintf("probing %s from %s with %s", target, p.socket.local, p.initiator.describe())})
	timer := time.NewTimer(0)
	for next := time.Now(); ctx.Err() == nil; {
		for range len(arrivals) { // an answer that has come is not lost
			r.take(<-arrivals)
		}
		now := time.Now()
		r.expire(now)
		if r.hasMore() && !now.Before(next) {
			r.send()
			if next = next.Add(p.config.Interval); next.Before(now) { // no burst after a pause
				next = now.Add(p.config.Interval)
			}
		}
		wake, done := r.nextWake(now, next)
		if done {
			break
		}
		timer.Reset(wake.Sub(now))
		select {
		case a := <-arrivals:
			r.take(a)
		case <-timer.C:
		case <-ctx.Done():
		}
	}
	return r.finish()
}

func (p *Probe) listen() (_ <-chan arrival, stop func()) {
	arrivals, stopped := make(chan arrival, 64), make(chan struct{})
	deliver := func(a arrival) {
		select {
		case arrivals <- a:
		case <-stopped:
		}
	}
	var listeners sync.WaitGroup
	sockets := []*socket{p.socket}
	if p.twin != nil {
		sockets = append(sockets, p.twin)
	}
	for _, s := range sockets {
		isTwin := s == p.twin
		listeners.Go(func() {
			s.listen(func(d datagram) {
				at := time.Now()
				d.payload, d.surplus.Area = bytes.Clone(d.payload), bytes.Clone(d.surplus.Area)
				deliver(arrival{at: at, d: d, isTwin: isTwin})
			}, func(e Event) { deliver(arrival{err: &e, isTwin: isTwin}) })
		})
	}
	return arrivals, func() {
		close(stopped)
		for _, s := range sockets {
			s.close()
		}
		listeners.Wait()
	}
}

func (r *run) hasMore() bool { return r.config.Count == 0 || r.summary.Sent < r.config.Count }

func (r *run) nextWake(now, nextRequest time.Time) (wake time.Time, done bool) {
	oldest := r.waiting[r.oldest]
	switch {
	case oldest != nil && (!r.hasMore() || oldest.sent.Add(r.config.Timeout).Before(nextRequest)):
		return oldest.sent.Add(r.config.Timeout), false
	case r.hasMore():
		return nextRequest, false
	}
	return r.quietAt, !now.Before(r.quietAt)
}

func (r *run) send() {
	r.seq++
	r.summary.Sent++
	b := newBody(r.id, r.seq, r.config.Size)
	d, details := r.initiator.request(r.seq, b)
	r.waiting[r.seq] = &request{sent: time.Now(), details: details}
	r.write(d)
	if r.twin != nil {
		_ = r.twin.write(datagram{payload: b}, func(Event) {}) // then it is not answered
	}
}

func (r *run) write(d datagram) {
	if err := r.socket.write(d, r.report); err != nil {
		r.report(Event{Event: eventError, Message: err.Error()})
	}
}

func (r *run) expire(now time.Time) {
	for ; r.oldest != r.seq+1; r.oldest++ {
		q := r.waiting[r.oldest]
		if q == nil {
			continue
		}
		if now.Sub(q.sent) < r.config.Timeout {
			return
		}
		delete(r.waiting, r.oldest)
		e := q.details
		e.Event, e.Seq = eventLost, r.oldest
		if q.twinAnswered {
			e.Options, e.Message = optionsDropped, "the same data without options was answered"
			r.summary.Options[e.Options]++
		}
		r.report(e)
	}
}

func (r *run) take(a arrival) {
	switch {
	case a.isTwin:
		if seq, ok := body(a.d.payload).seq(r.id, r.config.Size); ok && r.waiting[seq] != nil {
			r.waiting[seq].twinAnswered = true
		}
		return
	case a.err != nil:
		r.report(*a.err)
		return
	}
	reaction := r.initiator.receive(a.d)
	for _, d := range reaction.send {
		r.write(d)
	}
	if reaction.reply != nil {
		reaction.events = append([]Event{r.answered(a, *reaction.reply, reaction.body)}, reaction.events...)
	}
	for _, e := range reaction.events {
		e.From = r.summary.Target
		r.report(e)
	}
}

// answered counts an answer, and returns what to say of it.
func (r *run) answered(a arrival, e Event, b body) Event {
	if e.Seq == 0 {
		var ok bool
		if e.Seq, ok = b.seq(r.id, r.config.Size); !ok {
			return ignored("%d bytes of data that this probe did not send", len(b)).events[0]
		}
	}
	q := r.waiting[e.Seq]
	if q == nil {
		return ignored("a late or repeated answer to seq=%d", e.Seq).events[0]
	}
	delete(r.waiting, e.Seq)
	rtt := a.at.Sub(q.sent)
	e.Event, e.Bytes, e.RTT = eventReply, len(a.d.payload), milliseconds(rtt)
	if p := r.config.Protocol; p == SPUD || p == PLUS {
		r.quietAt = a.at.Add(rtt + linger)
	}
	s := &r.summary
	if s.Received++; s.RTT == nil {
		s.RTT = &RoundTrips{Min: e.RTT}
	}
	distance := e.RTT - s.RTT.Mean
	s.RTT.Min, s.RTT.Max = min(s.RTT.Min, e.RTT), max(s.RTT.Max, e.RTT)
	s.RTT.Mean += distance / float64(s.Received)
	r.squares += distance * (e.RTT - s.RTT.Mean)
	if e.Options != "" {
		s.Options[e.Options]++
	}
	return e
}

func (r *run) finish() Summary {
	if farewell := r.initiator.farewell(); farewell != nil {
		r.write(datagram{payload: farewell})
	}
	s := r.summary
	if s.Sent > 0 {
		s.Loss = 100 * float64(s.Sent-s.Received) / float64(s.Sent)
	}
	if s.RTT != nil {
		round := func(ms float64) float64 { return math.Round(ms*1000) / 1000 }
		s.RTT.Mean, s.RTT.Deviation = round(s.RTT.Mean), round(math.Sqrt(r.squares/float64(s.Received)))
	}
	return s
}
