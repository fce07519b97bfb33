package ruleset

import "math"

// key is a packet as an index reads it. The first two words hold the fields that
// most rules test, with a spare bit above each, so that two subtractions test all
// the ranges in a word: a borrow clears the spare bit of a field that is out of
// range, and goes no further. IPv6 addresses follow, and then the index's extras.
type key [keyWords]uint64

const (
	keyWords = 16 // a power of two, so that a mask stands in for a bounds check

	wordSrc6, wordDst6, firstExtra = 2, 4, 6

	// Where each field starts in its word. The IPv4 addresses are at 0.
	atPort, atVLAN              = 33, 50
	atZone, atState, atHasPorts = 50, 52, 55

	spare0 = 1<<32 | 1<<49 | 1<<51 | 1<<54 | 1<<56
	spare1 = 1<<32 | 1<<49 | 1<<63
)

func pack(src, dst, srcPort, dstPort, hasPorts, vlan, zone, state uint64) (uint64, uint64) {
	return src | srcPort<<atPort | zone<<atZone | state<<atState | hasPorts<<atHasPorts, dst | dstPort<<atPort | vlan<<atVLAN
}

func (k *key) set(f *Facts) {
	k[0], k[1] = pack(uint64(uint32(f.Src[1])), uint64(uint32(f.Dst[1])), uint64(f.SrcPort), uint64(f.DstPort),
		bit(f.HasPorts), f.vlan(), uint64(f.From&1), f.state())
	k[wordSrc6], k[wordSrc6+1], k[wordDst6], k[wordDst6+1] = f.Src[0], f.Src[1], f.Dst[0], f.Dst[1]
}

// entry is a rule in an index. A packet matches if it is in the box, has one of the
// classes and meets the condition. For most rules there is no condition, and one
// cache line settles it.
type entry struct {
	// The box is a range for each packed field. The high words have their spare bits set.
	low0, high0, low1, high1 uint64
	// classes has a bit for each class. The last bit stands for all from there on.
	classes   uint32
	rule      uint16
	testsKind bool
	// condition is nil if it has nothing to test.
	condition *condition
	_         [16]byte
}

const lastClassBit = 31

func (e *entry) boxHas(k *key) bool {
	return spare0&^((k[0]|spare0-e.low0)&(e.high0-k[0]))|spare1&^((k[1]|spare1-e.low1)&(e.high1-k[1])) == 0
}

func (e *entry) hasClass(f *Facts) bool { return e.classes>>min(f.Class, lastClassBit)&1 != 0 }

func (e *entry) meets(f *Facts, p *Packet, fixed variance) bool {
	return e.condition == nil || e.condition.holds(f, p, fixed)
}

// newEntry compiles a rule for one address family, of which it has packets. The
// known dimensions need no test.
func newEntry(rule *Rule, number uint16, v6 bool, known dimensionSet) entry {
	r := &rule.match.region
	var low, high [dimensions]uint64
	for _, d := range []dimension{dimSrc, dimDst, dimSrcPort, dimDstPort, dimVLAN, dimZone, dimState} {
		set := r[d]
		if d == dimSrc || d == dimDst {
			if set = set.family(v6); v6 {
				high[d] = math.MaxUint32
				known |= dimensionSet(bit(allAddresses.family(true).within(set))) << d
				continue
			}
		}
		low[d], high[d] = set[0].first.low, set[len(set)-1].last.low
		known |= dimensionSet(bit(len(set) == 1)) << d
	}
	needsPorts := bit(high[dimSrcPort] < noPort || high[dimDstPort] < noPort)
	e := entry{rule: number, testsKind: rule.testsKind()}
	e.low0, e.low1 = pack(low[dimSrc], low[dimDst], low[dimSrcPort], low[dimDstPort], needsPorts, low[dimVLAN], low[dimZone], low[dimState])
	e.high0, e.high1 = pack(high[dimSrc], high[dimDst], min(high[dimSrcPort], noPort-1), min(high[dimDstPort], noPort-1), 1,
		high[dimVLAN], high[dimZone], high[dimState])
	e.high0 |= spare0
	e.high1 |= spare1

	classes := r[dimClass]
	for class := range uint64(lastClassBit) {
		e.classes |= uint32(bit(classes.hasNumber(class))) << class
	}
	if classes[len(classes)-1].last.low >= lastClassBit {
		e.classes |= 1 << lastClassBit
	} else {
		known |= setOf(dimClass)
	}
	if c := newCondition(rule, known); !c.isTrue() {
		e.condition = &c
	}
	return e
}
