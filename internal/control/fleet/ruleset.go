package fleet

import (
	"context"
	"fmt"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"classifier/internal/control/refusal"
	"classifier/internal/control/state"
	"classifier/internal/text"
)

// Version names the present value of the ruleset key. It differs from one
// session to the next, because a restored etcd uses its revisions again.
func (m *Member) Version(ctx context.Context) (string, error) {
	s, err := m.current()
	if err != nil {
		return "", err
	}
	reply, err := s.txn(ctx, nil, clientv3.OpGet(m.rulesetKey(), clientv3.WithKeysOnly()))
	if err != nil {
		return "", err
	}
	var revision int64
	if keys := found(reply, 0); len(keys) > 0 {
		revision = keys[0].ModRevision
	}
	return fmt.Sprint(s.lease, "/", revision), nil
}

// Get returns the fleet's ruleset.
func (m *Member) Get(ctx context.Context) (state.Target, error) {
	reply, err := m.txn(ctx, nil, clientv3.OpGet(m.rulesetKey()))
	if err != nil {
		return state.Target{}, err
	}
	return m.target(found(reply, 0))
}

func (m *Member) target(keys []*mvccpb.KeyValue) (state.Target, error) {
	if len(keys) == 0 {
		return state.Target{}, nil
	}
	t, err := decodeRecord(keys[0].Value)
	if err != nil {
		return t, refusal.New(refusal.Unavailable, "the etcd key %s %w: it %w", m.rulesetKey(), state.ErrUnreadable, err)
	}
	t.Stamp = keys[0].ModRevision
	return t, nil
}

// Swap publishes a ruleset by compare-and-swap.
func (m *Member) Swap(ctx context.Context, t state.Target) error {
	value, err := encodeRecord(t, m.node)
	if err != nil {
		return err
	}
	unchanged := clientv3.Compare(clientv3.ModRevision(m.rulesetKey()), "=", t.Stamp)
	reply, err := m.txn(ctx, []clientv3.Cmp{unchanged}, clientv3.OpPut(m.rulesetKey(), string(value)))
	switch {
	case tooLarge(err):
		return refusal.New(refusal.Invalid, "the ruleset takes %s even when compressed, which is more than etcd accepts: raise etcd's --max-request-bytes", text.Bytes(uint64(len(value))))
	case err != nil:
		return fmt.Errorf("%w; the change may still have reached the fleet: see `classifier ctl fleet`", err)
	case !reply.Succeeded:
		return refusal.New(refusal.Stale, "another change reached the fleet first: read the ruleset again and redo your edit")
	}
	return nil
}
