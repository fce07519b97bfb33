package nic

import "time"

// LinkGrace is how long a link may take to come up before it counts as lost. Copper at
// 10 Gbit/s needs several seconds to train.
const LinkGrace = 10 * time.Second

// Follower decides which links are held down because their peer has lost its own.
//
// A link that is held down tells nothing, so it never counts as lost. Otherwise two
// ports that follow each other would keep each other down for ever.
type Follower struct {
	peers []int
	held  []bool
	// A link that has just been started or released is not lost before this time.
	comingUp []time.Time
}

// NewFollower takes, for each port, the port that it follows, or -1, and whether its link is up.
func NewFollower(peers []int, up []bool, now time.Time) *Follower {
	f := &Follower{peers, make([]bool, len(peers)), make([]time.Time, len(peers))}
	for i := range peers {
		if !up[i] {
			f.comingUp[i] = now.Add(LinkGrace)
		}
	}
	return f
}

// Step takes the state of each link, and returns which are to be held down. The
// result is valid until the next call.
func (f *Follower) Step(up []bool, now time.Time) (held []bool) {
	for i := range up {
		if up[i] && !f.held[i] {
			f.comingUp[i] = time.Time{}
		}
	}
	for i, peer := range f.peers {
		lost := peer >= 0 && !up[peer] && !f.held[peer] && !now.Before(f.comingUp[peer])
		if f.held[i] && !lost {
			f.comingUp[i] = now.Add(LinkGrace)
		}
		// Of two links that are both lost, the first is held, and the second is watched.
		f.held[i] = lost
	}
	return f.held
}
