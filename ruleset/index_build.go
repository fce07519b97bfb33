package ruleset

import (
	"cmp"
	"math/bits"
	"math/rand/v2"
	"slices"

	"classifier/ruleset/internal/names"
)

const (
	// maxTables bounds the tables that are hashed by a number, and those that are not.
	maxTables = 8
	// maxCells is how many buckets one interval of a rule may be copied to. With
	// intervalBudget and nameBudget it keeps memory linear in the rules.
	maxCells   = 8
	nameBudget = 1 << 19
	// fewRules are not worth a table of their own.
	fewRules = 8
	// sampleIntervals bounds the work of weighing one way to hash.
	sampleIntervals = 1 << 12

	// Costs are in tests of an entry. A visit to a table has tableCost. One whose own
	// cost is goodEnough cannot gain from being split.
	tableCost, goodEnough, highCost = 2, 2, 40
)

type builder struct {
	index
	rules  []*Rule // of the entries
	axes   []*axis
	random *rand.Rand
}

// hashing is a way to put entries in buckets: by an axis without its lowest bits.
type hashing struct {
	axis  *axis
	shift int
}

// placement is an entry in the bucket of a cell.
type placement struct {
	cell  uint64
	entry uint16
}

// buildIndex indexes entries, which are in the order of their rules, by the fields
// that change no more often than fixed.
func (s *Set) buildIndex(entries []entry, v6 bool, fixed variance, byNames bool) index {
	if len(entries) == 0 {
		return index{}
	}
	// The seed is fixed, so that a ruleset is as fast each time that it is loaded.
	b := builder{index: index{entries: entries, firstByKind: NoRule}, random: rand.New(rand.NewPCG(1, 1))}
	left := make([]uint16, len(entries))
	for i := range entries {
		b.rules, left[i] = append(b.rules, &s.Rules[entries[i].rule]), uint16(i)
	}
	b.axes = findAxes(b.rules, v6, fixed)
	for i := range fields {
		if f := &fields[i]; byNames && f.varies >= fixed && (f.syntax == asServerName || f.syntax == asDNSName) {
			left = b.addNameTable(f, left)
		}
	}
	for range maxTables {
		before := len(left)
		if left = b.addHashedTable(left); len(left) == before {
			break
		}
	}
	for unhashed := 1; len(left) > 0; unhashed++ {
		left = b.addUnhashedTable(left, unhashed == maxTables)
	}
	slices.SortFunc(b.tables, func(a, b table) int { return cmp.Compare(a.first, b.first) })
	return b.index
}

func inOneBucket(entries []uint16) []placement {
	placed := make([]placement, len(entries))
	for n, i := range entries {
		placed[n].entry = i
	}
	return placed
}

// addNameTable puts the entries that have a field of names in a table, if they are
// many, and returns the others.
func (b *builder) addNameTable(f *field, entries []uint16) (left []uint16) {
	var named []uint16
	for _, i := range entries {
		if c := b.rules[i].match.content(f.syntax); c != nil && !c.anyName {
			named = append(named, i)
		} else {
			left = append(left, i)
		}
	}
	// The longest lists are left out if need be. Each is a hash table already.
	list := func(i uint16) *names.List { return b.rules[i].match.content(f.syntax).names }
	slices.SortStableFunc(named, func(i, j uint16) int { return list(i).Len() - list(j).Len() })
	var placed []placement
	taken := 0
	for ; taken < len(named) && len(placed)+list(named[taken]).Len() <= nameBudget && len(named) > fewRules; taken++ {
		for key := range list(named[taken]).Keys {
			placed = append(placed, placement{names.Hash(key), named[taken]})
		}
	}
	if taken <= fewRules {
		return entries
	}
	p := b.plan(hashing{}, placed)
	p.byName = f
	b.addTable(p)
	left = append(left, named[taken:]...)
	slices.Sort(left)
	return left
}

