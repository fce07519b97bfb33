package track

import (
	"fmt"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"

	"classifier/dataplane/flow"
	"classifier/internal/hello"
)

// Names stores the server names and ALPN lists of QUIC flows, in chains of chunks. Most
// take one chunk. There are two chunks for each flow that the table can hold, but their
// pages are taken only as they are needed.
type Names struct {
	memory []byte
	chunks []chunk // chunk 0 stands for none
	free   uint32
	spare  int // chunks that are free or were never used

	used      atomic.Uint32 // no chunk from here on has been in use
	populated int           // bytes; only Populate touches it
}

type chunk struct {
	next uint32
	text [60]byte
}

// namesSize is the longest text: two lengths, a server name and an ALPN list.
const namesSize = 2 + hello.MaxServerName + hello.MaxALPN

func newNames(maxFlows int) (*Names, error) {
	count := 2*maxFlows + 1024
	memory, err := unix.Mmap(-1, 0, count*int(unsafe.Sizeof(chunk{})), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_NORESERVE)
	if err != nil {
		return nil, fmt.Errorf("cannot map memory for the flows' server names (%w): lower max_flows", err)
	}
	n := &Names{memory: memory, chunks: unsafe.Slice((*chunk)(unsafe.Pointer(&memory[0])), count), spare: count - 1}
	n.used.Store(1)
	return n, nil
}

func (n *Names) close() {
	if n.memory != nil {
		_ = unix.Munmap(n.memory) // fails only on an address that we did not map
	}
	n.memory, n.chunks = nil, nil
}

// Populate takes the pages that the next few thousand names will need, so that the
// lcore meets no page fault. It is for the goroutine that reads hellos.
func (n *Names) Populate() {
	const step = 1 << 19
	for want := min(int(n.used.Load())*int(unsafe.Sizeof(chunk{}))+step, len(n.memory)); n.populated < want; n.populated += step {
		_ = unix.Madvise(n.memory[n.populated:min(n.populated+step, len(n.memory))], unix.MADV_POPULATE_WRITE) // before Linux 5.14, first use takes them
	}
}

// Store returns the number of a copy of names, or 0 if there is no room.
func (n *Names) Store(names *hello.Names) (first uint32) {
	var buf [namesSize]byte
	name, alpn := names.ServerName(), names.ALPN()
	buf[0], buf[1] = uint8(len(name)), uint8(len(alpn))
	size := 2 + copy(buf[2:], name)
	size += copy(buf[size:], alpn)
	const each = len(chunk{}.text)
	count := (size + each - 1) / each
	if count > n.spare {
		return 0
	}
	n.spare -= count
	for i := count - 1; i >= 0; i-- {
		id := n.free
		if id != 0 {
			n.free = n.chunks[id].next
		} else {
			id = n.used.Add(1) - 1
		}
		n.chunks[id].next, first = first, id
		copy(n.chunks[id].text[:], buf[i*each:size])
	}
	return first
}

// Load fills names from a number that Store returned.
func (n *Names) Load(id uint32, names *hello.Names) {
	var buf [namesSize]byte
	for size := 0; id != 0; id = n.chunks[id].next {
		size += copy(buf[size:], n.chunks[id].text[:])
	}
	text := buf[2:]
	names.Set(text[:buf[0]], text[buf[0]:][:buf[1]])
}

// Free gives back what Store took.
func (n *Names) Free(id uint32) {
	for id != 0 {
		next := n.chunks[id].next
		n.chunks[id].next, n.free, id = n.free, id, next
		n.spare++
	}
}

// NamesOf fills names from a flow's hello, and reports whether it has had one.
func (t *Table) NamesOf(ref flow.Ref, names *hello.Names) bool {
	if t.Entry(ref).Flags&HelloRead == 0 || *t.Word(ref) == 0 {
		return false
	}
	t.Names.Load(uint32(*t.Word(ref)), names)
	return true
}

// SetNames gives a flow the names of its hello. With nil, it only notes that the hello could not be read.
func (t *Table) SetNames(ref flow.Ref, names *hello.Names) {
	entry, word := t.Entry(ref), t.Word(ref)
	if entry.Flags&HelloRead == 0 {
		entry.Flags, *word = entry.Flags|HelloRead, 0
	}
	if names != nil {
		t.Names.Free(uint32(*word))
		*word, entry.Cache = uint64(t.Names.Store(names)), [2]uint64{}
	}
}
