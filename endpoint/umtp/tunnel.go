package umtp

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
	"golang.org/x/time/rate"

	"classifier/internal/text"
	"classifier/wire"
)

const (
	// tickInterval is also the longest that Run takes to notice its context end.
	tickInterval = 100 * time.Millisecond
	linkInterval = time.Second

	// A peer decides how often it joins and leaves, so the log has a limit.
	logRate, logBurst = 20, 1000
)

// inlet is a socket that is read.
type inlet struct {
	fd       int
	channel  Channel // zero for the unicast socket
	overflow uint32
}

// Tunnel is an endpoint on real sockets.
type Tunnel struct {
	config  Config
	machine *machine
	link    link

	poll, unicastFD, lockFD int
	inlets                  map[int32]*inlet
	byChannel               map[Channel]*inlet
	reader                  *reader
	toPeers, toGroups       *writer

	print       func(string)
	logLimit    *rate.Limiter
	unlogged    int
	nextFailure time.Time
}

// Open binds the sockets and joins the master's groups. The tunnel gives log a
// line for each change of state, from the goroutine that calls Open or Run.
func Open(config Config, log func(line string)) (_ *Tunnel, err error) {
	if err := config.Check(); err != nil {
		return nil, err
	}
	t := &Tunnel{
		config: config, poll: -1, unicastFD: -1, lockFD: -1, reader: newReader(),
		inlets: map[int32]*inlet{}, byChannel: map[Channel]*inlet{},
		print: log, logLimit: rate.NewLimiter(logRate, logBurst),
	}
	defer func() {
		if err != nil {
			t.Close()
		}
	}()
	if config.SingleInstance {
		if t.lockFD, err = lockInstance(); err != nil {
			return nil, err
		}
	}
	if err := t.listen(); err != nil {
		return nil, fmt.Errorf("cannot listen on %s: %w", config.Listen, withCure(err))
	}
	if t.link, err = findLink(t.unicastFD, config.Interface); err != nil {
		return nil, err
	}
	sender, own, err := t.link.openSender()
	if err != nil {
		return nil, fmt.Errorf("cannot multicast on %s: %w", config.Interface, withCure(err))
	}
	t.toPeers, t.toGroups = newWriter(t.unicastFD, t.sendFailed), newWriter(sender, t.sendFailed)
	if t.machine, err = newMachine(time.Now(), config, t, randomCookie); err != nil {
		return nil, err
	}
	t.machine.own = own
	t.log(fmt.Sprintf("listening on %s, and multicasting on %s from %s", config.Listen, config.Interface, own.Addr()))
	// The kernel reports twice what it granted.
	if size, err := unix.GetsockoptInt(t.unicastFD, unix.SOL_SOCKET, unix.SO_RCVBUF); err == nil && size < bufferSize {
		t.log(fmt.Sprintf("socket buffers hold only %s, so bursts may be lost: set net.core.rmem_max and net.core.wmem_max to %d",
			text.Bytes(uint64(size/2)), bufferSize))
	}
	return t, nil
}

func randomCookie() uint16 {
	var b [2]byte
	_, _ = rand.Read(b[:]) // never fails
	return binary.BigEndian.Uint16(b[:])
}

func (t *Tunnel) listen() (err error) {
	if t.poll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return err
	}
	if t.unicastFD, err = openSocket(t.config.Listen); err != nil {
		return err
	}
	return t.watch(&inlet{fd: t.unicastFD})
}

// watch takes the socket over, even if it fails.
func (t *Tunnel) watch(in *inlet) error {
	event := unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(in.fd)}
	if _, err := keepIf(in.fd, unix.EpollCtl(t.poll, unix.EPOLL_CTL_ADD, in.fd, &event)); err != nil {
		return err
	}
	t.inlets[event.Fd] = in
	return nil
}

// Close frees the sockets. Run must have returned.
func (t *Tunnel) Close() {
	for fd := range t.inlets {
		_ = unix.Close(int(fd))
	}
	if t.toGroups != nil {
		_ = unix.Close(t.toGroups.fd)
	}
	for _, fd := range []int{t.poll, t.lockFD} {
		if fd >= 0 {
			_ = unix.Close(fd)
		}
	}
}

