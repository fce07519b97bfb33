package lcore

import (
	"io"
	"time"

	"classifier/dataplane"
	"classifier/internal/nowait"
)

const (
	endedRing   = 1 << 15
	exportEvery = 10 * time.Millisecond
)

type endedFlow struct {
	dataplane.StoredFlow
	why dataplane.FlowEnd
}

// flowEnded hands a flow to the exporter. Once the ring is half full it asks
// the sweep to wait, which leaves room for flows that cannot.
func (l *lcore) flowEnded(s *dataplane.StoredFlow, why dataplane.FlowEnd) (keepGoing bool) {
	if !l.polling {
		l.app.exportFlow(s, why)
		return true
	}
	slot := l.ended.Next()
	if slot == nil {
		l.stats.flowRecordsLost++
		return false
	}
	nowait.Set(&slot.StoredFlow, s)
	slot.why = why
	l.ended.Publish()
	return l.ended.HasRoom(endedRing / 2)
}

// exportFlow runs on the control side, which has the engines before Start and after Stop.
//
//nowait:never
func (a *Appliance) exportFlow(s *dataplane.StoredFlow, why dataplane.FlowEnd) {
	f := a.policy.Load().Flow(s)
	a.export.Export(&f, why)
}

func (a *Appliance) exportEnded() {
	for _, l := range a.lcores {
		for range 2 { // the ring may wrap
			flows := l.ended.Peek(endedRing)
			for i := range flows {
				a.exportFlow(&flows[i].StoredFlow, flows[i].why)
				flows[i] = endedFlow{}
				l.ended.Release(1)
			}
		}
	}
	a.export.Flush()
}

func (a *Appliance) engines() (engines []*dataplane.Engine) {
	for _, l := range a.lcores {
		engines = append(engines, l.engine)
	}
	return engines
}

// RestoreFlows reads what SaveFlows wrote. Call it between Open and Start.
func (a *Appliance) RestoreFlows(file *io.SectionReader) (dataplane.Restored, error) {
	return dataplane.RestoreFlows(file, a.engines(), a.clock())
}

// SaveFlows writes the live flows. Call it between Stop and Close.
func (a *Appliance) SaveFlows(w io.Writer) (flows int, err error) {
	return dataplane.SaveFlows(w, a.engines())
}

// ExportRest exports the flows that died unswept and, unless they were saved,
// the live ones. Call it between Stop and Close.
func (a *Appliance) ExportRest(saved bool) {
	if a.export == nil {
		return
	}
	for _, e := range a.engines() {
		if e.EndDead(); !saved {
			e.Flows(func(s *dataplane.StoredFlow) { a.exportFlow(s, dataplane.EndStopped) })
		}
	}
}
