package lcore

import (
	"context"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"classifier/internal/addrset"
)

// An lcore cannot decrypt a QUIC Initial or add a ban to a set, since both allocate.
// Assistants do that for it, on the control CPUs. They poll, because waking one would
// cost the lcore a system call.
const (
	// pollForHeld is the pause while a rule depends on a name, so that packets wait for it.
	pollForHeld = 150 * time.Microsecond
	// Otherwise nothing waits, and the pause grows from pollAfterWork to pollWhenIdle.
	pollAfterWork = time.Millisecond
	pollWhenIdle  = 16 * time.Millisecond

	// hellosPerTurn is how many Initials one lcore has read before the next has its turn.
	hellosPerTurn   = 16
	warnOfBansEvery = time.Minute
)

// assist starts an assistant for each control CPU, but no more than there are lcores.
func (a *Appliance) assist(ctx context.Context) {
	// Go's own count of processors follows a container's CPU quota.
	count := min(len(a.lcores), a.controlCount, runtime.GOMAXPROCS(0))
	rest := dutyCycle{restPerWork: 1}
	if !a.controlApart {
		count, rest.restPerWork = 1, 3 // all that it uses is taken from an lcore
	}
	for first := range count {
		s := &assistant{app: a, duty: rest}
		for i := first; i < len(a.lcores); i += count {
			s.lcores = append(s.lcores, a.lcores[i])
		}
		a.watchers.Go(func() { s.run(ctx) })
	}
}

type assistant struct {
	app    *Appliance
	lcores []*lcore
	duty   dutyCycle

	refusedBans int
	warnedAt    time.Time
}

func (s *assistant) run(ctx context.Context) {
	for pause := pollAfterWork; ctx.Err() == nil; {
		began := time.Now()
		switch {
		case s.takeTurns():
			pause = pollAfterWork
			if rest := s.duty.worked(began, time.Now()); rest > 0 {
				sleepBriefly(rest)
			}
		case s.app.policy.Load().HoldsHellos():
			sleepBriefly(pollForHeld)
		default:
			time.Sleep(pause)
			pause = min(pause+pause/8, pollWhenIdle)
		}
	}
	s.takeTurns() // for the bans of the last packets
}

// takeTurns serves each lcore once, and reports whether any had work.
func (s *assistant) takeTurns() (worked bool) {
	for _, l := range s.lcores {
		hellos := l.engine.ReadHellos(hellosPerTurn, s.app.clock())
		added, refused := l.engine.ApplyBans()
		s.refusedBans += refused
		worked = worked || hellos+added+refused > 0
	}
	if s.refusedBans > 0 && time.Since(s.warnedAt) >= warnOfBansEvery {
		s.app.log.Warn("some sources were not banned, because their set is full; they are still limited",
			"bans", s.refusedBans, "most_bans", addrset.MaxBans, "cure", "ban for a shorter time, or by a shorter prefix")
		s.refusedBans, s.warnedAt = 0, time.Now()
	}
	return worked
}

// sleepBriefly is for pauses that time.Sleep would round up to a millisecond.
func sleepBriefly(d time.Duration) {
	pause := unix.NsecToTimespec(int64(d))
	_ = unix.Nanosleep(&pause, nil) // a signal only ends it early
}

// dutyCycle keeps work to a share of a CPU, so that a flood of Initials leaves the rest
// to the API.
type dutyCycle struct {
	restPerWork time.Duration
	// paidAt is when all work so far will have been made up for by rest.
	paidAt time.Time
}

const (
	// workAhead is the rest that may be owed, which lets a burst of clients in without a pause.
	workAhead = 10 * time.Millisecond
	// longestTurn bounds what a turn is charged. One that took longer was waiting for a CPU.
	longestTurn = 5 * time.Millisecond
)

// worked charges a spell of work, and returns how long to rest now.
func (d *dutyCycle) worked(from, to time.Time) time.Duration {
	if d.paidAt.Before(from) {
		d.paidAt = from
	}
	d.paidAt = d.paidAt.Add(min(to.Sub(from), longestTurn) * (1 + d.restPerWork))
	return max(0, d.paidAt.Sub(to)-workAhead)
}

// waitsForAssistant reports whether frames are held that a result may release at any moment.
func (l *lcore) waitsForAssistant() bool { return l.engine.Holding() && l.engine.AwaitsHellos() }
