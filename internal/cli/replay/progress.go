package replay

import (
	"fmt"
	"io"
	"strings"
	"time"

	"classifier/internal/text"
)

const (
	progressDelay = 500 * time.Millisecond // a short file never shows a bar
	progressEvery = 100 * time.Millisecond
	progressCells = 24
)

// Bar is a progress bar on one line of a terminal.
type Bar struct {
	terminal io.Writer
	next     time.Time
	drawn    bool
}

// NewBar makes a bar for work that starts now.
func NewBar(terminal io.Writer, now time.Time) *Bar {
	return &Bar{terminal: terminal, next: now.Add(progressDelay)}
}

// Update redraws the bar if it is time to. A size of 0 is not known.
func (b *Bar) Update(now time.Time, frames uint64, read, size int64) {
	if now.Before(b.next) {
		return
	}
	b.next, b.drawn = now.Add(progressEvery), true
	line := text.Bytes(uint64(read))
	if size > 0 {
		done := min(float64(read)/float64(size), 1) // a file may still be growing
		line = fmt.Sprintf("[%-*s] %3.0f%% of %s", progressCells, strings.Repeat("=", int(done*progressCells)), 100*done, text.Bytes(uint64(size)))
	}
	fmt.Fprintf(b.terminal, "\r%s, %s\x1b[K", line, counted(frames, "frame"))
}

// Clear takes the bar off the terminal.
func (b *Bar) Clear() {
	if b.drawn {
		fmt.Fprint(b.terminal, "\r\x1b[K")
	}
}
