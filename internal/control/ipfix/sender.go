package ipfix

import (
	"errors"
	"log/slog"
	"net"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/time/rate"

	"classifier/internal/config"
)

const (
	// UDP has no flow control, and a default Linux socket holds about 90 messages
	// of 1,400 bytes. calmRate, in bytes a second, lets a collector pause for 35 ms
	// and lose none. Once the queue is half full, falling behind is the greater risk.
	calmRate  = 3_500_000
	hurryRate = 28_000_000
	// burst is how many bytes may leave back to back, since sleeps are coarse.
	burst = 33_600

	dialTimeout = 2 * time.Second
	// redialInterval is how often a failing collector's name is looked up again.
	redialInterval = 5 * time.Second
)

// sender owns the socket.
type sender struct {
	cfg   config.IPFIX
	queue chan *message
	done  chan struct{}
	lost  atomic.Uint64

	pace      *rate.Limiter
	warn      rate.Sometimes
	conn      net.Conn
	dialErr   error // why conn is nil
	dialled   time.Time
	templated time.Time
	inFlight  int // the records in the last datagram written
}

func newSender(cfg config.IPFIX, queueLen int) *sender {
	return &sender{
		cfg:   cfg,
		queue: make(chan *message, queueLen),
		done:  make(chan struct{}),
		pace:  rate.NewLimiter(calmRate, burst),
		warn:  rate.Sometimes{Interval: time.Minute},
	}
}

func (s *sender) run() {
	defer close(s.done)
	for m := range s.queue {
		if err := s.send(m); err != nil {
			s.lost.Add(uint64(m.records))
			s.warn.Do(func() {
				slog.Warn("IPFIX records are being lost: check that the collector is up and reachable",
					"collector", s.cfg.Collector, "error", err)
			})
		}
	}
	s.hangUp()
}

func (s *sender) send(m *message) error {
	if s.conn == nil && time.Since(s.dialled) >= redialInterval {
		s.conn, s.dialErr = net.DialTimeout("udp", s.cfg.Collector, dialTimeout)
		s.dialled = time.Now()
	}
	if s.conn == nil {
		return s.dialErr
	}
	if time.Since(s.templated) >= s.cfg.TemplateInterval {
		if err := s.write(newTemplates(m.sequence, s.cfg.MessageSize)); err != nil {
			return err
		}
		s.templated = time.Now()
	}
	s.waitTurn()
	return s.write(m)
}

func (s *sender) waitTurn() {
	limit := rate.Limit(calmRate)
	if len(s.queue) > cap(s.queue)/2 {
		limit = hurryRate
	}
	s.pace.SetLimit(limit)
	time.Sleep(s.pace.ReserveN(time.Now(), s.cfg.MessageSize).Delay())
}

func (s *sender) write(m *message) error {
	_, err := s.conn.Write(m.finish(time.Now(), s.cfg.Domain))
	if err == nil {
		s.inFlight = m.records
		return nil
	}
	// The kernel reports a refusal at the write after the one that was refused.
	if errors.Is(err, syscall.ECONNREFUSED) {
		s.lost.Add(uint64(s.inFlight))
	}
	s.inFlight, s.templated = 0, time.Time{}
	if time.Since(s.dialled) >= redialInterval {
		s.hangUp()
	}
	return err
}

func (s *sender) hangUp() {
	if s.conn != nil {
		s.conn.Close()
		s.conn = nil
	}
}
