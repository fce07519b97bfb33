package lcore

import (
	"context"
	"fmt"
	"slices"

	"classifier/dataplane/flow"
	"classifier/internal/config"
)

// share is an lcore's part of max_flows.
func share(cfg *config.Config, lcore int) int {
	n := len(cfg.Lcores)
	return max(1, (cfg.MaxFlows+n-1-lcore)/n)
}

// capacity is how many flows an lcore's table holds: its share, and what it may borrow from
// the others. The fewer the flows, the less evenly they fall, so a small table has more to spare.
func capacity(cfg *config.Config, lcore int) int {
	own := share(cfg, lcore)
	return max(own, min(own+max(own/4, 1<<15), cfg.MaxFlows))
}

func bytesOfTables(cfg *config.Config, size func(*config.Config, int) int) (total uint64) {
	for i := range cfg.Lcores {
		total += flow.Size(size(cfg, i))
	}
	return total
}

func tableBytes(cfg *config.Config) uint64 { return bytesOfTables(cfg, capacity) }

// leastTableBytes is for tables that have no room to borrow.
func leastTableBytes(cfg *config.Config) uint64 { return bytesOfTables(cfg, share) }

// sizeTables does without room to borrow, where the tables would otherwise not be in hugepages.
func (a *Appliance) sizeTables() {
	a.tableSize = capacity
	free, packets := freeHugepages(), a.need.packetBytes()
	if all := packets + tableBytes(a.cfg); a.hugepages && free < all && free >= packets+leastTableBytes(a.cfg) {
		a.tableSize = share
		a.log.Info("the lcores cannot borrow room for flows from each other, so that the tables fit the free hugepages", "cure", reserveCommand(all))
	}
}

// fullness follows how full a table is. An episode begins at 90% and ends below 75%.
type fullness struct{ nearlyFull bool }

// changed reports whether an episode has just begun or ended.
func (f *fullness) changed(flows, limit int) bool {
	was := f.nearlyFull
	f.nearlyFull = flows*10 >= limit*9 || was && flows*4 >= limit*3
	return f.nearlyFull != was
}

// tableWatcher returns a function that warns, once in each episode, of a table that is nearly full.
func (a *Appliance) tableWatcher(ctx context.Context) func() {
	var state fullness
	counts := make([]int, len(a.lcores))
	return func() {
		ctx, cancel := context.WithTimeout(ctx, stallAfter)
		defer cancel()
		if a.tell(ctx, func(l *lcore) { counts[l.id] = l.engine.FlowCount() }) != nil {
			return
		}
		flows, limit := 0, a.cfg.MaxFlows
		for _, n := range counts {
			flows += n
		}
		// One lcore's table may be fuller than the whole.
		what, cure := "the flow table", "raise max_flows, or give the rules for short exchanges such as DNS a `timeout` of a few seconds"
		busiest := slices.Index(counts, slices.Max(counts))
		if own := a.tableSize(a.cfg, busiest); flows*10 < limit*9 && counts[busiest]*limit > flows*own {
			what, flows, limit = fmt.Sprintf("the flow table of lcore %d", busiest), counts[busiest], own
		}
		switch {
		case !state.changed(flows, limit):
		case state.nearlyFull:
			a.log.Warn(what+" is nearly full", "flows", flows, "limit", limit, "cure", cure)
		default:
			a.log.Info("the flow table has room again", "flows", flows, "limit", limit)
		}
	}
}
