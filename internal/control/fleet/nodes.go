package fleet

import (
	"context"
	"encoding/json"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"classifier/internal/control/refusal"
	"classifier/internal/control/state"
	"classifier/internal/report"
)

// Report tells the fleet where this node stands, if that is news, and marks the
// node as in touch. Only one goroutine may call it.
func (m *Member) Report(ctx context.Context, running state.Revision, standing state.Standing) error {
	s, err := m.current()
	if err != nil {
		return err
	}
	r := nodeRecord{Version: recordVersion, Generation: running.FleetGeneration, Digest: running.Digest, Refused: standing.Refused}
	if r.Refused != "" {
		r.RefusedGeneration = standing.Generation
	}
	if r != s.reported {
		dated := r
		dated.Time = time.Now().UTC()
		value, err := json.Marshal(dated)
		if err != nil {
			return err
		}
		_, err = s.txn(ctx, nil, clientv3.OpPut(m.reportKey(m.node), string(value)), clientv3.OpPut(m.aliveKey(m.node), "", clientv3.WithLease(s.lease)))
		if err != nil {
			return err
		}
		s.reported = r
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.session == s {
		if !m.membership.Connected {
			m.log.Info("in touch with etcd", "endpoint", s.endpoint, "node", m.node, "fleet_generation", standing.Generation)
		}
		m.membership = report.Membership{Node: m.node, Connected: true, Endpoint: s.endpoint, Generation: standing.Generation, Refused: standing.Refused}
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
		return refusal.New(refusal.Conflict, "the node %q is online: stop it first", node)
	case reply.Responses[0].GetResponseDeleteRange().Deleted == 0:
		return refusal.New(refusal.Unknown, "the fleet has no node %q", node)
	}
	return nil
}