// addHashedTable puts some of the entries in a table that is hashed by a number, if
// that makes a look-up cheaper, and returns the others.
func (b *builder) addHashedTable(entries []uint16) (left []uint16) {
	unhashed := b.unhashedCost(entries)
	if unhashed <= tableCost+goodEnough {
		return entries
	}
	h, ok := b.chooseHashing(entries)
	if !ok {
		return entries
	}
	var placed []placement
	for _, i := range entries {
		before := len(placed)
		if placed = h.appendPlacements(placed, i); len(placed) == before {
			left = append(left, i)
		}
	}
	p := b.plan(h, placed)
	// Where the cost is high, it may take several tables to bring it down.
	if unhashed <= highCost && tableCost+p.cost+b.unhashedCost(left) >= unhashed {
		return entries
	}
	b.addTable(p)
	return left
}

func (b *builder) unhashedCost(entries []uint16) float64 {
	if len(entries) == 0 {
		return 0
	}
	return tableCost + b.plan(hashing{}, inOneBucket(entries)).cost
}

// addUnhashedTable puts entries in a table with one bucket. Unless it is the last,
// it returns those that its sieves would not tell apart, if they are many.
func (b *builder) addUnhashedTable(entries []uint16, last bool) (left []uint16) {
	p := b.plan(hashing{}, inOneBucket(entries))
	if !last && p.cost > goodEnough {
		var sifted []uint16
		for _, i := range entries {
			if slices.ContainsFunc(p.cuts, func(c cut) bool { return len(c.axis.of(int(i))) > 0 }) {
				sifted = append(sifted, i)
			} else {
				left = append(left, i)
			}
		}
		if len(sifted) == 0 || len(left) <= fewRules {
			left = nil
		} else {
			p = b.plan(hashing{}, inOneBucket(sifted))
		}
	}
	b.addTable(p)
	return left
}

// appendPlacements appends the cells of an entry, or none if it is too wide for them.
func (h hashing) appendPlacements(placed []placement, entry uint16) []placement {
	before := len(placed)
	for _, x := range h.axis.of(int(entry)) {
		first, last := x.low>>h.shift, x.high>>h.shift
		if last-first >= maxCells {
			return placed[:before]
		}
		for n := range last - first + 1 {
			if p := (placement{first + n, entry}); len(placed) == before || placed[len(placed)-1] != p {
				placed = append(placed, p)
			}
		}
	}
	return placed
}

// chooseHashing looks for the hashing that takes the most entries into the smallest
// buckets with the fewest copies.
func (b *builder) chooseHashing(entries []uint16) (best hashing, ok bool) {
	bestScore := 0.0
	var placed []placement
	sizes := map[uint64]int{}
	for _, a := range b.axes {
		if !b.canUse(a) {
			continue
		}
		sample := b.sample(a, entries)
		scale := float64(len(entries)) / float64(len(sample))
		for shift := 0; shift < a.bits; shift += 2 {
			h := hashing{a, shift}
			clear(sizes)
			taken, intervals, copies, neighbours := 0, 0, 0, 0
			for _, i := range sample {
				placed = h.appendPlacements(placed[:0], i)
				if len(placed) > 0 {
					taken, intervals, copies = taken+1, intervals+len(a.of(int(i))), copies+len(placed)
				}
				for _, p := range placed {
					neighbours += 2 * sizes[p.cell]
					sizes[p.cell]++
				}
			}
			// The load is the size of the bucket that a packet for one of the rules finds.
			count, load := scale*float64(taken), 1+scale*float64(neighbours)/float64(max(copies, 1))
			if count <= fewRules || load > count/3 {
				continue
			}
			score := count / (1 + load/64) / (1 + float64(copies)/float64(intervals)/16)
			if a.varies == perKind {
				score /= 2 // it costs flows their Decision.AnyKind
			}
			if score > bestScore {
				best, bestScore, ok = h, score, true
			}
		}
	}
	return best, ok
}

