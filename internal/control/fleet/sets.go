package fleet

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/url"
	"strings"

	clientv3 "go.etcd.io/etcd/client/v3"

	"classifier/internal/control/refusal"
	"classifier/internal/control/state"
	"classifier/internal/text"
)

// A shared set is a snapshot in pieces, and the changes made since. Its head says
// which of those count, so one small transaction commits a change of any size.
//
// The keys have the format's version in their names. Releases that do not know
// that version never read them.
func (m *Member) setKey(name string) string {
	return m.prefix + "sets/v1/head/" + url.QueryEscape(name)
}

func (m *Member) piecesKey(name string) string {
	return m.prefix + "sets/v1/piece/" + url.QueryEscape(name) + "/"
}

func (m *Member) changeKey(name string, sequence uint64) string {
	return fmt.Sprintf("%ssets/v1/change/%s/%016x", m.prefix, url.QueryEscape(name), sequence)
}

const (
	// A set is compacted once its changes pass these, and a share of its snapshot.
	longChanges     = 1000
	longChangeBytes = 1 << 20

	// maxSetBytes is far above the largest set that a fleet shares.
	maxSetBytes = 256 << 20
	// A change's value is the mark of the position before it, and then its records.
	markLen = 8
)

// setHead is the value of a set's head key.
type setHead struct {
	state.SetPosition
	Snapshot snapshot `json:"snapshot"`
	// ChangeBytes counts the records that were added since the snapshot was put in place.
	ChangeBytes int `json:"change_bytes"`

	// modified is the key's revision, or 0 if there is no key. Read is the revision
	// of etcd at which it was read.
	modified, read int64
}

func (h setHead) next() state.SetPosition {
	return state.SetPosition{Sequence: h.Sequence + 1, Mark: rand.Uint64() >> 11} // exact as a JSON number
}

func damaged(key string) error {
	return refusal.New(refusal.Unavailable, "the etcd key %s %w, because it is damaged or missing: load the set again", key, state.ErrUnreadable)
}

func decodeHead(value []byte) (h setHead, ok bool) {
	s := &h.Snapshot
	ok = json.Unmarshal(value, &h) == nil && h.Sequence > 0 && s.Sequence <= h.Sequence &&
		s.Bytes >= 0 && s.Bytes <= maxSetBytes && s.Pieces >= 0 && s.Pieces <= s.Bytes
	if !ok {
		h = setHead{}
	}
	return h, ok
}

// head gives the revisions even with an error for a head that is damaged.
func (m *Member) head(ctx context.Context, name string) (h setHead, err error) {
	reply, err := m.txn(ctx, nil, clientv3.OpGet(m.setKey(name)))
	if err != nil {
		return h, err
	}
	if keys := found(reply, 0); len(keys) > 0 {
		var ok bool
		if h, ok = decodeHead(keys[0].Value); !ok {
			err = damaged(m.setKey(name))
		}
		h.modified = keys[0].ModRevision
	}
	h.read = reply.Header.Revision
	return h, err
}

// swapHead writes a head and runs ops, if the key has not changed and the conditions hold.
func (m *Member) swapHead(ctx context.Context, name string, h setHead, when []clientv3.Cmp, ops ...clientv3.Op) error {
	value, err := json.Marshal(h)
	if err != nil {
		return err
	}
	when = append(when, clientv3.Compare(clientv3.ModRevision(m.setKey(name)), "=", h.modified))
	reply, err := m.txn(ctx, when, append(ops, clientv3.OpPut(m.setKey(name), string(value)))...)
	switch {
	case tooLarge(err):
		return refusal.New(refusal.TooLarge, "the change is more than etcd accepts in one request: send fewer addresses at a time, or raise etcd's --max-request-bytes")
	case err != nil:
		return fmt.Errorf("%w; the change may still have reached the fleet", err)
	case !reply.Succeeded:
		return errOvertaken
	}
	return nil
}

var errOvertaken = refusal.New(refusal.Stale, "another change to the set reached the fleet first: try again")

