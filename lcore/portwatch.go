package lcore

import (
	"context"
	"fmt"
	"slices"
	"time"

	"classifier/dpdk"
	"classifier/internal/nic"
)

const (
	reopenEvery = time.Second
	// lossesEvery is well within the time in which a card's 32-bit counters can wrap.
	lossesEvery = 10 * time.Second
	// complainEvery is how often the log repeats a loss that goes on.
	complainEvery = time.Minute
)

// portWatch is what the watcher remembers of one port.
type portWatch struct {
	*port
	app *Appliance

	nextReopen, nextLosses, nextComplaint time.Time
	lastFailure                           string
	logged                                dpdk.QueueLosses
	// held is whether its link should be down, which a device may refuse.
	held bool
}

// portWatcher returns a function that follows the ports' faults, links and losses.
func (a *Appliance) portWatcher(ctx context.Context) func() {
	watches, peers, up := make([]portWatch, len(a.ports)), make([]int, len(a.ports)), make([]bool, len(a.ports))
	for i, p := range a.ports {
		up[i] = p.seen().link.Up
		if watches[i], peers[i] = (portWatch{port: p, app: a}), -1; p.LinkFollowsPeer {
			peers[i] = slices.Index(a.cfg.PortNames(), p.Peer)
		}
	}
	follower := nic.NewFollower(peers, up, time.Now())
	each := func(f func(int, *portWatch)) {
		for i := range watches {
			watches[i].driving.Lock()
			f(i, &watches[i])
			watches[i].driving.Unlock()
		}
	}
	return func() {
		now, last := time.Now(), ctx.Err() != nil
		each(func(i int, w *portWatch) {
			up[i] = w.refresh().Up
			w.logLosses(now, last)
		})
		if last {
			return
		}
		// Peers go down first, since a reset may take seconds.
		held := follower.Step(up, now)
		each(func(i int, w *portWatch) { w.hold(held[i]) })
		each(func(_ int, w *portWatch) { w.tryReopen(ctx, now) })
		a.sizeNaps()
	}
}

// refresh looks at the device, and logs what has changed.
func (w *portWatch) refresh() dpdk.Link {
	link, fault := w.device.look()
	was, log := w.seen(), w.app.log
	w.update(func(v *portView) {
		if v.link, v.fault = link, fault; link != was.link {
			v.linkChanges++
		}
		if fault == nil && was.fault != nil {
			v.reopened++
		}
	})
	switch {
	case fault != nil && (was.fault == nil || fault.Error() != was.fault.Error()):
		log.Error("a port has failed, and nothing crosses it until its device is back", "port", w.Name, "why", fault)
	case fault == nil && was.fault != nil:
		log.Info("a port is working again", "port", w.Name)
		if w.lastFailure = ""; w.held {
			w.setLink(false) // a new device starts with its link up
		}
	}
	if link != was.link {
		log.Warn("link changed", "port", w.Name, "link_up", link.Up, "speed_mbps", link.Mbps)
	}
	return link
}

func (w *portWatch) tryReopen(ctx context.Context, now time.Time) {
	if w.seen().fault == nil || now.Before(w.nextReopen) {
		return
	}
	err := w.device.reopen(func() error { return w.app.waitForRound(ctx) })
	w.nextReopen = time.Now().Add(reopenEvery)
	if err == nil {
		w.refresh()
		return
	}
	if failure := err.Error(); failure != w.lastFailure && failure != w.seen().fault.Error() && ctx.Err() == nil {
		w.lastFailure = failure
		w.app.log.Warn("cannot reopen a port yet, and will keep trying", "port", w.Name, "why", err)
	}
	dpdk.Messages() // or each try would log the same lines
}

// waitForRound returns once every lcore has left the round that it is in now. An
// lcore beats at the end of a round, so the second new beat ends a later one.
func (a *Appliance) waitForRound(ctx context.Context) error {
	for _, l := range a.lcores {
		for range 2 {
			for beat := l.beat.Load(); l.beat.Load() == beat; time.Sleep(time.Millisecond) {
				if a.stalled(l) {
					return fmt.Errorf("lcore %d is stalled, and may be inside the driver", l.id)
				} else if ctx.Err() != nil {
					return ctx.Err()
				}
			}
		}
	}
	return nil
}

func (w *portWatch) hold(down bool) {
	if down != w.held {
		w.held = down
		w.setLink(!down)
	}
}

func (w *portWatch) setLink(up bool) {
	log := w.app.log.With("port", w.Name, "peer", w.Peer)
	if up && !w.seen().heldDown {
		return
	}
	err := w.device.setLink(up)
	w.update(func(v *portView) { v.heldDown = !up && err == nil })
	switch {
	case err != nil && w.seen().fault == nil:
		log.Warn("link_follows_peer cannot change this port's link", "error", err,
			"cure", "a kernel interface needs CAP_NET_ADMIN; a virtual function or a virtual card has no link of its own")
	case err != nil:
	case up:
		log.Info("the peer's link is back, so this port's is brought up")
	default:
		log.Warn("the peer has lost its link, so this port's is taken down")
	}
}

func (w *portWatch) logLosses(now time.Time, last bool) {
	if !now.Before(w.nextLosses) {
		w.readLosses()
		w.nextLosses = now.Add(lossesEvery)
	}
	losses := w.queueLosses()
	tooLarge, unreadable := losses.TooLarge-w.logged.TooLarge, losses.Unreadable-w.logged.Unreadable
	if tooLarge+unreadable == 0 || now.Before(w.nextComplaint) && !last {
		return
	}
	w.logged, w.nextComplaint = losses, now.Add(complainEvery)
	if tooLarge > 0 {
		w.app.log.Warn("frames passed, but are too large for the port that they must leave by", "port", w.Name, "frames", tooLarge,
			"largest", losses.Largest, "cure", w.device.mtuCure(int(losses.Largest)))
	}
	if unreadable > 0 {
		w.app.log.Warn("frames came with a segmentation offload that cannot be undone: SCTP, UDP fragmentation, or UDP before Linux 6.2",
			"port", w.Name, "frames", unreadable,
			"cure", fmt.Sprintf("run `ethtool -K NAME gso off tx-udp-segmentation off tx-sctp-segmentation off` on the sender, and `ethtool -K %s gro off` here", w.Device))
	}
}

// portFault returns the first port's failure, if any has one.
func (a *Appliance) portFault() error {
	for _, p := range a.ports {
		if fault := p.seen().fault; fault != nil {
			return fmt.Errorf("port %s: %w", p.Name, fault)
		}
	}
	return nil
}
