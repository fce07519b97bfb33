package fleet

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"classifier/internal/control/rollout"
	"classifier/internal/control/state"
	"classifier/internal/report"
	"classifier/internal/text"
)

// unreadable is a ruleset key that this release cannot read.
type unreadable struct{ error }

func refuse(kind rollout.Kind, format string, args ...any) error {
	return &rollout.Refusal{Kind: kind, Err: fmt.Errorf(format, args...)}
}

// txn runs one transaction, or refuses at once while etcd is known to be away.
func (m *Member) txn(ctx context.Context, when []clientv3.Cmp, then ...clientv3.Op) (*clientv3.TxnResponse, error) {
	client := m.client.Load()
	if client == nil {
		return nil, refuse(rollout.Unavailable, "etcd cannot be reached, so the fleet keeps its ruleset: %s", m.Membership().Error)
	}
	ctx, cancel := context.WithTimeout(ctx, m.timeout)
	defer cancel()
	reply, err := client.Txn(ctx).If(when...).Then(then...).Commit()
	if errors.Is(err, context.DeadlineExceeded) {
		return nil, refuse(rollout.Unavailable, "etcd did not answer within %v", m.timeout)
	}
	if err != nil {
		return nil, refuse(rollout.Unavailable, "etcd: %w", err)
	}
	return reply, nil
}

func found(reply *clientv3.TxnResponse, op int) []*mvccpb.KeyValue {
	return reply.Responses[op].GetResponseRange().Kvs
}

// Get returns the fleet's ruleset.
func (m *Member) Get(ctx context.Context) (rollout.Target, error) {
	reply, err := m.txn(ctx, nil, clientv3.OpGet(m.rulesetKey()))
	if err != nil {
		return rollout.Target{}, err
	}
	return m.target(found(reply, 0))
}

func (m *Member) target(keys []*mvccpb.KeyValue) (rollout.Target, error) {
	if len(keys) == 0 {
		return rollout.Target{}, nil
	}
	t, err := decodeRecord(keys[0].Value)
	if err != nil {
		return t, &rollout.Refusal{Kind: rollout.Unavailable, Err: unreadable{fmt.Errorf("the etcd key %s %w", m.rulesetKey(), err)}}
	}
	t.Stamp = keys[0].ModRevision
	return t, nil
}

// Swap publishes a ruleset by compare-and-swap.
func (m *Member) Swap(ctx context.Context, t rollout.Target) error {
	value, err := encodeRecord(t, m.node)
	if err != nil {
		return err
	}
	unchanged := clientv3.Compare(clientv3.ModRevision(m.rulesetKey()), "=", t.Stamp)
	reply, err := m.txn(ctx, []clientv3.Cmp{unchanged}, clientv3.OpPut(m.rulesetKey(), string(value)))
	switch {
	case errors.Is(err, rpctypes.ErrRequestTooLarge) || status.Code(err) == codes.ResourceExhausted:
		return refuse(rollout.Invalid, "the ruleset takes %s even when compressed, which is more than etcd accepts: raise etcd's --max-request-bytes", text.Bytes(uint64(len(value))))
	case err != nil:
		return fmt.Errorf("%w; the change may still have reached the fleet: see `classifier ctl fleet`", err)
	case !reply.Succeeded:
		return refuse(rollout.Stale, "another change reached the fleet first: read the ruleset again and redo your edit")
	}
	return nil
}

// View returns the fleet's generation and each node's report.
func (m *Member) View(ctx context.Context) (report.FleetView, error) {
	reply, err := m.txn(ctx, nil, clientv3.OpGet(m.rulesetKey()),
		clientv3.OpGet(m.reportKey(""), clientv3.WithPrefix()), clientv3.OpGet(m.aliveKey(""), clientv3.WithPrefix()))
	if err != nil {
		return report.FleetView{}, err
	}
	t, err := m.target(found(reply, 0))
	if err != nil {
		return report.FleetView{}, err
	}
	view := report.FleetView{
		Generation: t.Generation, Digest: state.Digest(t.Source), Time: t.Time, Actor: t.Author(),
		Comment: t.Comment, ConfirmBy: t.Deadline, Nodes: []report.Node{},
	}
	alive := map[string]bool{}
	for _, kv := range found(reply, 2) {
		alive[string(kv.Key)] = true
	}
	for _, kv := range found(reply, 1) {
		var r nodeRecord
		if err := json.Unmarshal(kv.Value, &r); err != nil {
			r = nodeRecord{Refused: "its report cannot be read: " + err.Error()}
		}
		node := report.Node{
			Name: strings.TrimPrefix(string(kv.Key), m.reportKey("")), State: "behind", Generation: r.Generation,
			Digest: r.Digest, RefusedGeneration: r.RefusedGeneration, Refused: r.Refused, Reported: r.Time,
		}
		switch {
		case !alive[m.aliveKey(node.Name)]:
			node.State = "offline"
		case r.Digest == view.Digest && r.Generation == view.Generation:
			node.State = "current"
		case r.Refused != "" && r.RefusedGeneration == view.Generation:
			node.State = "refused"
		}
		view.Nodes = append(view.Nodes, node)
	}
	return view, nil
}

// Forget removes the report of a node that is offline.
func (m *Member) Forget(ctx context.Context, node string) error {
	offline := clientv3.Compare(clientv3.Version(m.aliveKey(node)), "=", 0)
	reply, err := m.txn(ctx, []clientv3.Cmp{offline}, clientv3.OpDelete(m.reportKey(node)))
	switch {
	case err != nil:
		return err
	case !reply.Succeeded:
		return refuse(rollout.Conflict, "the node %q is online: stop it first", node)
	case reply.Responses[0].GetResponseDeleteRange().Deleted == 0:
		return refuse(rollout.Unknown, "the fleet has no node %q", node)
	}
	return nil
}
