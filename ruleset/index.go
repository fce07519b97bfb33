package ruleset

import (
	"math/bits"

	"classifier/internal/app"
	"classifier/ruleset/internal/names"
)

// index finds the first of many rules that matches a packet.
//
// Each rule is in one of a few tables. A table hashes some leading bits of one
// field, such as the source's /24, to a bucket of the rules that those bits allow.
// It then sifts the bucket 64 rules at a time: a few bits of some other fields each
// pick a bitmap of the rules that allow them, and only rules that are in all those
// bitmaps are tested. That is the bit-vector scheme of Lakshman and Stiliadis
// (SIGCOMM 1998), made coarse so that it stays small. Rules that no hash can part,
// such as wide ranges that overlap, share a table with a single bucket.
//
// A look-up so makes few branches that depend on the packet, and few loads that
// wait for one another.
type index struct {
	tables  []table // in the order of their first rules
	entries []entry
	extras  []extra
	// firstByKind is the first rule that a table might hide from a packet because of
	// its kind. It is NoRule if no table reads the kind.
	firstByKind uint16
}

// extra is a word of the key that only some indexes need: a dimension, or with
// isPayload the eight bytes at an offset.
type extra struct {
	dim       dimension
	isPayload bool
	offset    int
}

// slice is some bits of a key.
type slice struct {
	word, shift uint8
	mask        uint64
}

func (s slice) of(k *key) uint64 { return k[s.word%keyWords] >> (s.shift % 64) & s.mask }

// sieves is the number of bitmaps that sift a bucket.
const sieves = 5

// sieve has a bitmap over a table's members for each value of a slice.
type sieve struct {
	slice
	rows uint64 // where its first bitmap is in table.rows
}

type table struct {
	first uint16 // rule
	// byName is the field whose names pick the buckets. If it is nil, the slice by does.
	byName    *field
	by        slice
	hashShift uint8
	sieves    [sieves]sieve
	words     uint64 // in a bitmap

	buckets []bucket
	members []uint16 // indexes in index.entries, rising within each bucket
	rows    []uint64
}

// bucket is a run of a table's members. One of 64 or fewer lies within one word.
type bucket struct {
	start, end uint32
}

func (t *table) bucketOf(cell uint64) uint64 {
	return cell * 0x9e3779b97f4a7c15 >> 1 >> (t.hashShift % 64)
}

// search is one look-up in progress.
type search struct {
	key   key
	fixed variance
	// best is the first rule that has matched so far, or else the limit.
	best uint16
	// byKind is the first rule so far that a packet of another kind could take
	// differently.
	byKind uint16
}

func (x *index) startsBefore(rule uint16) bool { return len(x.tables) > 0 && x.tables[0].first < rule }

// find returns the first rule before limit whose condition holds, or else limit.
// With perKind it also reports whether the result is known to be the same for every
// kind of packet.
func (x *index) find(f *Facts, p *Packet, fixed variance, limit uint16) (rule uint16, anyKind bool) {
	if !x.startsBefore(limit) {
		return limit, true
	}
	var s search
	s.fixed, s.best, s.byKind = fixed, limit, x.firstByKind
	x.setKey(&s.key, f, p)
	for i := range x.tables {
		t := &x.tables[i]
		if t.first >= s.best {
			break
		}
		if t.byName != nil {
			x.searchNames(&s, t, f, p)
		} else {
			x.searchBucket(&s, t, t.by.of(&s.key), f, p)
		}
	}
	return s.best, s.byKind > s.best
}

func (x *index) setKey(k *key, f *Facts, p *Packet) {
	k.set(f)
	for i, e := range x.extras {
		if e.isPayload {
			k[(firstExtra+i)%keyWords] = wordAt(p.Payload, e.offset)
		} else {
			k[(firstExtra+i)%keyWords] = f.value(e.dim)
		}
	}
}

func (x *index) searchNames(s *search, t *table, f *Facts, p *Packet) {
	var q app.Question
	var name []byte
	switch {
	case t.byName.syntax == asServerName && p.Hello != nil:
		name = p.Hello.ServerName()
	case t.byName.syntax == asDNSName && readQuestion(f, p, &q):
		name = q.Name[:q.Size]
	default:
		return
	}
	for i := 0; i == 0 || i < len(name); i = names.NextSuffix(name, i) {
		x.searchBucket(s, t, names.Hash(name[i:]), f, p)
	}
}

// row returns the part of a sieve's bitmap for a key, from one word to another.
func (t *table) row(n int, k *key, from, to uint64) []uint64 {
	at := t.sieves[n].rows + t.sieves[n].of(k)*t.words
	return t.rows[at+from : at+to]
}

func (x *index) searchBucket(s *search, t *table, cell uint64, f *Facts, p *Packet) {
	b, k := t.buckets[t.bucketOf(cell)], &s.key
	from, to := uint64(b.start/64), uint64(b.end+63)/64
	r0 := t.row(0, k, from, to)
	r1, r2 := t.row(1, k, from, to)[:len(r0)], t.row(2, k, from, to)[:len(r0)]
	r3, r4 := t.row(3, k, from, to)[:len(r0)], t.row(4, k, from, to)[:len(r0)]
	// A longer bucket starts on a word, and has nothing after it in its last.
	inBucket := (uint64(1)<<(b.end-b.start) - 1) << (b.start % 64)
	for w := range r0 {
		m := inBucket & r0[w] & r1[w] & r2[w] & r3[w] & r4[w]
		if m != 0 && x.searchMembers(s, t.members[(from+uint64(w))*64:], m, f, p) {
			return
		}
	}
}

// searchMembers tests the members whose bits are set. It reports whether the later
// ones of the bucket need no test.
func (x *index) searchMembers(s *search, members []uint16, m uint64, f *Facts, p *Packet) bool {
	for ; m != 0; m &= m - 1 {
		e := &x.entries[members[bits.TrailingZeros64(m)]]
		if e.rule >= s.best {
			return true
		}
		if !e.boxHas(&s.key) {
			continue
		}
		matches := e.hasClass(f) && e.meets(f, p, s.fixed)
		if e.testsKind && s.fixed == perKind && e.rule < s.byKind && (matches || e.meets(f, p, perFlow)) {
			s.byKind = e.rule
		}
		if matches {
			s.best = e.rule
			return true
		}
	}
	return false
}
