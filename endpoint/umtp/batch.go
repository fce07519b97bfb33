package umtp

// This file holds the package's unsafe code: recvmmsg and sendmmsg. The batch
// calls of x/net allocate an address for every datagram.

import (
	"encoding/binary"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	readBatch  = 32
	writeBatch = 64
	slotSize   = 1 << 16 // holds any datagram, so none is ever cut

	// Datagrams of one size for one destination go to the kernel as one
	// (UDP_SEGMENT), and leave it as they were.
	maxSegments    = 64
	maxSegmentSize = 1472
)

type mmsghdr struct {
	unix.Msghdr
	size uint32
}

// control is room for three control messages of an int each, aligned for them.
type control [12]uint64

func (c *control) bytes() []byte { return (*[unsafe.Sizeof(*c)]byte)(unsafe.Pointer(c))[:] }

func portOf(sa *unix.RawSockaddrInet4) []byte { return (*[2]byte)(unsafe.Pointer(&sa.Port))[:] }

func mmsg(call uintptr, fd int, headers []mmsghdr) (int, unix.Errno) {
	n, _, errno := unix.Syscall6(call, uintptr(fd), uintptr(unsafe.Pointer(&headers[0])), uintptr(len(headers)), 0, 0, 0)
	return int(n), errno
}

// arrival is one datagram, or several that the kernel put end to end (UDP_GRO).
type arrival struct {
	from     netip.AddrPort
	data     []byte
	segment  int // the size of each but the last
	ttl      int
	overflow uint32 // how many the socket had dropped by then, or 0
}

// datagrams yields at least one, since a datagram may be empty.
func (a *arrival) datagrams(yield func([]byte) bool) {
	rest := a.data
	for ; len(rest) > a.segment; rest = rest[a.segment:] {
		if !yield(rest[:a.segment]) {
			return
		}
	}
	yield(rest)
}

// reader receives batches from sockets that do not block.
type reader struct {
	headers  [readBatch]mmsghdr
	vectors  [readBatch]unix.Iovec
	names    [readBatch]unix.RawSockaddrInet4
	controls [readBatch]control
	arrivals [readBatch]arrival
	// The padding keeps the slots from sharing cache sets.
	slots [readBatch][slotSize + 1472]byte
}

func newReader() *reader {
	r := new(reader)
	for i := range r.headers {
		r.vectors[i].Base = &r.slots[i][0]
		r.vectors[i].SetLen(slotSize)
		h := &r.headers[i]
		h.Name, h.Iov, h.Control = (*byte)(unsafe.Pointer(&r.names[i])), &r.vectors[i], &r.controls[i].bytes()[0]
		h.SetIovlen(1)
		r.rearm(i)
	}
	return r
}

func (r *reader) rearm(i int) {
	r.headers[i].Namelen = unix.SizeofSockaddrInet4
	r.headers[i].SetControllen(len(r.controls[i].bytes()))
}

// read returns what is waiting, which is good until the next read.
func (r *reader) read(fd int) []arrival {
	n, errno := mmsg(unix.SYS_RECVMMSG, fd, r.headers[:])
	if errno != 0 { // an unconnected UDP socket has no lasting error
		return nil
	}
	for i := range n {
		h, name, a := &r.headers[i], &r.names[i], &r.arrivals[i]
		*a = arrival{
			from: netip.AddrPortFrom(netip.AddrFrom4(name.Addr), binary.BigEndian.Uint16(portOf(name))),
			data: r.slots[i][:h.size], segment: int(h.size), ttl: unknownTTL,
		}
		for b := r.controls[i].bytes()[:h.Controllen]; len(b) >= unix.CmsgSpace(4); b = b[unix.CmsgSpace(4):] {
			c, value := (*unix.Cmsghdr)(unsafe.Pointer(&b[0])), binary.NativeEndian.Uint32(b[unix.CmsgLen(0):])
			switch {
			case c.Level == unix.SOL_IP && c.Type == unix.IP_TTL:
				a.ttl = int(value)
			case c.Level == unix.SOL_UDP && c.Type == unix.UDP_GRO:
				a.segment = int(value)
			case c.Level == unix.SOL_SOCKET && c.Type == unix.SO_RXQ_OVFL:
				a.overflow = value
			}
		}
		r.rearm(i)
	}
	return r.arrivals[:n]
}

// message is datagrams of one size and TTL for one destination.
type message struct {
	to          netip.AddrPort
	ttl         uint8 // 0 for the socket's own
	size, count int
	vectors     [maxSegments]unix.Iovec
	name        unix.RawSockaddrInet4
	control     control
}

