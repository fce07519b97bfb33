package addrset

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"
)

// Registry holds sets by name. The zero value is ready, and safe for concurrent use.
type Registry struct {
	mu      sync.Mutex
	sets    map[string]*Set
	watcher atomic.Pointer[func(Change)]
}

// Op is a kind of change.
type Op uint8

// The kinds of change. The end of a lifetime is not one, since the element tells it.
const (
	Added    Op = iota + 1 // by Add or Ban
	Removed                // Element.Banned says that the prefix was only a ban
	Replaced               // by Replace
)

// Change is one change to a set.
type Change struct {
	Set     string
	Op      Op
	Element Element // for Added and Removed
	// List is the set's new list, for Replaced. It may be read later, but then
	// also shows some later changes. Applying those again does no harm.
	List *List
}

// Get returns the set of that name, and creates it if need be. It always returns
// the same pointer for a name, until Delete.
func (r *Registry) Get(name string) *Set {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.sets[name] == nil {
		if r.sets == nil {
			r.sets = map[string]*Set{}
		}
		r.sets[name] = &Set{name: name, registry: r}
	}
	return r.sets[name]
}

// Lookup returns the set of that name, or nil.
func (r *Registry) Lookup(name string) *Set {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.sets[name]
}

// Delete forgets a set. Those who hold it can still use it.
func (r *Registry) Delete(name string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.sets, name)
}

// Names returns the sets' names in order.
func (r *Registry) Names() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Sorted(maps.Keys(r.sets))
}

// Expire runs [Set.Expire] on every set. Call it about once a second.
func (r *Registry) Expire(now int64) (removed int) {
	for _, name := range r.Names() {
		if s := r.Lookup(name); s != nil {
			removed += s.Expire(now)
		}
	}
	return removed
}

// Watch sets the one function that is told of every change, after it has taken
// effect. The function runs under the set's lock, so it sees a set's changes in
// order. It may read the set, but must not change it.
func (r *Registry) Watch(watcher func(Change)) { r.watcher.Store(&watcher) }

func (r *Registry) notify(c Change) {
	if r == nil {
		return
	}
	if watcher := r.watcher.Load(); watcher != nil && *watcher != nil {
		(*watcher)(c)
	}
}
