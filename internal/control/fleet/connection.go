package fleet

import (
	"context"
	"errors"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"classifier/internal/control/refusal"
	"classifier/internal/text"
)

const (
	redial    = 500 * time.Millisecond
	maxRedial = 2 * time.Second
)

// Start keeps in touch with etcd until Close.
//
// The node talks to one member of etcd at a time. The client's own balancer
// would send every third request to a member that takes connections but is
// frozen or cut off from the others.
func (m *Member) Start() {
	ctx, stop := context.WithCancel(context.Background())
	m.stop = stop
	m.running.Go(func() {
		defer m.leave()
		var trouble error // with the session in use
		for wait := redial; ctx.Err() == nil; {
			// The old session serves requests meanwhile, since it may only be slow.
			s, err := m.connect(ctx)
			switch {
			case err == nil:
				m.use(ctx, s, trouble)
				trouble, wait = m.attend(ctx, s), redial
				pause(ctx, redial/5)
			case ctx.Err() == nil:
				m.use(ctx, nil, err)
				pause(ctx, wait)
				wait = min(2*wait, maxRedial)
			}
		}
	})
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

// connect tries all endpoints at once, and keeps the first that shows it has a
// quorum. If none does, the error says what is wrong with each.
func (m *Member) connect(ctx context.Context) (*session, error) {
	ctx, cancel := context.WithTimeout(ctx, m.timeout)
	defer cancel()
	sessions := make(chan *session)
	problems := make([]string, len(m.dial.Endpoints))
	for i, endpoint := range m.dial.Endpoints {
		go func() {
			s, err := m.open(ctx, endpoint)
			if err != nil {
				problems[i] = endpoint + ": " + err.Error()
			}
			sessions <- s
		}()
	}
	var first *session
	for range m.dial.Endpoints {
		switch s := <-sessions; {
		case s == nil:
		case first == nil:
			first = s
			cancel()
		default:
			s.close()
		}
	}
	if first == nil {
		return nil, errors.New(strings.Join(problems, "; "))
	}
	return first, nil
}

// use replaces the session, with nil if there is none to be had.
func (m *Member) use(ctx context.Context, s *session, why error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	old := m.session
	if m.session = s; s == nil {
		m.outOfTouch(why)
	}
	if old == nil {
		return
	}
	if s != nil && s.endpoint != old.endpoint {
		m.log.Warn("moving to another member of etcd", "from", old.endpoint, "to", s.endpoint, "why", text.Safe(describe(why)))
	}
	m.running.Go(func() {
		pause(ctx, m.patience()) // for requests in flight
		old.close()
	})
}

// leave gives up the lease, so that the node shows as offline at once.
func (m *Member) leave() {
	const goodbye = time.Second
	m.mu.Lock()
	s := m.session
	m.session = nil
	m.mu.Unlock()
	if s != nil {
		ctx, cancel := context.WithTimeout(context.Background(), goodbye)
		defer cancel()
		_, _ = s.client.Revoke(ctx, s.lease) // failing that, it runs out
		s.close()
	}
}

// Failed shows a request's error as the node's own, until the next Report.
func (m *Member) Failed(err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.session != nil { // if not, the reason is known already
		m.outOfTouch(err)
	}
}

func (m *Member) outOfTouch(err error) {
	if why := err.Error(); why != m.membership.Error {
		m.log.Warn("out of touch with etcd; keeping the ruleset that runs", "error", text.Safe(why))
		m.membership.Connected, m.membership.Endpoint, m.membership.Error = false, "", why
	}
}

// Wakeups returns a new channel that signals when a session begins, when a
// shared key changes, and at each heartbeat in case a watch has missed one.
func (m *Member) Wakeups() <-chan struct{} {
	m.mu.Lock()
	defer m.mu.Unlock()
	c := make(chan struct{}, 1)
	if m.session != nil {
		c <- struct{}{}
	}
	m.wakeups = append(m.wakeups, c)
	return c
}

func (m *Member) wake() {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, c := range m.wakeups {
		select {
		case c <- struct{}{}:
		default:
		}
	}
}

// current returns the session, or refuses at once while etcd is known to be away.
func (m *Member) current() (*session, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.session == nil {
		return nil, refusal.New(refusal.Unavailable, "etcd cannot be reached, so the fleet takes no change: %s", m.membership.Error)
	}
	return m.session, nil
}

func (m *Member) txn(ctx context.Context, when []clientv3.Cmp, then ...clientv3.Op) (*clientv3.TxnResponse, error) {
	s, err := m.current()
	if err != nil {
		return nil, err
	}
	return s.txn(ctx, when, then...)
}
