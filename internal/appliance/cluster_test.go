package appliance

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"classifier/api"
	. "classifier/api/apitest"
	"classifier/internal/config"
	"classifier/internal/testtool"
)

// cluster is a real etcd of three members, with its default timers. The members
// reach each other through proxies, which can cut one of them off.
type cluster []*etcdMember

type etcdMember struct {
	url, peerURL string
	cmd          *exec.Cmd
	cutOff       atomic.Bool
}

var clustersStarted atomic.Uint32

func startCluster(t *testing.T) cluster {
	// No other cluster or test uses this address, so the ports stay free until etcd takes them.
	address := fmt.Sprintf("127.0.3.%d:0", 1+clustersStarted.Add(1)%250)
	listen := func() net.Listener {
		l, err := net.Listen("tcp", address)
		Must(t, err)
		t.Cleanup(func() { l.Close() })
		return l
	}
	c := cluster{{}, {}, {}}
	var proxies, clients, peers []net.Listener
	var initial []string
	for i, m := range c {
		proxies, clients, peers = append(proxies, listen()), append(clients, listen()), append(peers, listen())
		m.url, m.peerURL = "http://"+clients[i].Addr().String(), "http://"+proxies[i].Addr().String()
		initial = append(initial, fmt.Sprintf("m%d=%s", i, m.peerURL))
	}
	for i, m := range c {
		go c.proxy(proxies[i], m, peers[i].Addr().String())
		clients[i].Close()
		peers[i].Close()
		m.cmd = exec.Command(testtool.Need(t, "etcd"), "--name", fmt.Sprint("m", i), "--data-dir", t.TempDir(),
			"--listen-client-urls", m.url, "--advertise-client-urls", m.url, "--listen-peer-urls", "http://"+peers[i].Addr().String(),
			"--initial-advertise-peer-urls", m.peerURL, "--initial-cluster", strings.Join(initial, ","))
		m.cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
		Must(t, m.cmd.Start())
		t.Cleanup(m.kill)
	}
	return c
}

func (m *etcdMember) freeze() { _ = m.cmd.Process.Signal(syscall.SIGSTOP) }
func (m *etcdMember) cut()    { m.cutOff.Store(true) }

func (m *etcdMember) kill() {
	_ = m.cmd.Process.Kill()
	_ = m.cmd.Wait()
}

// proxy carries the other members' connections to one member. While either end
// is cut off it discards what they send, as a broken network would.
func (c cluster) proxy(listener net.Listener, to *etcdMember, address string) {
	for {
		near, err := listener.Accept()
		if err != nil {
			return
		}
		far, err := net.Dial("tcp", address)
		if err != nil {
			near.Close()
			continue
		}
		var from atomic.Pointer[etcdMember]
		from.Store(to)
		carry := func(src, dst net.Conn) {
			defer dst.Close()
			for b := make([]byte, 32<<10); ; {
				n, err := src.Read(b)
				if err != nil {
					return
				}
				for _, m := range c {
					if src == near && bytes.Contains(b[:n], []byte("X-Peerurls: "+m.peerURL+"\r")) {
						from.Store(m)
					}
				}
				if !to.cutOff.Load() && !from.Load().cutOff.Load() {
					_, _ = dst.Write(b[:n])
				}
			}
		}
		go carry(near, far)
		go carry(far, near)
	}
}

func (c cluster) config() config.Etcd {
	return config.Etcd{Endpoints: []string{c[0].url, c[1].url, c[2].url}, Prefix: "/classifier", Timeout: 5 * time.Second}
}

// elect makes the member the leader.
func (c cluster) elect(t *testing.T, leader *etcdMember) {
	clients := map[*etcdMember]*clientv3.Client{}
	for _, m := range c {
		client, err := clientv3.New(clientv3.Config{Endpoints: []string{m.url}, Logger: zap.NewNop()})
		Must(t, err)
		defer client.Close()
		clients[m] = client
	}
	Eventually(t, "the member leads", func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
		defer cancel()
		status, err := clients[leader].Status(ctx, leader.url)
		if err != nil || status.Leader == status.Header.MemberId {
			return err == nil
		}
		for _, client := range clients {
			_, _ = client.MoveLeader(ctx, status.Header.MemberId) // only the leader obeys
		}
		return false
	})
}