// sample returns all the entries, or some at random if they have many intervals.
func (b *builder) sample(a *axis, entries []uint16) []uint16 {
	total := 0
	for _, i := range entries {
		total += len(a.of(int(i)))
	}
	if total <= sampleIntervals {
		return entries
	}
	sample := slices.Clone(entries)
	b.random.Shuffle(len(sample), func(i, j int) { sample[i], sample[j] = sample[j], sample[i] })
	return sample[:min(len(sample), max(len(sample)*sampleIntervals/total, 2*fewRules))]
}

// canUse reports whether the key has a word for an axis, or has room for the words
// of one more table.
func (b *builder) canUse(a *axis) bool {
	return a.extra == nil || firstExtra+len(b.extras)+1+sieves <= keyWords
}

// slice returns some bits of an axis, which gets a word in the key if it has none.
func (b *builder) slice(t *table, a *axis, shift, width int) slice {
	if a.extra != nil {
		a.word = uint8(firstExtra + len(b.extras))
		b.extras, a.extra = append(b.extras, *a.extra), nil
	}
	if a.varies == perKind {
		b.firstByKind = min(b.firstByKind, t.first)
	}
	return slice{a.word, a.shift + uint8(shift), 1<<width - 1}
}

// plan is a table that has its buckets, and whose sieves are chosen but not filled.
type plan struct {
	table
	hashing hashing
	placed  []placement // by bucket and then by entry
	cuts    []cut
	// cost is an estimate of a look-up's wasted work, in tests of an entry.
	cost float64
}

func (b *builder) plan(h hashing, placed []placement) *plan {
	p := &plan{hashing: h, placed: placed}
	slices.SortFunc(placed, func(a, b placement) int { return cmp.Compare(a.cell, b.cell) })
	cells := 1
	for i := range placed[1:] {
		cells += int(bit(placed[i].cell != placed[i+1].cell))
	}
	hashBits := bits.Len(uint(cells-1) * 2)
	p.hashShift, p.buckets = uint8(63-hashBits), make([]bucket, 1<<hashBits)
	slices.SortFunc(placed, func(a, b placement) int {
		return cmp.Or(cmp.Compare(p.bucketOf(a.cell), p.bucketOf(b.cell)), cmp.Compare(a.entry, b.entry))
	})

	p.first = NoRule
	load := 0.0
	for rest := placed; len(rest) > 0; {
		n, size := p.bucketOf(rest[0].cell), 1
		for size < len(rest) && p.bucketOf(rest[size].cell) == n {
			size++
		}
		if len(p.members)%64+size > 64 {
			p.padMembers()
		}
		p.buckets[n].start = uint32(len(p.members))
		for _, x := range rest[:size] {
			p.members = append(p.members, x.entry)
		}
		p.buckets[n].end = uint32(len(p.members))
		if size > 64 {
			p.padMembers()
		}
		p.first = min(p.first, b.entries[rest[0].entry].rule)
		load += float64(size) * float64(size) / float64(len(placed))
		rest = rest[size:]
	}
	p.padMembers()
	p.words = uint64(len(p.members) / 64)
	b.chooseCuts(p, load)
	return p
}

// noMember pads a table's members. It is in no bitmap.
const noMember = 0xffff

func (t *table) padMembers() {
	for len(t.members)%64 != 0 {
		t.members = append(t.members, noMember)
	}
}

func (b *builder) addTable(p *plan) {
	t := &p.table
	if a := p.hashing.axis; a != nil {
		t.by = b.slice(t, a, p.hashing.shift, a.bits-p.hashing.shift)
	}
	// A sieve that is not needed reads the first bitmap, which has every member.
	size := t.words
	for n, c := range p.cuts {
		t.sieves[n] = sieve{b.slice(t, c.axis, c.shift, c.width), size}
		size += t.words << c.width
	}
	t.rows = make([]uint64, size)
	for at, i := range t.members {
		t.rows[at/64] |= bit(i != noMember) << (at % 64)
	}
	for n, c := range p.cuts {
		c.fill(t.rows[t.sieves[n].rows:][:t.words<<c.width], t.members)
	}
	b.tables = append(b.tables, *t)
}
