package dataplane

// MaxHeld is the most frames that one engine has Held at once.
const MaxHeld = 256

// heldFrames is the frames that wait for a datagram's first piece or for the rest of a QUIC
// hello. Only their tags are here: the caller keeps the frames.
type heldFrames struct {
	list  [MaxHeld]heldFrame // oldest first
	count int
	flush bool

	released      [MaxHeld + 2*MaxBurst]Waiting
	releasedCount int
}

type heldFrame struct {
	Waiting
	deadline int64
	// owner is the number of a piece's datagram, or else the connection of a QUIC packet.
	owner uint64
	piece bool
	// serial is that of an Initial's handshake.Question, and 0 for any other frame.
	serial uint64
}

// hold keeps a frame, if need be at the cost of the oldest.
func (e *Engine) hold(f *Frame, frame heldFrame) {
	h := e.held
	if h.count == MaxHeld {
		e.releaseOldest(1)
	}
	frame.Waiting = Waiting{Tag: f.Tag, Port: f.Port, Marks: f.Marks | waited}
	if !frame.piece {
		frame.Marks &^= onOwner // or refuseNew could drop it without noting that it is back
	}
	h.list[h.count] = frame
	h.count++
}

func (h *heldFrames) release(frame *heldFrame, marks Marks) {
	frame.Marks |= marks
	h.released[h.releasedCount] = frame.Waiting
	h.releasedCount++
}

// releaseOldest gives up on the first n frames.
func (e *Engine) releaseOldest(n int) {
	h := e.held
	for i := range n {
		if h.list[i].piece {
			e.pieces.store[h.list[i].owner].Held--
		}
		h.release(&h.list[i], orphaned)
	}
	h.count = copy(h.list[:], h.list[n:h.count])
}

func (e *Engine) expireHeld() {
	h, n := e.held, 0
	for n < h.count && (h.flush || h.list[n].deadline <= e.now) {
		n++
	}
	if h.flush = false; n > 0 {
		e.releaseOldest(n)
	}
}

// Released returns the Held frames that the last Process has done waiting for.
// Copy the list before the next.
func (e *Engine) Released() []Waiting { return e.held.released[:e.held.releasedCount] }

// ReleaseAll ends the wait of every Held frame: the next Process releases them,
// and they are dropped. It is for the end of the input.
func (e *Engine) ReleaseAll() { e.held.flush = e.Holding() }

// ReleaseOldest is ReleaseAll for the one frame that has been Held longest.
func (e *Engine) ReleaseOldest() { e.held.list[0].deadline = 0 }

// Holding reports whether any frame is Held.
func (e *Engine) Holding() bool { return e.held.count > 0 }