// usedBy returns the place in the cluster of the member that the node talks to.
func (c cluster) usedBy(b *box) (used int) {
	Eventually(b.T, "the node is connected", func() bool {
		endpoint := JSON[api.Status](b.Client, "GET /v1/status", "").Fleet.Endpoint
		used = slices.IndexFunc(c, func(m *etcdMember) bool { return m.url == endpoint })
		return used >= 0
	})
	return used
}

func TestFleetOutlivesOneOfThreeMembers(t *testing.T) {
	t.Parallel()
	// The cases mostly wait, so they all run at once however few the processors.
	var cases sync.WaitGroup
	defer cases.Wait()
	for name, fault := range map[string]struct {
		strike func(*etcdMember)
		// The node uses member 0. These count on from it.
		victim, leader int
	}{
		"its member leads and freezes":      {(*etcdMember).freeze, 0, 0},
		"its member leads and is cut off":   {(*etcdMember).cut, 0, 0},
		"its member follows and is cut off": {(*etcdMember).cut, 0, 1},
		"its member leads and is killed":    {(*etcdMember).kill, 0, 0},
		"another leads and is cut off":      {(*etcdMember).cut, 1, 1},
	} {
		cases.Go(func() {
			t.Run(name, func(t *testing.T) {
				c := startCluster(t)
				a := node(t, "a", 1, c.config())
				a.awaitFleet("a:current:1")
				used := c.usedBy(a)
				victim := c[(used+fault.victim)%3]
				c.elect(t, c[(used+fault.leader)%3])
				fault.strike(victim)
				port := changeUntilSteady(a)
				if c[c.usedBy(a)] == victim {
					t.Error("the node still uses the member that failed")
				}
				// A node that starts meanwhile must find a good member too.
				b := node(t, "b", 1, c.config())
				Eventually(t, "a new node has the last change", func() bool { return b.Ruleset() == Rules(port) })
			})
		})
	}
}

// changeUntilSteady makes changes until all have been taken for longer than a
// heartbeat can last. None may fail from 15 s on. It returns the last one's port.
func changeUntilSteady(b *box) (port int) {
	const recovery, steady = 15 * time.Second, 6 * time.Second
	fault := time.Now()
	failed := fault
	for port = 1; time.Since(failed) < steady; time.Sleep(250 * time.Millisecond) {
		port++
		began := time.Now()
		reply, err := b.Try("PUT /v1/ruleset", Rules(port))
		Must(b.T, err)
		if reply.StatusCode != 200 {
			if failed = time.Now(); began.Sub(fault) >= recovery {
				b.T.Fatalf("a change %v after the fault got %s", began.Sub(fault), reply.Text)
			}
		}
	}
	b.T.Logf("the last refusal came %v after the fault", failed.Sub(fault).Round(100*time.Millisecond))
	return port
}

func TestDiagnosisNamesEachMembersTrouble(t *testing.T) {
	t.Parallel()
	c := startCluster(t)
	cfg := c.config()
	cfg.Timeout = impatient
	a := node(t, "a", 1, cfg)
	a.awaitFleet("a:current:1")
	c[1].kill()
	c[2].freeze()
	a.awaitMembership(c[0].url + ": it has no leader")
	a.awaitMembership(c[1].url + ": connect: connection refused")
	a.awaitMembership(c[2].url + ": it does not answer")
	a.Refused(503, "etcd", "PUT /v1/ruleset", Rules(2))

	Must(t, c[2].cmd.Process.Signal(syscall.SIGCONT))
	a.awaitFleet("a:current:1")
}
