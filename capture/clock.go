package capture

import (
	"fmt"
	"time"

	"classifier/internal/text"
)

// clockNotes finds frames that are stamped well before an earlier one. Whatever
// runs on a capture's clock cannot go back, so for those its clock stands still.
type clockNotes struct {
	latest      int64 // in seconds
	latestFrame uint64

	late uint64 // how many such frames there were
	// The largest step back, and the frames that it is between.
	step          int64
	ahead, behind uint64
}

func (n *clockNotes) note(frame uint64, second int64) {
	// Frames from several queues or interfaces are often a little out of order.
	const harmless = 1
	switch step := n.latest - second; {
	case step <= 0:
		n.latest, n.latestFrame = second, frame
	case step > harmless:
		if n.late++; step > n.step {
			n.step, n.ahead, n.behind = step, n.latestFrame, frame
		}
	}
}

func (n *clockNotes) warnings() []string {
	if n.late == 0 {
		return nil
	}
	frames := text.Count(n.late) + " frames"
	if n.late == 1 {
		frames = "1 frame"
	}
	return []string{fmt.Sprintf("frame %d is stamped %s ahead of frame %d, so the clock stood still for %s, and meanwhile no flow timed out and no rate limit refilled: "+
		"sort the file with reordercap, or take a wrong frame out with editcap", n.ahead, time.Duration(n.step)*time.Second, n.behind, frames)}
}
