package appliance

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"classifier/api"
	. "classifier/api/apitest"
	"classifier/internal/config"
)

// impatient is the time-out of a node that is meant to fail.
const impatient = 2 * time.Second

func etcdConfig(etcd *Etcd) config.Etcd {
	return config.Etcd{Endpoints: []string{etcd.URL}, Prefix: "/classifier", Timeout: 20 * time.Second}
}

// node returns a box whose own file passes the port.
func node(t *testing.T, name string, port int, cfg config.Etcd) *box {
	b := boxOn(t)
	cfg.Node = name
	b.cfg.Etcd = &cfg
	Write(t, b.cfg.Ruleset, Rules(port))
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the log of %s:\n%s", name, b.log)
		}
	})
	return b.restart()
}

// pair returns a fleet of two, which runs Rules(1).
func pair(t *testing.T, flags ...string) (a, b *box, etcd *Etcd) {
	t.Parallel()
	etcd = StartEtcd(t, "", "", flags...)
	a = node(t, "a", 1, etcdConfig(etcd))
	a.awaitFleet("a:current:1")
	b = node(t, "b", 99, etcdConfig(etcd))
	b.awaitFleet("a:current:1 b:current:1")
	return a, b, etcd
}

func (b *box) awaitFleet(want string) (view api.FleetView) {
	b.T.Helper()
	Eventually(b.T, "the fleet is "+want, func() bool {
		if reply, err := b.Try("GET /v1/fleet", ""); err != nil || reply.StatusCode != 200 {
			return false
		}
		view = JSON[api.FleetView](b.Client, "GET /v1/fleet", "")
		var nodes []string
		for _, n := range view.Nodes {
			nodes = append(nodes, fmt.Sprintf("%s:%s:%d", n.Name, n.State, n.Generation))
		}
		return strings.Join(nodes, " ") == want
	})
	return view
}

func (b *box) awaitMembership(words string) {
	b.T.Helper()
	Eventually(b.T, "its status says "+words, func() bool { return strings.Contains(b.Want(200, "GET /v1/status", "").Text, words) })
}

func admin(t *testing.T, etcd *Etcd, trust *tls.Config) *clientv3.Client {
	client, err := clientv3.New(clientv3.Config{Endpoints: []string{etcd.URL}, TLS: trust, Logger: zap.NewNop()})
	Must(t, err)
	t.Cleanup(func() { client.Close() })
	return client
}

func TestChangeReachesEveryNode(t *testing.T) {
	a, b, _ := pair(t)
	b.runs(1, 2)
	b.Want(200, "PUT /v1/ruleset?comment=why", Rules(2))
	a.awaitFleet("a:current:2 b:current:2")
	if now := a.runs(2, 2); now.Actor != "127.0.0.1 on b" || now.Comment != "why" || now.Origin != "fleet" {
		t.Errorf("%+v", now)
	}

	// A reload publishes the file only if that has changed.
	for _, file := range []string{Rules(1), "not a ruleset", Rules(1)} {
		Write(t, a.cfg.Ruleset, file)
		a.control.Reload()
		a.runs(2, 2)
	}
	Write(t, a.cfg.Ruleset, Rules(3))
	a.control.Reload()
	b.awaitFleet("a:current:3 b:current:3")
	b.runs(3, 4)

	a.Refused(409, "is online", "DELETE /v1/fleet/nodes/b", "")
	b.control.Close()
	a.awaitFleet("a:current:3 b:offline:3")
	a.Want(200, "DELETE /v1/fleet/nodes/b", "")
	a.awaitFleet("a:current:3")
}

func TestOneOfTwoRacingChangesWins(t *testing.T) {
	a, b, _ := pair(t)
	for round := range 10 {
		a.awaitFleet(fmt.Sprintf("a:current:%d b:current:%[1]d", round+1))
		tag := a.Want(200, "GET /v1/ruleset", "").Header.Get("ETag")
		var statuses atomic.Int32
		var racers sync.WaitGroup
		for i, racer := range []*box{a, b} {
			racers.Go(func() {
				if reply, err := racer.Try("PUT /v1/ruleset", Rules(10+2*round+i), "If-Match", tag); err == nil {
					statuses.Add(int32(reply.StatusCode))
				}
			})
		}
		if racers.Wait(); statuses.Load() != 200+412 {
			t.Fatalf("the statuses add up to %d", statuses.Load())
		}
	}
}

