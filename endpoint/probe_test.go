package endpoint

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"classifier/internal/testnet"
	"classifier/wire"
)

// A place runs a function where its sockets belong.
type place func(func() error)

func here(t *testing.T) place {
	return func(f func() error) {
		if err := f(); err != nil {
			t.Fatal(err)
		}
	}
}

func startEcho(t *testing.T, in place, protocol Protocol, listen string) netip.AddrPort {
	c := DefaultEchoConfig()
	c.Protocol, c.Listen = protocol, []netip.AddrPort{netip.MustParseAddrPort(listen)}
	var echo *Echo
	in(func() (err error) {
		echo, err = OpenEcho(c)
		return err
	})
	var running sync.WaitGroup
	running.Go(func() { echo.Run(t.Context(), func(Event) {}) })
	t.Cleanup(running.Wait)
	return echo.sockets[0].local
}

// runProbe sends three requests, and returns the summary and all that was printed.
func runProbe(in place, protocol Protocol, target netip.AddrPort, change func(*ProbeConfig)) (Summary, string) {
	c := DefaultProbeConfig()
	c.Protocol, c.Count, c.Interval, c.Timeout = protocol, 3, 10*time.Millisecond, 30*time.Second
	if change != nil {
		change(&c)
	}
	var probe *Probe
	in(func() (err error) {
		probe, err = OpenProbe(c, target)
		return err
	})
	var out strings.Builder
	summary := probe.Run(context.Background(), func(e Event) { fmt.Fprintln(&out, e) })
	return summary, out.String() + summary.String()
}

// patiently is for a probe that must wait out its timeout. It tries longer ones
// before it fails, since a loaded machine can make an answer late.
func patiently(t *testing.T, try func(timeout time.Duration) (ok bool, out string)) {
	t.Helper()
	for timeout := 300 * time.Millisecond; ; timeout *= 10 {
		if ok, out := try(timeout); ok {
			return
		} else if timeout >= 30*time.Second {
			t.Fatal(out)
		}
	}
}

func TestLoopback(t *testing.T) {
	for _, protocol := range []Protocol{SPUD, PLUS, Magic} {
		t.Run(string(protocol), func(t *testing.T) {
			t.Parallel()
			s, out := runProbe(here(t), protocol, startEcho(t, here(t), protocol, "127.0.0.1:0"), nil)
			if s.Received != 3 || s.Loss != 0 || s.RTT.Min > s.RTT.Mean || s.RTT.Mean > s.RTT.Max || strings.Contains(out, "ignored") {
				t.Error(out)
			}
		})
	}
}

func twoHosts(t *testing.T) (near, far *testnet.Namespace) {
	t.Parallel()
	near, far = testnet.New(t), testnet.New(t)
	a, b := testnet.Veth(near, far)
	a.Address("192.0.2.1/24", "2001:db8::1/64")
	b.Address("192.0.2.2/24", "192.0.2.3/24", "2001:db8::2/64", "2001:db8::3/64")
	return near, far
}

// The echo listens on every address, and must answer from the one that was asked.
func TestBetweenHosts(t *testing.T) {
	near, far := twoHosts(t)
	for _, protocol := range []Protocol{SPUD, PLUS, Magic, Options} {
		for listen, hosts := range map[string][]string{"0.0.0.0:0": {"192.0.2.2", "192.0.2.3"}, "[::]:0": {"2001:db8::2", "2001:db8::3"}} {
			port := startEcho(t, far.Do, protocol, listen).Port()
			for i, host := range hosts {
				s, out := runProbe(near.Do, protocol, netip.AddrPortFrom(netip.MustParseAddr(host), port), func(c *ProbeConfig) {
					c.Size, c.Dialect = []int{21, 3000}[i], []wire.Dialect{wire.DialectRFC9868, wire.DialectDraft03}[i]
				})
				if s.Received != 3 || protocol == Options && s.Options[optionsKept] != 3 {
					t.Error(out)
				}
			}
		}
	}
}

func TestNothingAnswers(t *testing.T) {
	near, _ := twoHosts(t)
	for _, target := range []string{"192.0.2.2:9", "[2001:db8::2]:9"} {
		patiently(t, func(timeout time.Duration) (bool, string) {
			s, out := runProbe(near.Do, Options, netip.MustParseAddrPort(target), func(c *ProbeConfig) { c.Count, c.Timeout = 1, timeout })
			return s.Loss == 100 && len(s.Options) == 0 && strings.Contains(out, "port unreachable") && strings.Contains(out, "no answer: seq=1"), out
		})
	}
}

// TestWhatThePathDidToOptions puts a relay that meddles between probe and echo.
func TestWhatThePathDidToOptions(t *testing.T) {
	for want, meddle := range map[string]func(d *datagram, out bool) (pass bool){
		"options=stripped (out stripped, back unknown)": func(d *datagram, _ bool) bool { d.surplus.Area = nil; return true },
		"options=stripped (out kept, back stripped)": func(d *datagram, out bool) bool {
			if !out {
				d.surplus.Area = nil
			}
			return true
		},
		"options=changed (out changed": func(d *datagram, _ bool) bool { d.surplus.Area = []byte{1, 1}; return true },
		"options=dropped":              func(d *datagram, _ bool) bool { return len(d.surplus.Area) == 0 },
	} {
		t.Run(want, func(t *testing.T) {
			near, far := twoHosts(t)
			echo, relay := startEcho(t, far.Do, Options, "192.0.2.2:1402"), netip.MustParseAddrPort("192.0.2.3:1403")
			var s *socket
			far.Do(func() (err error) {
				s, err = openSocket(relay, netip.AddrPort{}, true)
				return err
			})
			defer s.close()
			var askers []netip.AddrPort // the echo answers in order
			go s.listen(func(d datagram) {
				if out := d.remote != echo; !meddle(&d, out) {
					return
				} else if out {
					askers, d.remote = append(askers, d.remote), echo
				} else {
					askers, d.remote = askers[1:], askers[0]
				}
				_ = s.write(d, nil)
			}, func(Event) {})
			patiently(t, func(timeout time.Duration) (bool, string) {
				summary, out := runProbe(near.Do, Options, relay, func(c *ProbeConfig) { c.Timeout = timeout })
				return strings.Count(out, want) == 3 && len(summary.Options) == 1, out
			})
		})
	}
}

func TestEchoIgnoresBroadcast(t *testing.T) {
	near, far := twoHosts(t)
	startEcho(t, far.Do, PLUS, "0.0.0.0:1402")
	conn := near.ListenUDP("192.0.2.1:0")
	_ = conn.SetDeadline(time.Now().Add(30 * time.Second))
	for token, to := range []string{"192.0.2.255:1402", "192.0.2.2:1402"} {
		if _, err := conn.WriteToUDPAddrPort(wire.AppendPLUSInitiator(nil, uint32(token), 0), netip.MustParseAddrPort(to)); err != nil {
			t.Fatal(err)
		}
	}
	answer := make([]byte, 8)
	if n, err := conn.Read(answer); err != nil || string(answer[:n]) != "\x34\x86\x95\x00" {
		t.Errorf("the first answer is %x, %v", answer[:n], err)
	}
}
