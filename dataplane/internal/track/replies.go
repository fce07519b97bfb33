package track

import (
	"sync/atomic"

	"classifier/dataplane/flow"
	"classifier/internal/nowait"
)

// Replies holds the questions that may be answered from another port or host. Such an
// answer has another 5-tuple, and so comes to another lcore: all lcores share one
// Replies. Its size is fixed. When a bucket is full, the question that would expire
// first makes room.
type Replies struct {
	seed    flow.Seed
	buckets [][4]question
}

type question struct {
	key atomic.Uint64 // a keyed hash of the Asker, or 0
	// value is the deadline in Unix milliseconds, above the port that the question left by.
	value atomic.Uint64
}

// slack is added to a deadline, so that a busy asker writes the shared line only twice a second.
const slack = 500

// Asker is who asked, and who may answer.
type Asker struct {
	Address Address
	Port    uint16
	V6      bool
	AnyHost bool
	Asked   Address // zero with AnyHost
	Scope   Scope   // zero without strict_flows
}

// NewReplies makes room for as many questions as there can be flows.
func NewReplies(maxFlows int) *Replies {
	r := &Replies{seed: flow.NewSeed(), buckets: make([][4]question, max(maxFlows/4, 1024))}
	nowait.Prefault(r.buckets)
	return r
}

func (r *Replies) bucket(a *Asker) (*[4]question, uint64) {
	port := uint32(a.Port)
	if a.AnyHost {
		port |= 1 << 16
	}
	if a.V6 {
		port |= 1 << 17
	}
	hash := r.seed.Hash(r.seed.HashTuple(a.Address[0], port), a.Address[1], 0)
	hash = r.seed.Hash(r.seed.HashTuple(hash, uint32(a.Scope)), a.Asked[0], 0)
	hash = r.seed.Hash(hash, a.Asked[1], 0)
	return &r.buckets[hash>>32*uint64(len(r.buckets))>>32], hash | 1
}

// Expect notes a question that left by a port, and may be answered until a deadline.
func (r *Replies) Expect(a *Asker, out uint8, deadline int64) {
	bucket, key := r.bucket(a)
	slot := &bucket[0]
	for i := range bucket {
		q := &bucket[i]
		if q.key.Load() == key {
			if int64(q.value.Load()>>8) < deadline {
				q.value.Store(uint64(deadline+slack)<<8 | uint64(out))
			}
			return
		}
		if q.value.Load() < slot.value.Load() {
			slot = q
		}
	}
	// The old key goes first, so that it never stands beside the new deadline.
	slot.key.Store(0)
	slot.value.Store(uint64(deadline+slack)<<8 | uint64(out))
	slot.key.Store(key)
}

// Expected reports whether an answer is due, and the port that the question left by.
func (r *Replies) Expected(a *Asker, now int64) (out uint8, ok bool) {
	bucket, key := r.bucket(a)
	for i := range bucket {
		q := &bucket[i]
		if q.key.Load() != key {
			continue
		}
		if value := q.value.Load(); int64(value>>8) > now && q.key.Load() == key {
			return uint8(value), true
		}
	}
	return NoPort, false
}
