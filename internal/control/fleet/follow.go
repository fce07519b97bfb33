package fleet

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"classifier/internal/control/rollout"
	"classifier/internal/report"
	"classifier/internal/text"
)

const (
	// A node that has been silent for aliveSeconds shows as offline.
	aliveSeconds = 10
	heartbeat    = 2 * time.Second
	redial       = 500 * time.Millisecond
	maxRedial    = 4 * time.Second
	goodbye      = time.Second
)

// Follow keeps the controller in step with the fleet until Close.
func (m *Member) Follow(rulesets *rollout.Controller) {
	ctx, stop := context.WithCancel(context.Background())
	m.stop = stop
	m.following.Go(func() {
		for wait := redial; ; wait = min(2*wait, maxRedial) {
			err := (&session{Member: m, rulesets: rulesets}).run(ctx)
			if ctx.Err() != nil {
				return
			}
			now := m.Membership()
			if now.Connected {
				wait = redial
			}
			if why := m.diagnose(ctx, err); why != now.Error {
				m.log.Warn("out of touch with etcd; keeping the ruleset that runs", "error", text.Safe(why))
				now.Connected, now.Error = false, why
				m.membership.Store(&now)
			}
			select {
			case <-ctx.Done():
				return
			case <-time.After(wait):
			}
		}
	})
}

// session is one spell of contact with etcd. Any failure ends it, and the next
// starts from nothing, so that no watch, lease or login outlives an etcd that
// was restored or rebuilt.
type session struct {
	*Member
	rulesets *rollout.Controller
	lease    clientv3.LeaseID
	seen     int64 // the revision of the ruleset key at the last sync
	standing rollout.Standing
	reported nodeRecord
}

func (s *session) run(ctx context.Context) error {
	// The client outlives ctx by a moment, to give up the lease.
	clientCtx, end := context.WithCancel(context.Background())
	defer end()
	dial := s.dial
	dial.Context = clientCtx
	dialing := context.AfterFunc(ctx, end)
	client, err := clientv3.New(dial)
	dialing()
	if err != nil {
		return err
	}
	defer client.Close()

	grantCtx, cancel := context.WithTimeout(ctx, s.timeout)
	lease, err := client.Grant(grantCtx, aliveSeconds)
	cancel()
	if err != nil {
		return err
	}
	s.lease = lease.ID
	s.client.Store(client)
	err = s.follow(ctx, client)
	s.client.Store(nil)
	if ctx.Err() != nil {
		leaveCtx, cancel := context.WithTimeout(clientCtx, goodbye)
		defer cancel()
		_, _ = client.Revoke(leaveCtx, s.lease) // failing that, it runs out
	}
	return err
}

func (s *session) follow(ctx context.Context, client *clientv3.Client) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	// Watch blocks while etcd is away.
	stuck := time.AfterFunc(s.timeout, cancel)
	changes := client.Watch(clientv3.WithRequireLeader(ctx), s.rulesetKey(), clientv3.WithCreatedNotify())
	stuck.Stop()
	tick := time.NewTicker(heartbeat)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case change, ok := <-changes:
			if !ok {
				return context.DeadlineExceeded
			}
			if err := change.Err(); err != nil {
				return err
			}
		case <-tick.C:
			beatCtx, cancel := context.WithTimeout(ctx, s.timeout)
			_, err := client.KeepAliveOnce(beatCtx, s.lease)
			cancel()
			if err != nil {
				return err
			}
		}
		if err := s.catchUp(ctx); err != nil {
			return err
		}
	}
}

// catchUp asks etcd what is there now. The watch only makes it prompt.
func (s *session) catchUp(ctx context.Context) error {
	reply, err := s.txn(ctx, nil, clientv3.OpGet(s.rulesetKey(), clientv3.WithKeysOnly()))
	if err != nil {
		return err
	}
	keys := found(reply, 0)
	diverged := s.standing.Refused == "" && s.standing.Digest != s.rulesets.Running().Current().Digest
	if len(keys) > 0 && keys[0].ModRevision == s.seen && !s.standing.Retry && !diverged {
		return s.report(ctx)
	}
	standing, err := s.rulesets.Sync(ctx)
	if bad, ok := errors.AsType[unreadable](err); ok {
		standing, err = rollout.Standing{Refused: bad.Error()}, nil
	}
	if err != nil {
		return err
	}
	if len(keys) > 0 {
		s.seen = keys[0].ModRevision
	}
	if standing.Refused != "" && standing != s.standing {
		s.log.Error("refusing the fleet's ruleset; keeping the one that runs", "fleet_generation", standing.Generation, "error", text.Safe(standing.Refused))
	}
	s.standing = standing
	return s.report(ctx)
}

// report tells the fleet and the API where this node stands, if that is news.
func (s *session) report(ctx context.Context) error {
	running := s.rulesets.Running().Current()
	r := nodeRecord{Version: recordVersion, Generation: running.FleetGeneration, Digest: running.Digest, Refused: s.standing.Refused}
	if r.Refused != "" {
		r.RefusedGeneration = s.standing.Generation
	}
	if r != s.reported {
		s.reported, r.Time = r, time.Now().UTC()
		value, err := json.Marshal(r)
		if err != nil {
			return err
		}
		_, err = s.txn(ctx, nil, clientv3.OpPut(s.reportKey(s.node), string(value)), clientv3.OpPut(s.aliveKey(s.node), "", clientv3.WithLease(s.lease)))
		if err != nil {
			return err
		}
	}
	if !s.Membership().Connected {
		s.log.Info("in touch with etcd", "node", s.node, "fleet_generation", s.standing.Generation)
	}
	s.membership.Store(&report.Membership{Node: s.node, Connected: true, Generation: s.standing.Generation, Refused: s.standing.Refused})
	return nil
}

// diagnose says why a session failed. The client reports a refused connection
// or a bad certificate only as a time-out, so this connects once by itself.
func (m *Member) diagnose(ctx context.Context, err error) string {
	if !errors.Is(err, context.DeadlineExceeded) && !strings.Contains(err.Error(), "deadline exceeded") {
		return err.Error()
	}
	ctx, cancel := context.WithTimeout(ctx, m.timeout)
	defer cancel()
	endpoint := m.dial.Endpoints[0]
	address := strings.TrimSuffix(endpoint[strings.LastIndex(strings.TrimSuffix(endpoint, "/"), "/")+1:], "/")
	dial := new(net.Dialer).DialContext
	if m.dial.TLS != nil && !strings.HasPrefix(endpoint, "http://") {
		dial = (&tls.Dialer{Config: m.dial.TLS}).DialContext
	}
	conn, err := dial(ctx, "tcp", address)
	if err == nil {
		// With TLS 1.3, a server's refusal of our certificate comes after the handshake.
		_ = conn.SetReadDeadline(time.Now().Add(redial))
		_, err = conn.Read(make([]byte, 1))
		_ = conn.Close()
	}
	if err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		return fmt.Sprintf("%s takes connections but does not answer: check that it has a quorum, and whether it wants TLS", endpoint)
	}
	if op, ok := errors.AsType[*net.OpError](err); ok {
		err = op.Err // without our port, which differs each time
	}
	return fmt.Sprintf("%s: %v", endpoint, err)
}
