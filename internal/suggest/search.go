package suggest

import (
	"cmp"
	"context"
	"slices"
)

const (
	// The search uses no more of the attack's packets than this, since a flood is
	// repetitive. It uses all of the baseline, whose rare packets matter.
	attackPackets = 16_000

	maxConditions = 5
	// A rule may hit this share of the baseline, and all rules together twice that.
	maxCost = 0.0003

	// What the baseline lacks may be just a client that it did not see. It is a flood
	// if it comes from many hosts, or is far more than any one client sends.
	manyHosts = 30
)

// search finds one rule at a time, each for the packets that the others leave.
type search struct {
	names    *dictionary
	baseline []*packet
	attack   []*packet // without answers
	left     []*packet // those of the attack that no rule has matched yet
	a, b     *sample

	baselinePairs int
	busiestShare  float64 // of the baseline, that one pair of hosts has
	spent         int     // baseline packets that the rules so far hit

	wholeBaseline, inAttack, inBaseline *histogram
}

func newSearch(a, b *sample, names *dictionary) *search {
	s := &search{names: names, a: a, b: b, baseline: b.train}
	s.attack = thin(filter(a.train, func(p *packet) bool { return !p.answers }), attackPackets)
	s.left = s.attack
	s.baselinePairs = countPairs(s.baseline, len(s.baseline))
	_, busiest := commonest(s.baseline, func(p *packet) int32 { return p.hosts })
	s.busiestShare = float64(busiest) / float64(len(s.baseline))
	s.wholeBaseline, s.inAttack, s.inBaseline = newHistogram(names), newHistogram(names), newHistogram(names)
	s.wholeBaseline.count(s.baseline)
	return s
}

func (s *search) run(ctx context.Context) ([]rule, error) {
	var rules []rule
	for round := 0; round < MaxRules && len(s.left) >= s.fewestPackets(); round++ {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		r := s.best(s.firstConditions())
		if r == nil {
			r = s.best(s.markers())
		}
		if r == nil {
			r = s.bySource(rules)
		}
		if r == nil {
			break
		}
		rules, s.spent = s.add(rules, r), s.spent+s.cost(r)
		s.left = filter(s.left, func(p *packet) bool { return !r.matches(p) })
	}
	return s.withoutNeedless(rules), nil
}

// fewestPackets is the least that a rule must catch to be worth its line.
func (s *search) fewestPackets() int { return max(15, len(s.attack)/400, len(s.left)/50) }

// best grows a rule from each condition, and returns the one that best combines
// catching much with risking little, or nil if none will do.
func (s *search) best(first []*condition) (best rule) {
	bestScore := 0.0
	for _, c := range first {
		r := s.relax(s.grow(c))
		if !s.isFlood(filter(s.left, r.matches)) {
			continue
		}
		r = s.refine(r)
		caught := filter(s.left, r.matches)
		// Of two rules that are about as good, the shorter wins.
		score := float64(len(caught)) * trust(s.risk(r)) * (1 - 0.002*float64(len(r)))
		if slices.ContainsFunc(r, (*condition).isClientPort) && countPairs(caught, manyHosts) < manyHosts {
			score /= 100 // the attacker's next socket has another port
		}
		if score > bestScore && s.isFlood(caught) && s.affordable(r, len(caught)) {
			best, bestScore = r, score
		}
	}
	return best
}

// price is how many of the packets that are left may be normal for each baseline
// packet like them: it takes all of them to be normal.
func (s *search) price() float64 { return float64(len(s.left)) / float64(len(s.baseline)) }

func (s *search) firstConditions() (first []*condition) {
	// A low price finds the broad marks of a flood, and a high one the sharp marks.
	for _, caution := range []float64{1, 64} {
		options := s.options(nil, s.left, s.baseline, caution*s.price())
		slices.SortStableFunc(options, func(a, b option) int { return cmp.Compare(b.gain, a.gain) })
		for rank, o := range options {
			// The widest conditions may span two floods, so also try each that could name one.
			promising := rank < 3 || o.isMark() && (caution > 1 || o.field != fieldBytes) || o.field == fieldDstPort && o.isOneValue()
			if promising && o.gain >= float64(s.fewestPackets())/2 && !slices.ContainsFunc(first, s.sameAs(o.condition)) {
				first = append(first, o.condition)
			}
		}
	}
	// A flood may have no mark but its target, and lack what real traffic there has.
	for _, c := range s.traits(thin(s.left, 2000), 0.8) {
		if (c.field == fieldDstPort || c.field == fieldDst) && !slices.ContainsFunc(first, s.sameAs(c)) {
			first = append(first, c)
		}
	}
	return first
}

