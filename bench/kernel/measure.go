package main

import (
	"fmt"
	"net"
	"os"
	"strings"
	"time"

	"golang.org/x/net/ipv4"
)

const (
	// idleGap is long enough for an lcore to start napping again.
	idleGap = 3 * time.Millisecond
	// smallPayload makes a frame of 60 bytes.
	smallPayload = 18
	patience     = 20 * time.Second
)

func (n *network) measure(length time.Duration) result {
	client := n.dialEcho()
	n.checkFilter()
	idle, busy := n.roundTrips(client, length, idleGap), n.roundTrips(client, length, 0)
	return result{percentile(idle, 50), percentile(idle, 99), percentile(busy, 50), n.flood(length) / 1e3, n.stream(length) / 1e9}
}

func (n *network) dial(network, address string) (conn net.Conn) {
	n.inside.Namespace.Do(func() (err error) { conn, err = net.DialTimeout(network, address, patience); return err })
	n.Cleanup(func() { _ = conn.Close() })
	return conn
}

// dialEcho returns once the filter carries traffic.
func (n *network) dialEcho() net.Conn {
	server := n.outside.Namespace.ListenUDP(outsideIP + ":7")
	go func() {
		for buf := make([]byte, smallPayload); ; {
			size, from, err := server.ReadFromUDPAddrPort(buf)
			if err != nil {
				return
			}
			_, _ = server.WriteToUDPAddrPort(buf[:size], from)
		}
	}()
	for start := time.Now(); time.Since(start) < patience; {
		// Each try has a socket of its own, so that no late answer is taken for a quick one.
		if client := n.dial("udp", outsideIP+":7"); roundTrip(client, 200*time.Millisecond) == nil {
			return client
		}
	}
	n.Fatalf("nothing crosses the filter")
	return nil
}

func roundTrip(client net.Conn, within time.Duration) error {
	buf := make([]byte, smallPayload)
	_ = client.SetDeadline(time.Now().Add(within))
	_, err := client.Write(buf)
	if err == nil {
		_, err = client.Read(buf)
	}
	return err
}

// checkFilter makes sure that what is measured is a firewall.
func (n *network) checkFilter() {
	target := n.inside.Namespace.ListenUDP(insideIP + ":9")
	_, err := n.outside.Namespace.ListenUDP(outsideIP+":0").WriteTo([]byte("unasked"), target.LocalAddr())
	n.Check(err)
	n.Check(target.SetDeadline(time.Now().Add(100 * time.Millisecond)))
	if _, err := target.Read(make([]byte, 1)); err == nil {
		n.Fatalf("the filter passed a datagram that nobody asked for")
	}
}

// roundTrips returns the time of each, in microseconds.
func (n *network) roundTrips(client net.Conn, length, gap time.Duration) (times []float64) {
	for start := time.Now(); len(times) == 0 || time.Since(start) < length; {
		time.Sleep(gap)
		sent := time.Now()
		n.Check(roundTrip(client, patience))
		times = append(times, float64(time.Since(sent))/float64(time.Microsecond))
	}
	return times
}

// flood sends one flow as fast as the host can, and returns the frames a second that
// reach the other host's interface. Nothing reads them there.
func (n *network) flood(length time.Duration) float64 {
	sink := n.outside.Namespace.ListenUDP(outsideIP + ":9")
	sender, batch := ipv4.NewPacketConn(n.inside.Namespace.ListenUDP(insideIP+":0")), make([]ipv4.Message, 64)
	for i := range batch {
		batch[i] = ipv4.Message{Buffers: [][]byte{make([]byte, smallPayload)}, Addr: sink.LocalAddr()}
	}
	before, start := n.arrived(), time.Now()
	for time.Since(start) < length {
		_, err := sender.WriteBatch(batch, 0)
		n.Check(err)
	}
	return (n.arrived() - before) / time.Since(start).Seconds()
}

// arrived reads the count without starting a program, in whose time a backlog could arrive.
func (n *network) arrived() (frames float64) {
	n.outside.Namespace.Do(func() error {
		table, err := os.ReadFile("/proc/thread-self/net/dev")
		if err == nil {
			var bytes float64
			_, row, _ := strings.Cut(string(table), n.outside.Name+":")
			_, err = fmt.Sscan(row, &bytes, &frames)
		}
		return err
	})
	return frames
}

// stream returns the bits a second of one TCP connection.
func (n *network) stream(length time.Duration) float64 {
	var listener net.Listener
	n.outside.Namespace.Do(func() (err error) { listener, err = net.Listen("tcp", outsideIP+":80"); return err })
	defer func() { _ = listener.Close() }()
	client := n.dial("tcp", outsideIP+":80")
	server, err := listener.Accept()
	n.Check(err)
	defer func() { _ = server.Close() }()
	go func() {
		for buf := make([]byte, 1<<18); ; {
			if _, err := client.Write(buf); err != nil {
				return
			}
		}
	}()
	start, total := time.Now(), 0
	n.Check(server.SetDeadline(start.Add(length + patience)))
	for buf := make([]byte, 1<<18); time.Since(start) < length; {
		size, err := server.Read(buf)
		n.Check(err)
		total += size
	}
	return 8 * float64(total) / time.Since(start).Seconds()
}
