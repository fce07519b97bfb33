package dataplane

import (
	"classifier/dataplane/flow"
	"classifier/wire"
)

// declarations keeps the latest declarations of some tubes for the flow list.
// Tubes share the slots, and a newer one takes a slot over.
type declarations [1024]declarationSlot

type declarationSlot struct {
	tube    flow.Key
	started int64
	// One map from the path, and one from the application.
	sizes [2]int
	maps  [2][512]byte
}

func (d *declarations) slot(ref flow.Ref) *declarationSlot { return &d[int(ref)%len(d)] }

func (d *declarations) keep(e *Engine, p *packet) {
	if p.flow.Ref == flow.None {
		return
	}
	s, started := d.slot(p.flow.Ref), e.table.Cold(p.flow.Ref).Started
	if s.tube != p.flow.Key || s.started != started {
		s.tube, s.started, s.sizes = p.flow.Key, started, [2]int{}
	}
	from := 1
	if p.id.FromPath() {
		from = 0
	}
	if keys := wire.SPUD(p.payload).AppendKeys(s.maps[from][:0]); len(keys) > 0 {
		s.sizes[from] = len(keys)
	}
}

// of returns what is kept for a flow, or nil.
func (d *declarations) of(e *Engine, ref flow.Ref) *declarationSlot {
	if s := d.slot(ref); e.table.Entry(ref).Is(&s.tube) && s.started == e.table.Cold(ref).Started {
		return s
	}
	return nil
}