func TestNodeSaysWhyItRefused(t *testing.T) {
	a, b, etcd := pair(t, "--max-request-bytes", "20000")
	a.appliance.Set(func(s *State) { s.Ports = []string{"lan", "wan", "dmz"} })
	a.Want(200, "PUT /v1/ruleset", "version: 1\ndefault: drop\nrules: [{action: forward, to: dmz}]")
	if n := b.awaitFleet("a:current:2 b:refused:1").Nodes[1]; !strings.Contains(n.Refused, `no port "dmz"`) {
		t.Errorf("%+v", n)
	}
	b.runs(1, 2)
	b.Refused(412, "this node does not run", "PUT /v1/ruleset", Rules(2), "If-Match", b.Want(200, "GET /v1/ruleset", "").Header.Get("ETag"))
	b.Want(200, "PUT /v1/ruleset", Rules(2))
	a.awaitFleet("a:current:3 b:current:3")

	// It catches up by itself once its disk works.
	mend := b.breakDisk()
	a.Want(200, "PUT /v1/ruleset", Rules(3))
	a.awaitFleet("a:current:4 b:refused:3")
	mend()
	a.awaitFleet("a:current:4 b:current:4")

	large := Rules(4)
	for range 2000 {
		large += "# " + rand.Text() + "\n"
	}
	a.Refused(400, "--max-request-bytes", "PUT /v1/ruleset", large)

	client := admin(t, etcd, nil)
	_, err := client.Put(t.Context(), "/classifier/ruleset", `{"version":2}`)
	Must(t, err)
	a.awaitMembership("upgrade this node")
	a.Refused(503, "has format 2", "PUT /v1/ruleset", Rules(5))

	// An etcd that has lost the key gets it back from a node.
	_, err = client.Delete(t.Context(), "/classifier/ruleset")
	Must(t, err)
	a.awaitFleet("a:current:5 b:current:5")
	a.runs(3, 4)
}

func TestNodeOutlivesEtcd(t *testing.T) {
	a, b, etcd := pair(t)
	a.Want(200, "PUT /v1/ruleset", Rules(2))
	a.awaitFleet("a:current:2 b:current:2")
	etcd.Kill()
	Write(t, b.cfg.Ruleset, Rules(98))
	b.cfg.Etcd.Timeout = impatient
	b.restart().runs(2, 3)
	b.awaitMembership("connection refused")
	b.Refused(503, "etcd cannot be reached", "PUT /v1/ruleset", Rules(3))
	b.control.Close()

	etcd.Start()
	Eventually(t, "a change is taken again", func() bool {
		reply, err := a.Try("PUT /v1/ruleset", Rules(3))
		return err == nil && reply.StatusCode == 200
	})
	b.restart().awaitFleet("a:current:3 b:current:3")
	b.runs(3, 4)
}

func TestFleetCommitConfirm(t *testing.T) {
	a, b, etcd := pair(t)
	a.Want(200, "PUT /v1/ruleset?confirm=1h", Rules(2))
	b.Refused(409, "awaits confirmation", "PUT /v1/ruleset", Rules(3))
	b.Want(200, "POST /v1/ruleset/confirm", "")
	b.runs(2, 3)
	Eventually(t, "the other node knows", func() bool { return a.runs(2, 2).ConfirmBy.IsZero() })

	// The second change cuts the nodes off from etcd. The way back came with the first.
	a.Want(200, "PUT /v1/ruleset?confirm=1h", Rules(3))
	a.awaitFleet("a:current:3 b:current:3")
	b.Want(200, "PUT /v1/ruleset?confirm=2s", Rules(4))
	etcd.Kill()
	b.awaitUndo()
	b.runs(2, 6)
	etcd.Start()
	if a.awaitFleet("a:current:5 b:current:5"); a.Ruleset() != Rules(2) {
		t.Errorf("the other node runs %s", a.Ruleset())
	}
}

func TestEtcdWithTLSAndPassword(t *testing.T) {
	t.Parallel()
	cert, key := Certificate(t)
	etcd := StartEtcd(t, cert, key, "--bcrypt-cost", "4")
	client := admin(t, etcd, trusting(t, cert, key))
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	must := func(_ any, err error) { Must(t, err) }
	for _, name := range []string{"root", "edge"} {
		must(client.UserAdd(ctx, name, "the password"))
		must(client.RoleAdd(ctx, name))
		must(client.UserGrantRole(ctx, name, name))
	}
	must(client.RoleGrantPermission(ctx, "edge", "/classifier/", clientv3.GetPrefixRangeEnd("/classifier/"), clientv3.PermissionType(clientv3.PermReadWrite)))
	must(client.AuthEnable(ctx))

	good := etcdConfig(etcd)
	good.CAFile, good.CertFile, good.KeyFile = cert, cert, key
	good.Username, good.PasswordFile = "edge", filepath.Join(t.TempDir(), "password")
	Write(t, good.PasswordFile, "the password\n")
	a := node(t, "a", 1, good)
	a.awaitFleet("a:current:1")

	otherCert, otherKey := Certificate(t)
	strangers := map[string]*box{}
	for words, spoil := range map[string]func(*config.Etcd){
		"authentication failed": func(c *config.Etcd) { c.PasswordFile = otherKey },
		"permission denied":     func(c *config.Etcd) { c.Prefix = "/other" },
		"unknown authority":     func(c *config.Etcd) { c.CAFile = otherCert },
		"tls: bad certificate":  func(c *config.Etcd) { c.CertFile, c.KeyFile = otherCert, otherKey },
	} {
		cfg := good
		cfg.Timeout = impatient
		spoil(&cfg)
		strangers[words] = node(t, "stranger", 2, cfg)
	}
	for words, stranger := range strangers {
		stranger.awaitMembership(words)
		stranger.runs(2, 1)
		stranger.control.Close()
	}

	// A restart of etcd forgets every login.
	etcd.Kill()
	etcd.Start()
	b := node(t, "b", 2, good)
	b.awaitFleet("a:current:1 b:current:1")
	b.Want(200, "PUT /v1/ruleset", Rules(3))
	a.awaitFleet("a:current:2 b:current:2")
}
