package dataplane

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"time"

	"classifier/dataplane/flow"
	"classifier/dataplane/internal/snapshot"
	"classifier/internal/app"
)

// JournalEvery is how often each engine's Changes must be written, for a flow to be in the
// journal within 10 s of its first packet.
const JournalEvery = 2500 * time.Millisecond

// SaveFlows writes the live flows of engines that have stopped.
func SaveFlows(w io.Writer, engines []*Engine) (flows int, err error) {
	out := snapshot.NewWriter(w, snapshot.Header{Secret: engines[0].opts.Shared.Secret, Stopped: true, AppVersion: app.FlowVersion})
	var r savedRecord
	// An engine's clock is behind the others' if it stopped first.
	now := engines[0].milliseconds()
	for _, e := range engines {
		now = min(now, e.milliseconds())
	}
	for _, e := range engines {
		e.Flows(func(s *StoredFlow) {
			out.Add(r.from(s, e.policy, false), now)
			flows++
		})
	}
	if out.Pending() {
		_ = out.Flush(now) // the next returns its error
	}
	if err := out.Flush(now); err != nil {
		return 0, err
	}
	return flows, nil
}

// Journal writes a flow file that grows while the engines run. RestoreFlows reads it.
type Journal struct {
	out    *snapshot.Writer
	record savedRecord
}

// NewJournal begins a journal for this engine and those that have the same Shared. Any goroutine may call it.
func (e *Engine) NewJournal(w io.Writer) *Journal {
	return &Journal{out: snapshot.NewWriter(w, snapshot.Header{Secret: e.opts.Shared.Secret, AppVersion: app.FlowVersion})}
}

// Add adds a page's changes, at a time in Unix nanoseconds.
func (j *Journal) Add(c *Changes, p *Policy, now int64) {
	for i := range c.list {
		if next := &c.list[i]; !next.copied {
			j.add(next, p, now)
		}
	}
}

// Copy is Add for a journal that is being written anew. It adds the flows that were copied too, and
// leaves out the changes of entries that a later scan will copy.
func (j *Journal) Copy(c *Changes, p *Policy, now int64) {
	for i := range c.list {
		if next := &c.list[i]; next.Ref < c.copyTo {
			j.add(next, p, now)
		}
	}
}

func (j *Journal) add(c *change, p *Policy, now int64) {
	if c.ended {
		j.record.Profile = nil
	} else {
		j.record.from(&c.StoredFlow, p, c.active)
	}
	j.record.Slot = uint64(c.Lcore)<<32 | uint64(c.Ref)
	j.out.Add(&j.record.Flow, now/int64(time.Millisecond))
}

// Flush writes what was added, notes that the active flows were alive at this time, and returns
// the first error that the journal has met.
func (j *Journal) Flush(now int64) error { return j.out.Flush(now / int64(time.Millisecond)) }

// Restored says what became of the flows in a file.
type Restored struct {
	Live, Expired, NoRoom int
}

// flowFile is a file of any version that has been opened.
type flowFile struct {
	secret [32]byte
	flows  func(visit func(*StoredFlow)) error
	damage error
}

var errUnknownFlow = errors.New("it holds a flow of no known sort")

// RestoreFlows gives each flow of a file to the engine that owns it, before the engines run.
// Their timers have run on meanwhile. Of a damaged file it restores the part before the damage,
// and returns an error as well. A damaged file of version 1 restores nothing.
func RestoreFlows(file *io.SectionReader, engines []*Engine, now int64) (done Restored, err error) {
	f, err := openFlowFile(file, engines[0].policy, now/int64(time.Millisecond))
	if err != nil {
		return done, err
	}
	engines[0].opts.Shared.Secret = f.secret
	for _, e := range engines {
		e.Process(nil, now)
	}
	// Confirmed flows come first, in case there is not room for all.
	unconfirmed := false
	err = f.flows(func(s *StoredFlow) {
		if s.flags&flow.Confirmed != 0 {
			restoreFlow(s, engines, &done)
		} else {
			unconfirmed = true
		}
	})
	if unconfirmed {
		err = f.flows(func(s *StoredFlow) {
			if s.flags&flow.Confirmed == 0 {
				restoreFlow(s, engines, &done)
			}
		})
	}
	return done, cmp.Or(err, f.damage)
}

func openFlowFile(file *io.SectionReader, policy *Policy, now int64) (*flowFile, error) {
	var start [len(snapshot.Magic) + 4]byte
	if _, err := file.ReadAt(start[:], 0); err != nil || string(start[:len(snapshot.Magic)]) != snapshot.Magic {
		return nil, errors.New("it is not a flow file")
	}
	switch version := be.Uint32(start[len(snapshot.Magic):]); version {
	case 1:
		return openVersion1(file, policy)
	case snapshot.Version:
		return openVersion2(file, policy, now)
	default:
		return nil, fmt.Errorf("it has format version %d, and this release reads versions 1 and %d", version, snapshot.Version)
	}
}
