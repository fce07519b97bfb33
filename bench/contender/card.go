package contender

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"
)

// CardRing is how many receive descriptors a simulated card has.
const CardRing = 4096

// Card is a simulated network card: see bench/c/card.c.
type Card struct {
	Rate float64 // frames a second
	// Group, if it is above 0, makes each so many frames come together from a new source address.
	Group int
	// Timed notes the time from receiving each frame to sending it.
	Timed bool
}

// CardCounts are a card's totals since its first poll.
type CardCounts struct {
	Taken, Missed uint64
	// Delays are those of the last 65,536 frames that a timed card sent.
	Delays []time.Duration
}

// cardFile is in memory where that is possible. On a disk, a page that is being
// written back would make the polling thread wait.
func (p Place) cardFile() string {
	if _, err := os.Stat("/dev/shm"); err != nil {
		return filepath.Join(p.Dir, "card")
	}
	return fmt.Sprintf("/dev/shm/classifier-bench-card-%d-%s", os.Getpid(), filepath.Base(p.Dir))
}

// Remove deletes the place's files.
func (p Place) Remove() {
	_ = os.Remove(p.cardFile())
	_ = os.RemoveAll(p.Dir)
}

func (p Place) environment(job Job) []string {
	env := append(os.Environ(), job.Env...)
	if c := job.Card; c != nil {
		timed := map[bool]int{true: 1}[c.Timed]
		env = append(env, "LD_PRELOAD="+p.CardLibrary, fmt.Sprintf("CARD=%f %d %d %d %s", c.Rate, CardRing, c.Group, timed, p.cardFile()))
	}
	return env
}

// The card's file starts with four words, and the last is the time for which its wire has stood still.
const (
	cardStoppedAt = 3 * 8
	cardHeader    = 4 * 8
)

// SetCardStopped tells the card how long its contender has been paused in all. No frames come in that time.
func (p Place) SetCardStopped(total time.Duration) error {
	file, err := os.OpenFile(p.cardFile(), os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = file.WriteAt(binary.NativeEndian.AppendUint64(nil, uint64(total)), cardStoppedAt)
	return errors.Join(err, file.Close())
}

// ReadCard reads the card of the contender that runs at the place.
func (p Place) ReadCard() (CardCounts, error) {
	file, err := os.ReadFile(p.cardFile())
	if err != nil || len(file) < cardHeader {
		return CardCounts{}, fmt.Errorf("the simulated card did not start: is DPDK linked statically? (%v)", err)
	}
	order := binary.NativeEndian
	c := CardCounts{Taken: order.Uint64(file), Missed: order.Uint64(file[8:])}
	for i := range min(order.Uint64(file[16:]), uint64(len(file)-cardHeader)/4) {
		c.Delays = append(c.Delays, time.Duration(order.Uint32(file[cardHeader+4*i:])))
	}
	return c, nil
}
