package dataplane

// MaxHeld is the most frames that one engine has Held at once.
const MaxHeld = 256

// heldFrames is the frames that wait for a datagram's first piece or for the rest of a QUIC
// hello. Only their tags are here: the caller keeps the frames.
type heldFrames struct {
	// The frames lie from first on, oldest first. Most leave from the front, which moves no other.
	room         [2 * MaxHeld]heldFrame
	first, count int
	followers    int // QUIC packets that are no Initials
	flush        bool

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
	if h.first+h.count == len(h.room) {
		copy(h.room[:], h.list())
		h.first = 0
	}
	h.room[h.first+h.count] = frame
	if h.count++; frame.follows() {
		h.followers++
	}
}

func (h *heldFrames) list() []heldFrame { return h.room[h.first:][:h.count] }

func (f *heldFrame) follows() bool { return !f.piece && f.serial == 0 }

func (h *heldFrames) release(frame *heldFrame, marks Marks) {
	if frame.Marks |= marks; frame.follows() {
		h.followers--
	}
	h.released[h.releasedCount] = frame.Waiting
	h.releasedCount++
}

// releaseOldest gives up on the first n frames.
func (e *Engine) releaseOldest(n int) {
	h := e.held
	for i := range n {
		if h.list()[i].piece {
			e.pieces.store[h.list()[i].owner].Held--
		}
		h.release(&h.list()[i], orphaned)
	}
	h.first, h.count = h.first+n, h.count-n
}

func (e *Engine) expireHeld() {
	h, n := e.held, 0
	for n < h.count && (h.flush || h.list()[n].deadline <= e.now) {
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
func (e *Engine) ReleaseOldest() { e.held.room[e.held.first%len(e.held.room)].deadline = 0 }

// Holding reports whether any frame is Held.
func (e *Engine) Holding() bool { return e.held.count > 0 }