// Run relays until the context ends, and then leaves the groups. It opens
// sockets as peers join, in the network namespace of the calling thread.
func (t *Tunnel) Run(ctx context.Context) error {
	defer func() {
		t.machine.stop()
		t.flush()
	}()
	events := make([]unix.EpollEvent, 64)
	var nextTick, nextLink time.Time
	for ready := 0; ; {
		now := time.Now()
		for _, event := range events[:ready] {
			if in := t.inlets[event.Fd]; in != nil { // an earlier event may have closed it
				t.serve(now, in)
			}
		}
		if !now.Before(nextTick) {
			if ctx.Err() != nil {
				return nil
			}
			if !now.Before(nextLink) {
				t.followLink()
				nextLink = now.Add(linkInterval)
			}
			t.machine.tick(now)
			nextTick = now.Add(tickInterval)
		}
		t.flush()
		var err error
		ready, err = unix.EpollWait(t.poll, events, int(nextTick.Sub(now).Milliseconds())+1)
		if errors.Is(err, unix.EINTR) {
			ready = 0
		} else if err != nil {
			return fmt.Errorf("waiting for datagrams: %w", err)
		}
	}
}

// serve takes one batch, so that no socket starves the others.
func (t *Tunnel) serve(now time.Time, in *inlet) {
	for _, a := range t.reader.read(in.fd) {
		if a.overflow != 0 {
			t.machine.dropped[dropReceiveOverflow].Add(uint64(a.overflow - in.overflow))
			in.overflow = a.overflow
		}
		for data := range a.datagrams {
			if in.fd == t.unicastFD {
				t.machine.fromTunnel(now, a.from, data)
			} else {
				t.machine.fromGroup(now, in.channel, a.from, a.ttl, data)
			}
		}
	}
}

func (t *Tunnel) flush() {
	t.toGroups.flush()
	t.toPeers.flush()
}

// followLink starts afresh on an interface that was made again or has a new
// address, where the old sockets would stay silent for ever.
func (t *Tunnel) followLink() {
	current, err := findLink(t.unicastFD, t.config.Interface)
	if err != nil && t.link != (link{}) {
		t.link = link{}
		t.log(err.Error())
	}
	if current == t.link {
		return
	}
	sender, own, err := current.openSender()
	if err != nil {
		return // until the next look
	}
	t.toGroups.flush()
	_ = unix.Close(t.toGroups.fd)
	t.link, t.toGroups.fd, t.machine.own = current, sender, own
	t.log(fmt.Sprintf("multicasting on %s from %s", t.config.Interface, own.Addr()))
	for id := range t.machine.channels {
		t.leave(id)
		if err := t.join(id); err != nil {
			t.link = link{}
			t.log(err.Error())
			return
		}
	}
}

func (t *Tunnel) send(to netip.AddrPort, data []byte, trailer wire.UMTP) {
	var b [wire.UMTPSourceSize]byte
	t.toPeers.add(to, 0, data, trailer.Append(b[:0]))
}

func (t *Tunnel) multicast(to netip.AddrPort, ttl uint8, data []byte) {
	t.toGroups.add(to, ttl, data, nil)
}

func (t *Tunnel) sendFailed(to netip.AddrPort, datagrams int, errno unix.Errno) {
	t.machine.dropped[dropSendFailed].Add(uint64(datagrams))
	if now := time.Now(); !now.Before(t.nextFailure) {
		t.nextFailure = now.Add(joinTimeout)
		t.log(fmt.Sprintf("cannot send to %s: %v", to, errno))
	}
}

func (t *Tunnel) join(id Channel) error {
	if t.link == (link{}) {
		return fmt.Errorf("interface %s is gone or has no address", t.config.Interface)
	}
	fd, err := t.link.openChannel(id)
	in := &inlet{fd: fd, channel: id}
	if err == nil {
		err = t.watch(in)
	}
	if err != nil {
		return fmt.Errorf("cannot join %s on %s: %w", id, t.config.Interface, withCure(err))
	}
	t.byChannel[id] = in
	return nil
}

func (t *Tunnel) leave(id Channel) {
	if in := t.byChannel[id]; in != nil {
		delete(t.byChannel, id)
		delete(t.inlets, int32(in.fd))
		_ = unix.Close(in.fd)
	}
}

func (t *Tunnel) log(line string) {
	if !t.logLimit.Allow() {
		t.unlogged++
		return
	}
	if t.unlogged > 0 {
		line += fmt.Sprintf(" (%d lines before this one were left out)", t.unlogged)
		t.unlogged = 0
	}
	t.print(line)
}
