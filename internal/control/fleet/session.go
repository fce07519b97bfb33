package fleet

import (
	"context"
	"errors"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"classifier/internal/control/refusal"
)

const (
	// A node that has been silent for aliveSeconds shows as offline.
	aliveSeconds = 10
	heartbeat    = 2 * time.Second
	maxPatience  = 3 * time.Second
)

// patience is how long a heartbeat may take before the node looks for a better member.
func (m *Member) patience() time.Duration { return min(m.timeout, maxPatience) }

// session is one spell of contact with one member of etcd. Each starts from
// nothing, so that no watch, lease or login outlives an etcd that was restored
// or rebuilt.
type session struct {
	endpoint string
	timeout  time.Duration
	client   *clientv3.Client
	end      context.CancelFunc
	lease    clientv3.LeaseID
	reported nodeRecord
}

// open logs in to one member, and proves by a read and a write that it has a quorum.
func (m *Member) open(ctx context.Context, endpoint string) (*session, error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	go func() {
		if err := m.diagnose(ctx, endpoint); err != nil {
			fail(err)
		}
	}()
	s := &session{endpoint: endpoint, timeout: m.timeout}
	dial := m.dial
	dial.Endpoints = []string{endpoint}
	// The client must outlive ctx, but its login must not.
	dial.Context, s.end = context.WithCancel(clientv3.WithRequireLeader(context.Background()))
	loggingIn := context.AfterFunc(ctx, s.end)
	var err error
	s.client, err = clientv3.New(dial)
	if !loggingIn() && err == nil {
		err = ctx.Err()
	}
	if err == nil {
		err = m.probe(ctx, s)
	}
	if err == nil {
		var lease *clientv3.LeaseGrantResponse
		if lease, err = s.client.Grant(clientv3.WithRequireLeader(ctx), aliveSeconds); err == nil {
			s.lease = lease.ID
			return s, nil
		}
	}
	s.close()
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return nil, errors.New(describe(err))
}

// probe makes a small read that needs a quorum. It is a transaction because the
// client would hide a missing leader by trying a plain read again.
func (m *Member) probe(ctx context.Context, s *session) error {
	_, err := s.client.Txn(clientv3.WithRequireLeader(ctx)).Then(clientv3.OpGet(m.rulesetKey(), clientv3.WithCountOnly())).Commit()
	return err
}

func (s *session) close() {
	s.end()
	if s.client != nil {
		_ = s.client.Close() // it reports only that it was cancelled
	}
}

// attend keeps the lease and wakes the followers until the session is in trouble.
func (m *Member) attend(ctx context.Context, s *session) error {
	ctx, cancel := context.WithCancel(clientv3.WithRequireLeader(ctx))
	defer cancel()
	// Watch blocks while etcd is away.
	stuck := time.AfterFunc(m.patience(), cancel)
	ruleset := s.client.Watch(ctx, m.rulesetKey(), clientv3.WithCreatedNotify())
	sets := s.client.Watch(ctx, m.setKey(""), clientv3.WithPrefix(), clientv3.WithCreatedNotify())
	stuck.Stop()
	tick := time.NewTicker(heartbeat)
	defer tick.Stop()
	for {
		m.wake()
		var err error
		select {
		case <-ctx.Done():
			err = context.DeadlineExceeded
		case change, ok := <-ruleset:
			err = watchError(change, ok)
		case change, ok := <-sets:
			err = watchError(change, ok)
		case <-tick.C:
			err = m.beat(ctx, s)
		}
		if err != nil {
			return err
		}
	}
}

func watchError(change clientv3.WatchResponse, open bool) error {
	if !open {
		return context.DeadlineExceeded
	}
	return change.Err()
}

func (m *Member) beat(ctx context.Context, s *session) error {
	ctx, cancel := context.WithTimeout(ctx, m.patience())
	defer cancel()
	if err := m.probe(ctx, s); err != nil {
		return err
	}
	_, err := s.client.KeepAliveOnce(ctx, s.lease)
	return err
}

// txn runs one transaction. A member with no leader refuses it at once.
func (s *session) txn(ctx context.Context, when []clientv3.Cmp, then ...clientv3.Op) (*clientv3.TxnResponse, error) {
	ctx, cancel := context.WithTimeout(clientv3.WithRequireLeader(ctx), s.timeout)
	defer cancel()
	reply, err := s.client.Txn(ctx).If(when...).Then(then...).Commit()
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return nil, refusal.New(refusal.Unavailable, "etcd at %s did not answer within %v", s.endpoint, s.timeout)
	case errors.Is(err, rpctypes.ErrNoSpace):
		return nil, refusal.New(refusal.Unavailable, "etcd at %s: %s", s.endpoint, describe(err))
	case err != nil:
		return nil, refusal.New(refusal.Unavailable, "etcd at %s: %w", s.endpoint, err)
	}
	return reply, nil
}

func found(reply *clientv3.TxnResponse, op int) []*mvccpb.KeyValue {
	return reply.Responses[op].GetResponseRange().Kvs
}

// tooLarge reports whether etcd refused a request for its size.
func tooLarge(err error) bool {
	return errors.Is(err, rpctypes.ErrRequestTooLarge) || status.Code(err) == codes.ResourceExhausted
}
