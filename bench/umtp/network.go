package main

import (
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"classifier/internal/testnet"
)

const (
	datagramSize = 1316 // seven MPEG-TS packets
	batchSize    = 32
	bufferSize   = 8 << 20 // what the tunnel asks for; socat asks for the same

	// A trial must be over this soon after its time, so that a relay cannot pass
	// by hiding a backlog in its buffers.
	grace = 50 * time.Millisecond

	group                = "239.1.2.3"
	groupPort            = group + ":5004"
	nearTunnel, nearLAN  = "192.0.2.1:9000", "10.0.1.1"
	farTunnel, farLAN    = "192.0.2.2:9000", "10.0.2.1"
	senderIP, receiverIP = "10.0.1.2", "10.0.2.2"
)

type network struct {
	*scope
	ctx       context.Context
	near, far testnet.Link // each gateway's side of its LAN
	sender    *ipv4.PacketConn
	batch     []ipv4.Message
	payload   []byte

	trial             atomic.Uint32
	arrived, anything atomic.Int64 // of this trial, and of all
}

func newNetwork(ctx context.Context, s *scope) *network {
	n := &network{scope: s, ctx: ctx, payload: make([]byte, datagramSize)}
	var source, sink testnet.Link
	source, n.near = testnet.Veth(testnet.New(s), testnet.New(s))
	sink, n.far = testnet.Veth(testnet.New(s), testnet.New(s))
	nearWAN, farWAN := testnet.Veth(n.near.Namespace, n.far.Namespace)
	for link, ip := range map[testnet.Link]string{
		source: senderIP, n.near: nearLAN, nearWAN: "192.0.2.1", farWAN: "192.0.2.2", n.far: farLAN, sink: receiverIP,
	} {
		link.Address(ip + "/24")
	}
	to := net.UDPAddrFromAddrPort(netip.MustParseAddrPort(groupPort))
	n.sender = ipv4.NewPacketConn(source.Namespace.ListenUDP(senderIP + ":0"))
	s.check(n.sender.SetMulticastInterface(source.Interface()))
	s.check(n.sender.SetMulticastTTL(8))
	for range batchSize {
		n.batch = append(n.batch, ipv4.Message{Buffers: [][]byte{n.payload}, Addr: to})
	}

	conn := sink.Namespace.ListenUDP(groupPort)
	raw, err := conn.SyscallConn()
	s.check(err)
	s.check(raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, bufferSize) }))
	s.check(err)
	receiver := ipv4.NewPacketConn(conn)
	s.check(receiver.JoinGroup(sink.Interface(), to))
	go n.receive(receiver)
	return n
}

func (n *network) receive(conn *ipv4.PacketConn) {
	batch := make([]ipv4.Message, batchSize)
	for i := range batch {
		batch[i].Buffers = [][]byte{make([]byte, 2*datagramSize)}
	}
	for {
		count, err := conn.ReadBatch(batch, 0)
		if err != nil {
			return
		}
		n.anything.Add(int64(count))
		for _, m := range batch[:count] {
			if m.N == datagramSize && binary.BigEndian.Uint32(m.Buffers[0]) == n.trial.Load() {
				n.arrived.Add(1)
			}
		}
	}
}

// start takes CAP_NET_ADMIN away. With it the tunnel could pass the system's
// ceiling on socket buffers, and socat could not.
func (n *network) start(on testnet.Link, command ...string) {
	cmd := on.Namespace.Command("setpriv", append([]string{"--bounding-set=-net_admin", "--inh-caps=-net_admin"}, command...)...)
	output := new(strings.Builder)
	cmd.Stderr = output
	n.check(cmd.Start())
	n.Cleanup(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM)
		if _ = cmd.Wait(); n.failed {
			fmt.Fprint(os.Stderr, output)
		}
	})
}

func (n *network) startTunnel(binary string) {
	n.start(n.near, binary, "umtp", "--listen", nearTunnel, "--peer", farTunnel, "--interface", n.near.Name)
	n.start(n.far, binary, "umtp", "--listen", farTunnel, "--peer", nearTunnel, "--interface", n.far.Name, "--join", groupPort)
}

func (n *network) startSocat() {
	in, out := fmt.Sprint(",rcvbuf=", bufferSize), fmt.Sprint(",sndbuf=", bufferSize)
	n.start(n.near, "socat", "-u", "UDP4-RECV:5004,ip-add-membership="+group+":"+nearLAN+in, "UDP4-SENDTO:"+farTunnel+out)
	n.start(n.far, "socat", "-u", "UDP4-RECV:9000"+in, "UDP4-SENDTO:"+groupPort+",ip-multicast-ttl=7,ip-multicast-if="+farLAN+out)
}

// send sends up to a batch, and returns how many went.
func (n *network) send(count int) int {
	if n.ctx.Err() != nil {
		n.Fatalf("interrupted")
	}
	sent, err := n.sender.WriteBatch(n.batch[:min(count, batchSize)], 0)
	n.check(err)
	return sent
}

// beginTrial waits for what is left of the last trial to drain.
func (n *network) beginTrial() {
	binary.BigEndian.PutUint32(n.payload, n.trial.Add(1))
	for before := int64(-1); before != n.anything.Load(); time.Sleep(grace) {
		before = n.anything.Load()
	}
	n.arrived.Store(0)
}

func (n *network) awaitPath() {
	n.beginTrial()
	for deadline := time.Now().Add(20 * time.Second); n.arrived.Load() == 0; time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			n.Fatalf("nothing came through the relay in 20 s")
		}
		n.send(1)
	}
}

func (n *network) senderCeiling(length time.Duration) float64 {
	sent, start := 0, time.Now()
	for time.Since(start) < length {
		sent += n.send(batchSize)
	}
	return float64(sent) / time.Since(start).Seconds()
}

// lossFree offers a steady rate, and reports whether all of it arrived in time.
func (n *network) lossFree(rate float64, length time.Duration) bool {
	n.beginTrial()
	total, start := int(rate*length.Seconds()), time.Now()
	for sent := 0; time.Since(start) < length+grace; {
		if due := min(int(rate*time.Since(start).Seconds()), total); due > sent {
			sent += n.send(due - sent)
			if sent < due {
				continue
			}
		}
		if sent == total && n.arrived.Load() == int64(total) {
			return true
		}
		time.Sleep(200 * time.Microsecond)
	}
	return false
}
