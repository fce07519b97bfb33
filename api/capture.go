package api

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"classifier/capture"
	"classifier/dataplane"
	"classifier/internal/text"
	"classifier/wire"
)

const (
	defaultCaptureCount = 10_000
	maxCaptureCount     = 10_000_000
	defaultCaptureTime  = time.Minute
	maxCaptureTime      = time.Hour
	maxSnaplen          = 65535
	captureFlush        = 100 * time.Millisecond
	captureEnds         = 3 * time.Second
)

// The trailers of a capture. A stream that lacks them was cut short.
const (
	TrailerPackets = "Capture-Packets"
	TrailerMissed  = "Capture-Missed"
)

func (s *Server) capture(c *call) error {
	filter := dataplane.Filter{
		Class: c.choice("class", s.classes()...), Verdict: c.choice("verdict", "pass", "drop"),
		Rule: c.word("rule"), Address: c.prefix("address"), App: c.choice("app", s.apps()...),
	}
	count := c.number("count", defaultCaptureCount, 1, maxCaptureCount)
	duration := c.duration("duration", defaultCaptureTime, time.Millisecond, maxCaptureTime)
	stream := &captureStream{w: c.w, snaplen: c.number("snaplen", maxSnaplen, 1, maxSnaplen), comments: map[outcome]string{}}
	named := func(r dataplane.RuleCount) bool { return r.Name == filter.Rule }
	if filter.Rule != "" && !slices.ContainsFunc(s.appliance.Status().Counters.Rules, named) {
		c.mistake("rule", "the name of a rule that runs")
	}
	if c.bad != nil {
		return c.bad
	}
	// A capture whose client has just gone takes a moment to end.
	for giveUp := time.Now().Add(captureEnds); !s.capturing.CompareAndSwap(false, true); time.Sleep(captureFlush / 10) {
		if time.Now().After(giveUp) || c.ctx.Err() != nil {
			return dataplane.ErrCaptureBusy
		}
	}
	defer s.capturing.Store(false)
	s.audit(c, "capture started", "filter", text.Safe(c.r.URL.RawQuery))

	ctx, cancel := context.WithTimeout(c.ctx, duration)
	var flusher sync.WaitGroup
	flusher.Go(func() { stream.keepFlushing(ctx, cancel) })
	missed, err := s.appliance.Capture(ctx, filter, func(p *dataplane.Captured) bool { return stream.add(p) && stream.packets < count })
	cancel()
	flusher.Wait()
	if errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
		err = nil
	}
	if err != nil && stream.out == nil {
		return err
	}
	stream.begin()
	if stream.out.Close() == nil && err == nil {
		c.w.Header().Set(TrailerPackets, strconv.Itoa(stream.packets))
		c.w.Header().Set(TrailerMissed, strconv.FormatUint(missed, 10))
	}
	return nil
}

// captureStream begins the reply only once the capture has had time to fail.
type captureStream struct {
	w       http.ResponseWriter
	snaplen int

	mu       sync.Mutex
	out      *capture.Writer
	packets  int
	comments map[outcome]string
}

type outcome struct {
	class, verdict, rule, reason string
	dataplane.Details
}

func (s *captureStream) begin() {
	if s.out != nil {
		return
	}
	h := s.w.Header()
	h.Set("Content-Type", "application/x-pcapng")
	h.Set("Content-Disposition", `attachment; filename="classifier.pcapng"`)
	h.Set("Trailer", TrailerPackets+", "+TrailerMissed)
	s.out = capture.NewPcapngWriter(s.w)
}

func (s *captureStream) add(p *dataplane.Captured) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.begin()
	s.packets++
	frame := capture.Frame{Time: p.Time, Data: p.Data[:min(len(p.Data), s.snaplen)], Length: max(p.Length, len(p.Data)), Link: wire.LinkEthernet}
	return s.out.WriteComment(frame, text.Safe(p.Port), s.comment(outcome{p.Class, p.Verdict, p.Rule, p.Reason, p.Details})) == nil
}

// comment remembers its results, so that most packets make no garbage.
func (s *captureStream) comment(o outcome) string {
	const remembered = 4096
	comment, ok := s.comments[o]
	if !ok {
		comment = fmt.Sprintf("%s class=%s rule=%s", o.verdict, text.Safe(o.class), text.Safe(o.rule))
		if o.reason != "" {
			comment += " reason=" + o.reason
		}
		for field, value := range o.All() {
			comment += " " + field + "=" + text.Safe(value)
		}
		if len(s.comments) == remembered {
			clear(s.comments)
		}
		s.comments[o] = comment
	}
	return comment
}

// keepFlushing lets Wireshark show a slow trickle as it comes.
func (s *captureStream) keepFlushing(ctx context.Context, stop func()) {
	tick := time.NewTicker(captureFlush)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
		s.mu.Lock()
		s.begin()
		if s.out.Flush() != nil || http.NewResponseController(s.w).Flush() != nil {
			stop()
		}
		s.mu.Unlock()
	}
}
