// Package journal keeps the flow file up to date while the appliance runs, so that flows
// outlive a crash. It appends what has changed, and now and then writes the file anew.
//
// It never waits for the disk to sync: what the kernel has been given outlives the process.
// No failure of its own stops the appliance.
package journal

import (
	"context"
	"io"
	"log/slog"
	"math"
	"os"
	"sync"
	"time"

	"classifier/dataplane"
	"classifier/dataplane/flow"
	"classifier/internal/control/state"
)

const (
	// The file is written anew once it has grown to growth times its first size and slack more,
	// or else after rewriteEvery, which brings the flows' counts up to date.
	growth       = 4
	slack        = 32 << 20
	rewriteEvery = time.Hour
	// copyPerScan spreads that work over several scans, so that no scan is late.
	copyPerScan = 1 << 17
	everyEntry  = math.MaxUint32

	// After a failure the pauses grow, since each try may write as much as the disk has room for.
	firstPause   = 5 * time.Second
	longestPause = 10 * time.Minute
	// heavyHour is how many bytes in an hour earn a warning.
	heavyHour = 2 << 30
)

// Source is the running lcores.
type Source interface {
	NewJournal(io.Writer) *dataplane.Journal
	ReadChanges(ctx context.Context, lcore int, page *dataplane.Changes) (*dataplane.Policy, error)
	Now() int64
}

// Keeper keeps one flow file.
type Keeper struct {
	path   string
	source Source
	log    *slog.Logger
	pages  []*dataplane.Changes // by lcore
	// Tests change these.
	create      func(path string) (io.WriteCloser, error)
	copyPerScan flow.Ref

	// current is the file at path. It is nil at the start and after a failure, and what is at
	// path then stays until next is complete.
	current, next *file
	copied        flow.Ref // next has the entries below this
	flows         int      // in the file, at the last scan
	stalled       bool     // an lcore did not finish that scan

	pause   time.Duration // since the last failure, or 0
	retryAt int64

	hourFrom, hourBytes int64
	warnedOfWear        bool
}

// file is one journal on disk.
type file struct {
	*dataplane.Journal
	io.WriteCloser
	keeper          *Keeper
	size, firstSize int64
	completed       int64
}

func (f *file) Write(b []byte) (int, error) {
	n, err := f.WriteCloser.Write(b)
	f.size += int64(n)
	f.keeper.hourBytes += int64(n)
	return n, err
}

// New makes a keeper of the file at path.
func New(path string, source Source, lcores int, log *slog.Logger) *Keeper {
	k := &Keeper{path: path, source: source, log: log, copyPerScan: copyPerScan, hourFrom: source.Now()}
	k.create = func(path string) (io.WriteCloser, error) {
		return os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	}
	for range lcores {
		k.pages = append(k.pages, dataplane.NewChanges())
	}
	return k
}

// Run keeps the file until ctx ends, and leaves it in place.
func (k *Keeper) Run(ctx context.Context) {
	defer k.closeFiles()
	ticker := time.NewTicker(dataplane.JournalEvery)
	defer ticker.Stop()
	for ctx.Err() == nil {
		k.update(ctx)
		select {
		case <-ticker.C:
		case <-ctx.Done():
		}
	}
}

func (k *Keeper) nextPath() string { return k.path + state.UnfinishedSuffix }

func (k *Keeper) closeFiles() {
	if k.current != nil {
		_ = k.current.Close() // nothing more can be done for it
	}
	k.current = nil
	k.discardNext()
}

func (k *Keeper) discardNext() {
	if k.next != nil {
		_ = k.next.Close()
		_ = os.Remove(k.nextPath()) // failing that, the next start removes it
	}
	k.next, k.copied = nil, 0
}

// update writes what has changed since the last time.
func (k *Keeper) update(ctx context.Context) {
	now := k.source.Now()
	if now < k.retryAt {
		return
	}
	switch err := k.write(ctx, now); {
	case err != nil:
		if k.pause == 0 {
			k.log.Warn("the flow file cannot be written, so a crash would lose flows; traffic is not affected",
				"error", err, "cure", "make room on the disk of state_dir, or mend it")
		}
		k.closeFiles()
		k.pause = min(max(2*k.pause, firstPause), longestPause)
		k.retryAt = now + int64(k.pause)
	case k.pause != 0 && k.current != nil:
		k.log.Info("the flow file is being written again")
		k.pause = 0
	}
	if now-k.hourFrom >= int64(time.Hour) {
		heavy := k.hourBytes > heavyHour
		if heavy && !k.warnedOfWear {
			k.log.Warn("flows begin so fast that saving them could wear out a small disk", "megabytes_in_the_last_hour", k.hourBytes/1e6,
				"cure", "give the rules for short exchanges such as DNS `timeout: 5s`, since flows that short are not saved")
		}
		k.hourFrom, k.hourBytes, k.warnedOfWear = now, 0, heavy
	}
}

func (k *Keeper) wantsRewrite(now int64) bool {
	f := k.current
	return f == nil || f.size > growth*f.firstSize+slack || k.flows > 0 && now-f.completed >= int64(rewriteEvery)
}

func (k *Keeper) write(ctx context.Context, now int64) error {
	if k.next == nil && !k.stalled && k.wantsRewrite(now) {
		out, err := k.create(k.nextPath())
		if err != nil {
			return err
		}
		k.next = &file{WriteCloser: out, keeper: k}
		k.next.Journal = k.source.NewJournal(k.next)
	}
	copyTo := k.copied
	switch {
	case k.next == nil:
	case k.current == nil:
		copyTo = everyEntry
	default:
		copyTo += k.copyPerScan
	}
	before := k.flows
	end, whole := k.scan(ctx, copyTo)
	if k.stalled = !whole; k.stalled {
		k.discardNext()
	}
	// A file without flows need not say that they are alive, so an idle appliance writes nothing.
	if now = k.source.Now(); k.current != nil && (before+k.flows > 0 || k.stalled) {
		if err := k.current.Flush(now); err != nil {
			return err
		}
	}
	if k.next == nil {
		return nil
	}
	if err := k.next.Flush(now); err != nil {
		return err
	}
	if k.copied = copyTo; copyTo < end {
		return nil
	}
	if err := os.Rename(k.nextPath(), k.path); err != nil {
		return err
	}
	k.next.firstSize, k.next.completed = k.next.size, now
	complete := k.next
	k.next = nil
	k.closeFiles()
	k.current = complete
	return nil
}

// scan goes through all tables at once. It returns the end of the longest, and whether every
// lcore answered to the last.
func (k *Keeper) scan(ctx context.Context, copyTo flow.Ref) (end flow.Ref, whole bool) {
	var writing sync.Mutex
	var scans sync.WaitGroup
	for lcore, page := range k.pages {
		scans.Go(func() {
			for page.Start(k.copied, copyTo); !page.Done; page.NextPage() {
				policy, err := k.source.ReadChanges(ctx, lcore, page)
				writing.Lock()
				if k.current != nil {
					k.current.Add(page, policy, k.source.Now())
				}
				if k.next != nil {
					k.next.Copy(page, policy, k.source.Now())
				}
				writing.Unlock()
				if err != nil || ctx.Err() != nil {
					return
				}
			}
		})
	}
	scans.Wait()
	k.flows, whole = 0, true
	for _, page := range k.pages {
		k.flows, end, whole = k.flows+page.Flows, max(end, page.End), whole && page.Done
	}
	return end, whole
}
