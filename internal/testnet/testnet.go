// Package testnet makes network namespaces and veth pairs for tests and
// benchmarks. The product may not import it.
//
// It needs root, ip and ethtool, and never touches the host's own network:
// both ends of every pair are made inside its namespaces.
package testnet

import (
	"crypto/rand"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// T is what this package needs of a testing.TB.
type T interface {
	Helper()
	Cleanup(func())
	Fatalf(format string, args ...any)
	Skipf(format string, args ...any)
}

// Namespace is a network namespace with its loopback up.
type Namespace struct {
	Name string // as `ip netns` knows it
	t    T
}

// New makes a namespace that lasts until the test ends. It skips the test when
// it does not run as root.
func New(t T) *Namespace {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Skipf("needs root, to make network namespaces")
	}
	n := &Namespace{Name: uniqueName("classifier-test-"), t: t}
	run(t, exec.Command("ip", "netns", "add", n.Name))
	t.Cleanup(func() { run(t, exec.Command("ip", "netns", "delete", n.Name)) })
	n.IP("link", "set", "lo", "up")
	// Duplicate address detection would hold IPv6 back for a second or two.
	n.Sysctl("net/ipv6/conf/default/accept_dad", "0")
	return n
}

func uniqueName(prefix string) string { return prefix + strings.ToLower(rand.Text()[:10]) }

func run(t T, cmd *exec.Cmd) string {
	t.Helper()
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

// Command returns a command that runs in the namespace. Its process is the
// program's own, so signals reach the program.
func (n *Namespace) Command(program string, args ...string) *exec.Cmd {
	return exec.Command("ip", append([]string{"netns", "exec", n.Name, program}, args...)...)
}

// Run runs a command in the namespace and returns its output. If the command
// fails, so does the test.
func (n *Namespace) Run(program string, args ...string) string {
	n.t.Helper()
	return run(n.t, n.Command(program, args...))
}

// IP is Run for ip(8).
func (n *Namespace) IP(args ...string) string {
	n.t.Helper()
	return run(n.t, exec.Command("ip", append([]string{"-n", n.Name}, args...)...))
}

// Sysctl sets a value of the namespace, named like "net/ipv4/ip_forward".
func (n *Namespace) Sysctl(name, value string) {
	n.t.Helper()
	n.Do(func() error { return os.WriteFile("/proc/sys/"+name, []byte(value), 0) })
}

// Do runs f on a thread inside the namespace, and fails the test if f fails.
// A socket that f opens stays in the namespace and can be used from anywhere.
// A process that f starts is inside; a goroutine that it starts is not.
func (n *Namespace) Do(f func() error) {
	n.t.Helper()
	done := make(chan error, 1)
	go func() {
		err := fmt.Errorf("the function ended its goroutine")
		defer func() { done <- err }()
		err = n.inside(f)
	}()
	if err := <-done; err != nil {
		n.t.Fatalf("in namespace %s: %v", n.Name, err)
	}
}

// inside leaves the thread locked, so that it ends with its goroutine, unless
// it is safely back in the namespace that it came from.
func (n *Namespace) inside(f func() error) error {
	runtime.LockOSThread()
	home, err := os.Open("/proc/thread-self/ns/net")
	if err != nil {
		return err
	}
	defer func() { _ = home.Close() }()
	target, err := os.Open("/var/run/netns/" + n.Name)
	if err != nil {
		return err
	}
	defer func() { _ = target.Close() }()
	if err := unix.Setns(int(target.Fd()), unix.CLONE_NEWNET); err != nil {
		return fmt.Errorf("setns: %w", err)
	}
	err = f()
	if unix.Setns(int(home.Fd()), unix.CLONE_NEWNET) == nil {
		runtime.UnlockOSThread()
	}
	return err
}

// ListenUDP opens a socket in the namespace, which closes when the test ends.
func (n *Namespace) ListenUDP(address string) *net.UDPConn {
	n.t.Helper()
	var conn *net.UDPConn
	n.Do(func() error {
		addr, err := netip.ParseAddrPort(address)
		if err != nil {
			return err
		}
		network := "udp6"
		if addr.Addr().Is4() {
			network = "udp4"
		}
		conn, err = net.ListenUDP(network, net.UDPAddrFromAddrPort(addr))
		return err
	})
	n.t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// Link is one end of a veth pair.
type Link struct {
	Name      string
	Namespace *Namespace
}

// Veth joins two namespaces, or one to itself. Both ends are up, have no
// address, and have checksum offload off, so that frames are as on a real wire.
func Veth(a, b *Namespace) (inA, inB Link) {
	a.t.Helper()
	inA, inB = DefaultVeth(a, b)
	for _, l := range []Link{inA, inB} {
		l.Namespace.Run("ethtool", "-K", l.Name, "tx", "off", "rx", "off")
	}
	return inA, inB
}

// DefaultVeth is Veth with the offloads that Linux gives it: frames have unfinished
// checksums, and may be far larger than the MTU.
func DefaultVeth(a, b *Namespace) (inA, inB Link) {
	a.t.Helper()
	inA, inB = Link{uniqueName("veth"), a}, Link{uniqueName("veth"), b}
	Join(inA, inB)
	return inA, inB
}

// Join makes a veth pair with these two ends, and brings it up.
func Join(a, b Link) {
	a.Namespace.t.Helper()
	a.Namespace.IP("link", "add", a.Name, "type", "veth", "peer", "name", b.Name, "netns", b.Namespace.Name)
	a.Namespace.IP("link", "set", a.Name, "up")
	b.Namespace.IP("link", "set", b.Name, "up")
	a.WaitForCarrier()
	b.WaitForCarrier()
}

// WaitForCarrier waits until the link is up: the kernel drops what is sent before then.
func (l Link) WaitForCarrier() {
	n := l.Namespace
	n.t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !strings.Contains(n.IP("link", "show", l.Name), "state UP"); {
		if time.Now().After(deadline) {
			n.t.Fatalf("%s did not come up", l.Name)
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// Address gives the link addresses, such as "192.0.2.1/24" and "2001:db8::1/64".
func (l Link) Address(prefixes ...string) {
	l.Namespace.t.Helper()
	for _, prefix := range prefixes {
		args, family := []string{"address", "add", prefix, "dev", l.Name}, "ipv4"
		if strings.Contains(prefix, ":") {
			args, family = append(args, "nodad"), "ipv6"
		}
		// After three unanswered tries, a second apart, Linux gives up on a neighbour
		// and drops what waits for it. A busy machine can pause an appliance that long.
		l.Namespace.Sysctl("net/"+family+"/neigh/"+l.Name+"/mcast_solicit", "100")
		l.Namespace.Sysctl("net/"+family+"/neigh/"+l.Name+"/ucast_solicit", "100")
		l.Namespace.IP(args...)
	}
}

// Interface returns the link's index, MAC address and MTU.
func (l Link) Interface() (ifi *net.Interface) {
	l.Namespace.t.Helper()
	l.Namespace.Do(func() (err error) {
		ifi, err = net.InterfaceByName(l.Name)
		return err
	})
	return ifi
}
