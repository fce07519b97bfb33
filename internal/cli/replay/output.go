package replay

import (
	"cmp"
	"io"

	"classifier/capture"
	"classifier/dataplane"
)

// Output is where a replay reports as it goes. Any field may be left out.
type Output struct {
	// Lines gets a line for each frame, in order: JSON or else text.
	Lines io.Writer
	JSON  bool
	// Passed and Dropped get the frames, in order. The caller closes them.
	Passed, Dropped *capture.Writer
	// Progress is called every so often with the count of frames so far.
	Progress func(frames uint64)
}

// linesBuffer is how many bytes of lines are written at once.
const linesBuffer = 64 << 10

// output keeps the first error, after which the replay stops.
type output struct {
	Output
	lines []byte
	err   error
}

func (o *output) perFrame() bool { return o.Lines != nil || o.Passed != nil || o.Dropped != nil }

func (o *output) writer(fate dataplane.Fate) *capture.Writer {
	if fate == dataplane.Passed {
		return o.Passed
	}
	return o.Dropped
}

// frame writes a frame whose line has been appended.
func (o *output) frame(f *capture.Frame, fate dataplane.Fate) {
	if w := o.writer(fate); w != nil && o.err == nil {
		o.err = w.Write(*f)
	}
	if len(o.lines) >= linesBuffer {
		o.flushLines()
	}
}

func (o *output) flushLines() {
	if len(o.lines) > 0 && o.err == nil {
		_, o.err = o.Lines.Write(o.lines)
	}
	o.lines = o.lines[:0]
}

func (o *output) flush() {
	o.flushLines()
	for _, w := range [...]*capture.Writer{o.Passed, o.Dropped} {
		if w != nil {
			o.err = cmp.Or(o.err, w.Flush())
		}
	}
}
