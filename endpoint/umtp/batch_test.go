package umtp

import (
	"bytes"
	"math/rand/v2"
	"net"
	"net/netip"
	"testing"
	"time"

	"golang.org/x/sys/unix"
	"golang.org/x/time/rate"

	"classifier/wire"
)

func loopbackSocket(t *testing.T) (int, netip.AddrPort) {
	t.Helper()
	host := netip.MustParseAddr("127.0.0.1")
	fd, err := openSocket(netip.AddrPortFrom(host, 0), option{unix.SOL_IP, unix.IP_RECVTTL, 1})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = unix.Close(fd) })
	name, err := unix.Getsockname(fd)
	if err != nil {
		t.Fatal(err)
	}
	return fd, netip.AddrPortFrom(host, uint16(name.(*unix.SockaddrInet4).Port))
}

func await(t *testing.T, fd int) {
	t.Helper()
	for {
		if n, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 30000); n > 0 {
			return
		} else if err != unix.EINTR {
			t.Fatalf("nothing arrived: %v", err)
		}
	}
}

// The twin of the writer and of the reader is package net, one datagram at a time.
func TestBatchesAgreeWithPlainSockets(t *testing.T) {
	fd, _ := loopbackSocket(t)
	batchedFD, batched := loopbackSocket(t)
	plain, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer plain.Close()
	_ = plain.SetDeadline(time.Now().Add(time.Minute))
	w := newWriter(fd, func(_ netip.AddrPort, _ int, errno unix.Errno) { t.Error(errno) })
	r, random, buffer := newReader(), rand.New(rand.NewPCG(1, 2)), make([]byte, slotSize)
	for range 200 {
		var want [][]byte
		var ttls []int
		size, ttl := 1316, 9
		for range 1 + random.IntN(40) {
			if random.IntN(5) == 0 {
				size, ttl = []int{0, 1, 188, 1316, 1472, 1473}[random.IntN(6)], 1+random.IntN(2)
			}
			data := bytes.Repeat([]byte{byte(len(want))}, size)
			want, ttls = append(want, data), append(ttls, ttl)
			w.add(plain.LocalAddr().(*net.UDPAddr).AddrPort(), uint8(ttl), data[:size/2], data[size/2:])
			w.add(batched, uint8(ttl), data, nil)
		}
		w.flush()
		for i, data := range want {
			if n, err := plain.Read(buffer); err != nil || !bytes.Equal(buffer[:n], data) {
				t.Fatalf("datagram %d: %d bytes, %v; want %d", i, n, err, len(data))
			}
		}
		for len(want) > 0 {
			await(t, batchedFD)
			for _, a := range r.read(batchedFD) {
				for data := range a.datagrams {
					if !bytes.Equal(data, want[0]) || a.ttl != ttls[0] {
						t.Fatalf("%d bytes with TTL %d, want %d with %d", len(data), a.ttl, len(want[0]), ttls[0])
					}
					want, ttls = want[1:], ttls[1:]
				}
			}
		}
	}
}

func TestRelayingAllocatesNothing(t *testing.T) {
	unicast, own := loopbackSocket(t)
	groupFD, groupAddress := loopbackSocket(t)
	remoteFD, remote := loopbackSocket(t)
	failed := func(_ netip.AddrPort, _ int, errno unix.Errno) { t.Error(errno) }
	tunnel := &Tunnel{
		unicastFD: unicast, reader: newReader(), toPeers: newWriter(unicast, failed), toGroups: newWriter(groupFD, failed),
		logLimit: rate.NewLimiter(0, 0),
	}
	config, now := DefaultConfig(), time.Now()
	config.Peers = []netip.AddrPort{remote}
	m, err := newMachine(now, config, tunnel, func() uint16 { return 0 })
	if err != nil {
		t.Fatal(err)
	}
	tunnel.machine, m.channels[group], m.byHost = m, &channel{id: group, master: true}, nil
	outside, data, trailer := newWriter(remoteFD, failed), make([]byte, 1316), group.trailer(wire.UMTPData, 5).Append(nil)
	inlets := []*inlet{{fd: unicast}, {fd: groupFD, channel: group}}
	allocations := testing.AllocsPerRun(100, func() {
		outside.add(own, 0, data, trailer)
		outside.add(groupAddress, 0, data, nil)
		outside.flush()
		for _, in := range inlets {
			tunnel.serve(now, in)
		}
		tunnel.toGroups.pending = 0 // no multicast may leave the test
		tunnel.flush()
		tunnel.reader.read(remoteFD)
	})
	if p := m.peers[0]; allocations != 0 || p.sent[wire.UMTPData].Load() < 50 || m.multicastSent.Load() < 50 {
		t.Errorf("%v allocations for %d out and %d in", allocations, p.sent[wire.UMTPData].Load(), m.multicastSent.Load())
	}
}
