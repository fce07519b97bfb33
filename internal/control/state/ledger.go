package state

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

const (
	ledgerFile    = "rulesets.json"
	ledgerVersion = 1
	sourcesDir    = "rulesets"
	sourceSuffix  = ".yaml"
	digestBytes   = 16

	// The history keeps this many revisions, or as many as fit in this size.
	maxRevisions    = 50
	maxHistoryBytes = 64 << 20
)

// Revision is one accepted ruleset.
type Revision struct {
	Generation uint64    `json:"generation"`
	Digest     string    `json:"digest"`
	Time       time.Time `json:"time"`
	// Origin is "file", "api", "rollback", "unconfirmed" or "fleet".
	Origin  string `json:"origin"`
	Actor   string `json:"actor"`
	Comment string `json:"comment,omitempty"`
	Rules   int    `json:"rules"`
	Size    int    `json:"size"`
	// FleetGeneration is the fleet's number for it, if it was ever shared.
	FleetGeneration uint64 `json:"fleet_generation,omitempty"`
}

// Pending says that the running ruleset undoes itself unless it is confirmed.
type Pending struct {
	Deadline time.Time `json:"deadline"`
	Fallback string    `json:"fallback"` // the digest of the ruleset that returns
}

// Ledger is the one file whose replacement commits a change.
type Ledger struct {
	Version int `json:"version"`
	// FileDigest is that of the ruleset file when it was last accepted, and
	// RefusedDigest when a reload has refused it since.
	FileDigest    string   `json:"file_digest"`
	RefusedDigest string   `json:"refused_digest,omitempty"`
	Pending       *Pending `json:"pending,omitempty"`
	// History is oldest first. The last one runs.
	History []Revision `json:"history"`
}

// Digest names a ruleset's text.
func Digest(source []byte) string {
	sum := sha256.Sum256(source)
	return hex.EncodeToString(sum[:digestBytes])
}

// Current returns the running revision, or the zero one if there is none.
func (l Ledger) Current() Revision {
	if len(l.History) == 0 {
		return Revision{}
	}
	return l.History[len(l.History)-1]
}

// With returns a ledger in which r is the next generation, less the oldest
// revisions that no longer fit.
func (l Ledger) With(r Revision) Ledger {
	r.Generation = l.Current().Generation + 1
	history := append(slices.Clone(l.History), r)
	kept, size := 0, 0
	for _, r := range slices.Backward(history) {
		// Two are always kept, so that the latest change can be rolled back.
		if size += r.Size; kept == maxRevisions || kept >= 2 && size > maxHistoryBytes {
			break
		}
		kept++
	}
	l.History = history[len(history)-kept:]
	return l
}

func (l Ledger) digests() map[string]bool {
	used := map[string]bool{}
	for _, r := range l.History {
		used[r.Digest] = true
	}
	if l.Pending != nil {
		used[l.Pending.Fallback] = true
	}
	return used
}

// Load reads the ledger. A new folder has an empty one.
func (f *Folder) Load() (Ledger, error) {
	if f.dir == "" {
		return Ledger{}, nil
	}
	data, err := os.ReadFile(f.LedgerPath())
	if errors.Is(err, fs.ErrNotExist) {
		return Ledger{}, nil
	}
	if err != nil {
		return Ledger{}, fmt.Errorf("cannot read %s: %w", f.LedgerPath(), cause(err))
	}
	l, err := decodeLedger(data)
	if err != nil {
		return Ledger{}, fmt.Errorf("%s %w, or move that file away to start from the ruleset file", f.LedgerPath(), err)
	}
	return l, nil
}

// LedgerPath is the ledger's file, for messages.
func (f *Folder) LedgerPath() string { return filepath.Join(f.dir, ledgerFile) }

func decodeLedger(data []byte) (Ledger, error) {
	// The version is read alone: a newer format may change any other field's type.
	var head struct{ Version int }
	if json.Unmarshal(data, &head) == nil && head.Version > ledgerVersion {
		return Ledger{}, fmt.Errorf("has format %d, and this release reads up to %d: run the newer release that wrote it", head.Version, ledgerVersion)
	}
	var l Ledger
	err := json.Unmarshal(data, &l)
	if err == nil && (l.Version != ledgerVersion || len(l.History) == 0) {
		err = errors.New("it has no version or no history")
	}
	for digest := range l.digests() {
		if raw, bad := hex.DecodeString(digest); err == nil && (bad != nil || len(raw) != digestBytes) {
			err = fmt.Errorf("%.40q is not a digest", digest)
		}
	}
	if err != nil {
		return Ledger{}, fmt.Errorf("is damaged (%w): restore it from a backup", err)
	}
	return l, nil
}

// Hold keeps a ruleset's text in memory until a Save writes it.
func (f *Folder) Hold(source []byte) {
	digest := Digest(source)
	f.mu.Lock()
	defer f.mu.Unlock()
	f.unsaved[digest] = source
}

// Flush writes the rulesets that are held, and commits nothing.
func (f *Folder) Flush() error {
	if f.dir == "" {
		return nil
	}
	for digest, source := range f.unsaved {
		if _, err := f.readSource(digest); err != nil {
			if err := writeBytes(f.sourcePath(digest), source); err != nil {
				return err
			}
		}
		f.mu.Lock()
		delete(f.unsaved, digest)
		f.mu.Unlock()
	}
	return nil
}

// Save commits the ledger, after the rulesets that are held.
func (f *Folder) Save(l Ledger) error {
	if err := f.Flush(); err != nil || f.dir == "" {
		return err
	}
	l.Version = ledgerVersion
	data, err := json.MarshalIndent(l, "", "  ")
	if err != nil {
		return err
	}
	return writeBytes(f.LedgerPath(), append(data, '\n'))
}

// Prune forgets the rulesets that neither l nor the ledger on disk names. The
// two differ after a Save that failed.
func (f *Folder) Prune(l Ledger) {
	used := l.digests()
	f.mu.Lock()
	maps.DeleteFunc(f.unsaved, func(digest string, _ []byte) bool { return !used[digest] })
	f.mu.Unlock()
	onDisk, err := f.Load()
	if f.dir == "" || err != nil {
		return
	}
	maps.Copy(used, onDisk.digests())
	removeIf(filepath.Join(f.dir, sourcesDir), func(name string) bool {
		// The folder may be shared with the user's own files, so only our names go.
		digest, ours := strings.CutSuffix(name, sourceSuffix)
		_, err := hex.DecodeString(digest)
		return ours && err == nil && len(digest) == 2*digestBytes && !used[digest] || strings.HasSuffix(name, UnfinishedSuffix)
	})
}

// Source returns the text of a ruleset.
func (f *Folder) Source(digest string) ([]byte, error) {
	f.mu.Lock()
	source, ok := f.unsaved[digest]
	f.mu.Unlock()
	if ok {
		return source, nil
	}
	return f.readSource(digest)
}

func (f *Folder) readSource(digest string) ([]byte, error) {
	path := f.sourcePath(digest)
	source, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the stored ruleset %s: %w", path, cause(err))
	}
	if Digest(source) != digest {
		return nil, fmt.Errorf("the stored ruleset %s has been edited or damaged", path)
	}
	return source, nil
}

func (f *Folder) sourcePath(digest string) string {
	return filepath.Join(f.dir, sourcesDir, digest+sourceSuffix)
}
