package ruleset

import "math"

var allAddresses = spans{
	numbers(0, math.MaxUint32),
	{point{v6: true}, point{math.MaxUint64, math.MaxUint64, true}},
}

// region is a set of packets: those with, in each dimension, a value in its set.
type region [dimensions]spans

// everything is the region of all IP packets, and variances says how each
// dimension varies. Both come from the table of fields.
var everything, variances = func() (all region, varies [dimensions]variance) {
	for i := range fields {
		if f := &fields[i]; f.isDimension() {
			all[f.dim], varies[f.dim] = f.domain(), f.varies
		}
	}
	return all, varies
}()

func (r *region) narrow(d dimension, to spans) {
	// The first two cases are the usual ones, and copy no list.
	switch {
	case r[d].within(to):
	case to.within(r[d]):
		r[d] = to
	default:
		r[d], _ = r[d].split(to)
	}
}

// tests reports whether the region leaves out any value of a dimension.
func (r *region) tests(d dimension) bool { return !everything[d].within(r[d]) }

// hasFamily reports whether it has packets of an address family.
func (r *region) hasFamily(v6 bool) bool {
	for _, s := range r {
		if len(s) == 0 {
			return false
		}
	}
	return len(r[dimSrc].family(v6)) > 0 && len(r[dimDst].family(v6)) > 0
}

func (r *region) empty() bool { return !r.hasFamily(false) && !r.hasFamily(true) }
