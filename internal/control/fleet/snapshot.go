package fleet

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"math"

	clientv3 "go.etcd.io/etcd/client/v3"

	"classifier/internal/control/refusal"
	"classifier/internal/control/state"
)

// Pieces are well under etcd's default limit of 1.5 MiB for a request, and shrink if its limit is lower.
const (
	maxPiece = 512 << 10
	minPiece = 1 << 10
)

// snapshot is the contents of a set at one sequence number.
type snapshot struct {
	Sequence uint64 `json:"sequence"`
	// ID is random, so that uploads which race do not mix their pieces.
	ID     string `json:"id"`
	Pieces int    `json:"pieces"`
	Bytes  int    `json:"bytes"`
	Digest string `json:"digest"`
}

func (m *Member) pieceKey(name string, s snapshot, piece int) string {
	return fmt.Sprintf("%s%s/%08x", m.piecesKey(name), s.ID, piece)
}

func (m *Member) download(ctx context.Context, name string, h setHead) ([]byte, error) {
	var records []byte
	for i := range h.Snapshot.Pieces {
		key := m.pieceKey(name, h.Snapshot, i)
		reply, err := m.txn(ctx, nil, clientv3.OpGet(key, clientv3.WithRev(h.read)))
		if err != nil {
			return nil, err
		}
		keys := found(reply, 0)
		if len(keys) == 0 || len(records)+len(keys[0].Value) > h.Snapshot.Bytes {
			return nil, damaged(key)
		}
		records = append(records, keys[0].Value...)
	}
	if h.Snapshot.Pieces > 0 && state.Digest(records) != h.Snapshot.Digest {
		return nil, damaged(m.piecesKey(name) + h.Snapshot.ID)
	}
	return records, nil
}

func (m *Member) upload(ctx context.Context, name string, records []byte) (snapshot, error) {
	s := snapshot{ID: rand.Text(), Bytes: len(records), Digest: state.Digest(records)}
	for size := maxPiece; len(records) > 0; {
		size = min(size, len(records))
		_, err := m.txn(ctx, nil, clientv3.OpPut(m.pieceKey(name, s, s.Pieces), string(records[:size])))
		switch {
		case tooLarge(err) && size > minPiece:
			size /= 2
		case err != nil:
			return s, err // the next snapshot's commit deletes the pieces
		default:
			records, s.Pieces = records[size:], s.Pieces+1
		}
	}
	return s, nil
}

// putSnapshot uploads a snapshot and commits it with the head that plan makes
// from the present one. Plan sets the position and the snapshot's sequence number.
func (m *Member) putSnapshot(ctx context.Context, name string, records []byte, plan func(h *setHead, unreadable error) error) (state.SetPosition, error) {
	s, err := m.upload(ctx, name, records)
	if err != nil {
		return state.SetPosition{}, err
	}
	all, own := m.piecesKey(name), m.piecesKey(name)+s.ID+"/"
	var intact []clientv3.Cmp
	if s.Pieces > 0 {
		// A commit deletes all other pieces at once, so if any of these went, the first did.
		intact = append(intact, clientv3.Compare(clientv3.Version(m.pieceKey(name, s, 0)), ">", 0))
	}
	const tries = 50
	for range tries {
		h, err := m.head(ctx, name)
		if err != nil && !errors.Is(err, state.ErrUnreadable) {
			return state.SetPosition{}, err
		}
		if plan(&h, err) != nil {
			break
		}
		s.Sequence = h.Snapshot.Sequence
		h.Snapshot, h.ChangeBytes = s, 0
		lastChange := s.Sequence
		if s.Sequence == h.Sequence {
			lastChange = math.MaxUint64 - 1 // with any that a damaged head has left behind
		}
		err = m.swapHead(ctx, name, h, intact,
			clientv3.OpDelete(all, clientv3.WithRange(own)),
			clientv3.OpDelete(clientv3.GetPrefixRangeEnd(own), clientv3.WithRange(clientv3.GetPrefixRangeEnd(all))),
			clientv3.OpDelete(m.changeKey(name, 0), clientv3.WithRange(m.changeKey(name, lastChange+1))))
		if !refusal.Is(err, refusal.Stale) {
			return h.SetPosition, err
		}
		if reply, err := m.txn(ctx, intact); err != nil || !reply.Succeeded {
			break
		}
	}
	_, _ = m.txn(ctx, nil, clientv3.OpDelete(own, clientv3.WithPrefix())) // failing that, the next commit does
	return state.SetPosition{}, errOvertaken
}

func startAfresh(h *setHead) {
	h.SetPosition = h.next()
	h.Snapshot.Sequence = h.Sequence
}

// ReplaceSet gives a set new contents. Of two replacements that race, the later stays.
func (m *Member) ReplaceSet(ctx context.Context, name string, records []byte) (at state.SetPosition, err error) {
	const tries = 3
	for range tries {
		at, err = m.putSnapshot(ctx, name, records, func(h *setHead, _ error) error {
			startAfresh(h)
			return nil
		})
		if !refusal.Is(err, refusal.Stale) {
			break
		}
	}
	return at, err
}

// CreateSet gives the fleet a set that it lacks. It is Stale if another node was first.
func (m *Member) CreateSet(ctx context.Context, name string, records []byte) (state.SetPosition, error) {
	return m.putSnapshot(ctx, name, records, func(h *setHead, _ error) error {
		if h.modified != 0 {
			return errOvertaken
		}
		startAfresh(h)
		return nil
	})
}

// CompactSet puts a snapshot in the place of the changes up to a position. The
// set's position stays, so nodes that are in step fetch nothing.
func (m *Member) CompactSet(ctx context.Context, name string, at state.SetPosition, records []byte) error {
	_, err := m.putSnapshot(ctx, name, records, func(h *setHead, unreadable error) error {
		if follows, err := m.follows(ctx, name, *h, at); unreadable != nil || err != nil || !follows || h.modified == 0 {
			return errOvertaken
		}
		h.Snapshot.Sequence = at.Sequence
		return nil
	})
	return err
}
