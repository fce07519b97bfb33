// Package state keeps what must outlive the process in the state folder: the
// accepted rulesets and the API token. A crash at any moment leaves each file
// as it was or as it was meant to become.
//
// It stores rulesets as text and does not check them.
package state

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"golang.org/x/sys/unix"
)

// Folder is a locked state folder, or a stand-in for one in memory. Source
// may be called at any time, and the other methods one at a time.
type Folder struct {
	dir  string
	lock *os.File
	// unsaved holds, by digest, the rulesets that are not on disk. Source reads it
	// under mu, so it changes only under mu.
	mu      sync.Mutex
	unsaved map[string][]byte
}

// Open makes the folder if need be and locks it until Close or the end of the
// process. With "" for dir, everything is kept in memory.
func Open(dir string) (*Folder, error) {
	f := &Folder{dir: dir, unsaved: map[string][]byte{}}
	if dir == "" {
		return f, nil
	}
	if err := os.MkdirAll(filepath.Join(dir, sourcesDir), 0o700); err != nil {
		return nil, fmt.Errorf("cannot make the state folder %s: %w: set state_dir to a folder that this user can write", dir, cause(err))
	}
	// Locking the folder itself needs no free space and leaves nothing stale.
	lock, err := os.Open(dir)
	if err != nil {
		return nil, fmt.Errorf("cannot open the state folder %s: %w", dir, cause(err))
	}
	if err := unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		_ = lock.Close()
		if errors.Is(err, unix.EWOULDBLOCK) {
			return nil, fmt.Errorf("the state folder %s is in use by another appliance: stop that one, or give this one its own state_dir", dir)
		}
		return nil, fmt.Errorf("cannot lock the state folder %s: %w", dir, err)
	}
	f.lock = lock
	// A folder that is new lasts only once its parent is on disk. The parent
	// need not be readable, so this may fail.
	_ = syncDir(filepath.Dir(dir))
	RemoveUnfinished(dir)
	return f, nil
}

// Close releases the lock.
func (f *Folder) Close() {
	if f.lock != nil {
		// A child between fork and exec shares the lock, and would keep it past a plain close.
		_ = unix.Flock(int(f.lock.Fd()), unix.LOCK_UN)
		_ = f.lock.Close() // nothing was written through it
	}
}

// cause strips the operation and path from an error whose message names them better.
func cause(err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return e.Err
	}
	if e, ok := errors.AsType[*os.LinkError](err); ok {
		return e.Err
	}
	return err
}
