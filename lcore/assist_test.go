package lcore

import (
	"testing"
	"time"
)

func TestEndlessWorkKeepsToItsShareOfACPU(t *testing.T) {
	for _, restPerWork := range []time.Duration{1, 3} {
		d, start := dutyCycle{restPerWork: restPerWork}, time.Unix(1e9, 0)
		now, work := start, time.Duration(0)
		for now.Sub(start) < 10*time.Second {
			const turn = 300 * time.Microsecond
			now, work = now.Add(turn+d.worked(now, now.Add(turn))), work+turn
		}
		if want := 10 * time.Second / (1 + restPerWork); (work - want).Abs() > 2*workAhead {
			t.Errorf("it worked for %s of 10s, want %s", work, want)
		}
		if now = now.Add(time.Second); d.worked(now, now.Add(time.Millisecond)) != 0 {
			t.Error("a short burst after a quiet second had to rest")
		}
	}
}