// SetPositions returns the position of every shared set.
func (m *Member) SetPositions(ctx context.Context) (map[string]state.SetPosition, error) {
	reply, err := m.txn(ctx, nil, clientv3.OpGet(m.setKey(""), clientv3.WithPrefix()))
	if err != nil {
		return nil, err
	}
	positions := map[string]state.SetPosition{}
	for _, kv := range found(reply, 0) {
		if name, err := url.QueryUnescape(strings.TrimPrefix(string(kv.Key), m.setKey(""))); err == nil && name != "" {
			h, ok := decodeHead(kv.Value)
			if !ok {
				h.Mark = 1 // no copy has this position, so each fetches the set and learns what is wrong
			}
			positions[name] = h.SetPosition
		}
	}
	return positions, nil
}

// FetchSet returns the changes since a position or, if they are gone or were
// never the fleet's, the whole set.
func (m *Member) FetchSet(ctx context.Context, name string, have state.SetPosition) (state.SetUpdate, error) {
	h, err := m.head(ctx, name)
	update := state.SetUpdate{Position: h.SetPosition}
	if err != nil || h.modified == 0 || have == h.SetPosition {
		return update, err
	}
	follows, err := m.follows(ctx, name, h, have)
	if err == nil && !follows {
		update.Whole, have.Sequence = true, h.Snapshot.Sequence
		update.Records, err = m.download(ctx, name, h)
	}
	for next := have.Sequence + 1; err == nil && next <= h.Sequence; {
		update.Records, next, err = m.appendChanges(ctx, update.Records, name, h, next)
	}
	return update, err
}

// follows reports whether the head comes from a position by changes that are still there.
func (m *Member) follows(ctx context.Context, name string, h setHead, at state.SetPosition) (bool, error) {
	if at.Sequence >= h.Sequence || at.Sequence < h.Snapshot.Sequence || at.Sequence == 0 {
		return at == h.SetPosition, nil
	}
	reply, err := m.txn(ctx, nil, clientv3.OpGet(m.changeKey(name, at.Sequence+1), clientv3.WithRev(h.read)))
	if err != nil {
		return false, err
	}
	keys := found(reply, 0)
	return len(keys) > 0 && len(keys[0].Value) >= markLen && binary.BigEndian.Uint64(keys[0].Value) == at.Mark, nil
}

// appendChanges reads one page of changes, and returns the sequence number of the next.
func (m *Member) appendChanges(ctx context.Context, records []byte, name string, h setHead, next uint64) ([]byte, uint64, error) {
	const page = 200
	reply, err := m.txn(ctx, nil, clientv3.OpGet(m.changeKey(name, next), clientv3.WithRange(m.changeKey(name, next+page)), clientv3.WithRev(h.read)))
	if err != nil {
		return nil, 0, err
	}
	keys := found(reply, 0)
	for i := 0; i < page && next <= h.Sequence; i, next = i+1, next+1 {
		if i == len(keys) || string(keys[i].Key) != m.changeKey(name, next) || len(keys[i].Value) < markLen || len(records) > maxSetBytes {
			return nil, 0, damaged(m.changeKey(name, next))
		}
		records = append(records, keys[i].Value[markLen:]...)
	}
	return records, next, nil
}

// AppendToSet adds a change by compare-and-swap, and reports whether the set should be compacted.
func (m *Member) AppendToSet(ctx context.Context, name string, at state.SetPosition, records []byte) (_ state.SetPosition, long bool, _ error) {
	h, err := m.head(ctx, name)
	switch {
	case err != nil:
		return at, false, err
	case h.SetPosition != at:
		return at, false, errOvertaken
	case h.Snapshot.Bytes+h.ChangeBytes+len(records) > maxSetBytes:
		return at, false, refusal.New(refusal.TooLarge, "the set's changes take over %s in etcd, and could not be compacted: load the set again", text.Bytes(maxSetBytes))
	}
	h.SetPosition, h.ChangeBytes = h.next(), h.ChangeBytes+len(records)
	value := append(binary.BigEndian.AppendUint64(nil, at.Mark), records...)
	err = m.swapHead(ctx, name, h, nil, clientv3.OpPut(m.changeKey(name, h.Sequence), string(value)))
	long = h.Sequence-h.Snapshot.Sequence >= uint64(longChanges+h.Snapshot.Bytes/1000) || h.ChangeBytes >= longChangeBytes+h.Snapshot.Bytes
	return h.SetPosition, long, err
}