// writer gathers datagrams for a socket that does not block. It keeps the order
// of those for each destination.
type writer struct {
	fd          int
	failed      func(to netip.AddrPort, datagrams int, errno unix.Errno)
	segmentSize int // the largest that may be sent as a segment

	arena    []byte
	pending  int
	messages [writeBatch]message
	headers  [writeBatch]mmsghdr
}

func newWriter(fd int, failed func(netip.AddrPort, int, unix.Errno)) *writer {
	w := &writer{fd: fd, failed: failed, arena: make([]byte, 0, 4*slotSize)}
	// A kernel without the option would send the segments as one datagram.
	if _, err := unix.GetsockoptInt(fd, unix.SOL_UDP, unix.UDP_SEGMENT); err == nil {
		w.segmentSize = maxSegmentSize
	}
	return w
}

// add queues a copy of data and then trailer as one datagram.
func (w *writer) add(to netip.AddrPort, ttl uint8, data, trailer []byte) {
	size := len(data) + len(trailer)
	if w.pending == writeBatch || len(w.arena)+size >= cap(w.arena) {
		w.flush()
	}
	m := w.messageFor(to, ttl, size)
	m.vectors[m.count].Base = &w.arena[:cap(w.arena)][len(w.arena)]
	m.vectors[m.count].SetLen(size)
	m.count++
	w.arena = append(append(w.arena, data...), trailer...)
}

func (w *writer) messageFor(to netip.AddrPort, ttl uint8, size int) *message {
	for i := w.pending - 1; i >= 0 && size > 0 && size <= w.segmentSize; i-- {
		if m := &w.messages[i]; m.to == to {
			if m.size == size && m.ttl == ttl && m.count < maxSegments && (m.count+1)*size <= MaxDatagram {
				return m
			}
			break
		}
	}
	m := &w.messages[w.pending]
	w.pending++
	m.to, m.ttl, m.size, m.count = to, ttl, size, 0
	m.name = unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: to.Addr().As4()}
	binary.BigEndian.PutUint16(portOf(&m.name), to.Port())
	return m
}

// header describes some of the message's datagrams to the kernel.
func (m *message) header(vectors []unix.Iovec) (h mmsghdr) {
	b, used := m.control.bytes(), 0
	option := func(level, kind int32, size int) []byte {
		c := (*unix.Cmsghdr)(unsafe.Pointer(&b[used]))
		c.Level, c.Type = level, kind
		c.SetLen(unix.CmsgLen(size))
		value := b[used+unix.CmsgLen(0):]
		used += unix.CmsgSpace(size)
		return value
	}
	if m.ttl > 0 {
		binary.NativeEndian.PutUint32(option(unix.SOL_IP, unix.IP_TTL, 4), uint32(m.ttl))
	}
	if len(vectors) > 1 {
		binary.NativeEndian.PutUint16(option(unix.SOL_UDP, unix.UDP_SEGMENT, 2), uint16(m.size))
	}
	h.Name, h.Namelen = (*byte)(unsafe.Pointer(&m.name)), unix.SizeofSockaddrInet4
	h.Iov, h.Control = &vectors[0], &b[0]
	h.SetIovlen(len(vectors))
	h.SetControllen(used)
	return h
}

// flush sends what is queued. One destination's failure holds up no other.
func (w *writer) flush() {
	for i := range w.pending {
		m := &w.messages[i]
		w.headers[i] = m.header(m.vectors[:m.count])
	}
	for at := 0; at < w.pending; {
		n, errno := mmsg(unix.SYS_SENDMMSG, w.fd, w.headers[at:w.pending])
		if errno != 0 {
			w.retry(at, errno)
			n = 1
		}
		at += n
	}
	w.pending, w.arena = 0, w.arena[:0]
}

// retry sends datagrams one by one where the route cannot take them as
// segments: its MTU is too small, or its device cannot make their checksums.
func (w *writer) retry(at int, errno unix.Errno) {
	m := &w.messages[at]
	if m.count == 1 || errno != unix.EINVAL && errno != unix.EMSGSIZE && errno != unix.EIO {
		w.failed(m.to, m.count, errno)
		return
	}
	for i := range m.count {
		w.headers[at] = m.header(m.vectors[i : i+1])
		if _, errno := mmsg(unix.SYS_SENDMMSG, w.fd, w.headers[at:at+1]); errno != 0 {
			w.failed(m.to, 1, errno)
		} else {
			w.segmentSize = min(w.segmentSize, m.size-1)
		}
	}
}
