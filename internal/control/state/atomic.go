package state

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
)

// UnfinishedSuffix ends the name of a file that is still being written.
const UnfinishedSuffix = ".unfinished"

// WriteAtomic replaces the file at path, mode 0600, with what write produces.
// When it returns nil the new file is on disk. After an error or a crash the
// file is whole: the old one or the new.
func WriteAtomic(path string, write func(io.Writer) error) error {
	if err := replace(path, write); err != nil {
		return fmt.Errorf("cannot write %s: %w", path, cause(err))
	}
	return nil
}

func replace(path string, write func(io.Writer) error) error {
	dir := filepath.Dir(path)
	file, err := os.CreateTemp(dir, filepath.Base(path)+".*"+UnfinishedSuffix)
	if err != nil {
		return err
	}
	buffered := bufio.NewWriterSize(file, 64<<10)
	if err = write(buffered); err == nil {
		err = buffered.Flush()
	}
	if err == nil {
		err = file.Sync()
	}
	if err = errors.Join(err, file.Close()); err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		_ = os.Remove(file.Name()) // failing that, the next Open removes it
		return err
	}
	return syncDir(dir)
}

func writeBytes(path string, data []byte) error {
	return WriteAtomic(path, func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	})
}

func syncDir(dir string) error {
	d, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(d.Sync(), d.Close())
}

// RemoveUnfinished clears what a crash during WriteAtomic left.
func RemoveUnfinished(dir string) {
	removeIf(dir, func(name string) bool { return strings.HasSuffix(name, UnfinishedSuffix) })
}

// removeIf only reclaims space, so it does what it can and reports nothing.
func removeIf(dir string, unwanted func(name string) bool) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if unwanted(entry.Name()) {
			_ = os.Remove(filepath.Join(dir, entry.Name()))
		}
	}
}