func (s *search) sameAs(c *condition) func(*condition) bool {
	return func(other *condition) bool { return other.unless == c.unless && other.yaml(s.names) == c.yaml(s.names) }
}

// grow adds conditions until the rule spares the baseline. It raises the price of
// a baseline packet by steps, so that conditions which lose none of the flood come
// before those which lose some.
func (s *search) grow(first *condition) rule {
	r := rule{first}
	caught, hit := filter(s.left, first.holds), filter(s.baseline, first.holds)
	for _, caution := range []float64{1, 8, 64, 512, 4096} {
		if caution > 64 && len(hit) <= s.budget() {
			break
		}
		price := caution * s.price()
		for steps := 0; len(hit) > 0 && len(r) < maxConditions && steps < maxConditions; steps++ {
			best := option{gain: float64(len(caught)) - price*float64(len(hit))}
			for _, o := range s.options(r, caught, hit, price) {
				if o.gain > best.gain && o.hit < len(hit) {
					best = o
				}
			}
			if best.condition == nil {
				break
			}
			r = r.with(best.condition)
			caught, hit = filter(caught, best.holds), filter(hit, best.holds)
		}
	}
	return r
}

// relax takes out the conditions that later ones have made needless, and that
// would only let a part of the flood through. The one that loses most goes first.
// A mark stays, since without it the rule would stretch over a second flood.
func (s *search) relax(r rule) rule {
	best, most := r, len(filter(s.left, r.matches))*101/100
	for _, c := range r {
		if next := r.without(c); !c.isMark() && len(next) > 0 && !next.onlyUnless() && s.cost(next) == s.cost(r) {
			if caught := len(filter(s.left, next.matches)); caught > most {
				best, most = next, caught
			}
		}
	}
	if len(best) < len(r) {
		return s.relax(best)
	}
	return r
}

func (s *search) budget() int { return int(maxCost * float64(len(s.baseline))) }

func (s *search) isFlood(caught []*packet) bool {
	if len(caught) < s.fewestPackets() {
		return false
	}
	pairs := countPairs(caught, manyHosts)
	return pairs == manyHosts || s.outweighsClients(len(caught), pairs) && len(caught) >= len(s.attack)/20
}

// outweighsClients reports whether so many of the attack's packets are far more
// than that number of the baseline's busiest clients would send.
func (s *search) outweighsClients(packets, clients int) bool {
	return float64(packets)/float64(len(s.attack)) >= min(0.5, 3*s.busiestShare*float64(clients))
}

func (s *search) affordable(r rule, caught int) bool {
	// A rule that catches little must cost less still. If it has no mark either, it
	// may be no more than a gap in the baseline, so it must also risk less.
	cost, share, maxRisk := s.cost(r), float64(caught)/float64(len(s.attack)), s.maxRisk()
	if !slices.ContainsFunc(r, (*condition).isMark) {
		maxRisk *= min(1, 2*share)
	}
	cheap := float64(cost)/float64(len(s.baseline)) <= share/200
	return cheap && cost <= s.budget() && s.spent+cost <= 2*s.budget() && s.risk(r) <= maxRisk
}

// add appends a rule, or joins it to one that differs only in a list of values.
func (s *search) add(rules []rule, r rule) []rule {
	for i, earlier := range rules {
		for _, c := range r {
			other := earlier.rival(c)
			if other != nil && other.field == c.field && !c.unless && c.field > fieldApp && c.field < valueFields &&
				len(other.spans)+len(c.spans) <= maxValues && earlier.without(other).yaml("", s.names) == r.without(c).yaml("", s.names) {
				rules[i] = r.with(&condition{field: c.field, spans: slices.Concat(other.spans, c.spans)})
				return rules
			}
		}
	}
	return append(rules, r)
}

// withoutNeedless drops the rules whose work later and wider ones do as well.
func (s *search) withoutNeedless(rules []rule) []rule {
	for i := 0; i < len(rules); i++ {
		others := slices.Delete(slices.Clone(rules), i, i+1)
		own := filter(s.attack, func(p *packet) bool { return rules[i].matches(p) && !anyMatches(others, p) })
		if len(own) <= len(s.attack)/2000 {
			rules = others
			i--
		}
	}
	return rules
}

func anyMatches(rules []rule, p *packet) bool {
	for _, r := range rules {
		if r.matches(p) {
			return true
		}
	}
	return false
}
