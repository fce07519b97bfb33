package sets

import (
	"bufio"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"

	"classifier/internal/addrset"
	"classifier/internal/control/state"
)

// A journal file starts with the magic and a version byte. Blocks follow:
//
//	checksum  4 bytes: the CRC-32C of the rest of the block
//	length    4 bytes: that of the records
//	position  16 bytes: the fleet's sequence number and mark after this block
//	records
//
// The first blocks, up to an empty one, are a snapshot that was written in one
// step. Each later block is one change, and a crash can cut only the last short.
const (
	magic       = "classifier set\n"
	fileVersion = 1
	blockHeader = 24
	blockSize   = 256 << 10 // of a snapshot's blocks
	maxBlock    = 16 << 20

	// A journal is rewritten once it has this many records more than twice its live ones.
	slack = 10_000
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// journal keeps one list on disk. With no path it keeps nothing.
type journal struct {
	path    string
	size    int64 // 0 until there is a file
	records int
	// stale is true while the file does not match the list, so that only a rewrite may follow.
	stale bool
	// written counts bytes since the start.
	written int64
}

func appendBlock(b []byte, at state.SetPosition, records []byte) []byte {
	start := len(b)
	b = be.AppendUint32(be.AppendUint32(b, 0), uint32(len(records)))
	b = append(be.AppendUint64(be.AppendUint64(b, at.Sequence), at.Mark), records...)
	be.PutUint32(b[start:], crc32.Checksum(b[start+4:], castagnoli))
	return b
}

// wantsRewrite reports whether the file is wrong, or mostly holds what no longer counts.
func (j *journal) wantsRewrite(live int) bool {
	return j.stale || j.records > 2*live+slack || live == 0 && j.records > 0
}

// rewrite replaces the file with a snapshot of the list.
func (j *journal) rewrite(list *addrset.List, at state.SetPosition, now int64) error {
	if j.path == "" {
		j.stale = false
		return nil
	}
	j.stale = true // even a failure may have got as far as the rename
	if err := os.MkdirAll(filepath.Dir(j.path), 0o700); err != nil {
		return err
	}
	var size int64
	var count int
	err := state.WriteAtomic(j.path, func(w io.Writer) (err error) {
		write := func(b []byte) {
			if size += int64(len(b)); err == nil {
				_, err = w.Write(b)
			}
		}
		write(append([]byte(magic), fileVersion))
		var records, block []byte
		for e := range list.All(now) {
			count++
			if records = (record{Element: e}).append(records); len(records) >= blockSize {
				block, records = appendBlock(block[:0], at, records), records[:0]
				write(block)
			}
		}
		if len(records) > 0 {
			write(appendBlock(block[:0], at, records))
		}
		write(appendBlock(nil, at, nil))
		return err
	})
	if j.written += size; err == nil {
		j.size, j.records, j.stale = size, count, false
	}
	return err
}

// append puts a change on disk. The list is what the change applies to, at the position from.
func (j *journal) append(list *addrset.List, from, to state.SetPosition, records []byte, count int, now int64) error {
	if j.stale || j.size == 0 {
		if err := j.rewrite(list, from, now); err != nil || j.path == "" {
			return err
		}
	}
	file, err := os.OpenFile(j.path, os.O_WRONLY, 0)
	if err != nil {
		j.stale = true
		return err
	}
	block := appendBlock(nil, to, records)
	if _, err = file.WriteAt(block, j.size); err == nil {
		err = file.Sync()
	}
	if err != nil {
		_ = file.Truncate(j.size) // so that a crash does not bring back a change that was refused
	}
	if err = errors.Join(err, file.Close()); err != nil {
		j.stale = true
		return err
	}
	j.size, j.written, j.records = j.size+int64(len(block)), j.written+int64(len(block)), j.records+count
	return nil
}

var errNewerFormat = errors.New("run the newer release that wrote it, or move it away")

// read returns as much as can be read, even with an error. A last block that a
// crash cut short is no error, since its change was never acknowledged.
func (j *journal) read(file io.Reader, now int64) (list *addrset.List, at state.SetPosition, err error) {
	list, j.stale = new(addrset.List), true
	r := bufio.NewReader(file)
	head := make([]byte, len(magic)+1)
	if _, err := io.ReadFull(r, head); err != nil || string(head[:len(magic)]) != magic || head[len(magic)] == 0 {
		return list, at, errors.New("it is not a set's file")
	}
	if version := head[len(magic)]; version > fileVersion {
		return list, at, fmt.Errorf("it has format %d, and this release reads up to %d: %w", version, fileVersion, errNewerFormat)
	}
	j.size = int64(len(head))
	var block []byte
	for inSnapshot := true; ; {
		if _, err := r.Peek(1); errors.Is(err, io.EOF) && !inSnapshot {
			j.stale = false
			return list, at, nil
		}
		var whole bool
		if block, whole = readBlock(r, block); !whole {
			if inSnapshot || !onlyZeros(r) {
				return list, state.SetPosition{}, fmt.Errorf("it is damaged at byte %d", j.size)
			}
			return list, at, nil
		}
		count, err := replay(list, block[blockHeader:], now)
		if err != nil {
			return list, state.SetPosition{}, fmt.Errorf("it is damaged at byte %d: %w", j.size, err)
		}
		at = state.SetPosition{Sequence: be.Uint64(block[8:]), Mark: be.Uint64(block[16:])}
		inSnapshot = inSnapshot && count > 0
		j.size, j.records = j.size+int64(len(block)), j.records+count
	}
}

func readBlock(r io.Reader, buffer []byte) (block []byte, whole bool) {
	block = append(buffer[:0], make([]byte, blockHeader)...)
	if _, err := io.ReadFull(r, block); err != nil || be.Uint32(block[4:]) > maxBlock {
		return block, false
	}
	block = append(block, make([]byte, be.Uint32(block[4:]))...)
	_, err := io.ReadFull(r, block[blockHeader:])
	return block, err == nil && be.Uint32(block) == crc32.Checksum(block[4:], castagnoli)
}

// onlyZeros reports whether nothing is left but the zeros that a file system can add in a power cut.
func onlyZeros(r *bufio.Reader) bool {
	for {
		if b, err := r.ReadByte(); err != nil || b != 0 {
			return errors.Is(err, io.EOF)
		}
	}
}
