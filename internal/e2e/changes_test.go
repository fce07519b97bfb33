package e2e

import (
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"classifier/api"
	"classifier/api/apitest"
)

// quietPort is a port on which nothing arrives, so that the lcore idles.
const quietPort = "ports: [{name: lan, zone: inside, peer: lan, device: net_ring0}]\n"

func (a *appliance) client() apitest.Client {
	return apitest.Client{T: a.t, URL: a.url, Token: a.token}
}

// bulkyRules takes long enough to write for a kill to land in the middle.
func bulkyRules(n int) string {
	return apitest.Rules(n) + strings.Repeat("# "+strings.Repeat("x", 97)+"\n", 2000)
}

func TestKillDuringChanges(t *testing.T) {
	const changes, kills = 100, 20
	dir := folder(t, "rules.yaml", bulkyRules(1), "config.yaml", small+served+quietPort)
	random := rand.New(rand.NewPCG(1, 1))
	acknowledged, inFlight, cameBack := 1, 1, 0
	for killed := 0; ; killed++ {
		a := start(t, dir)
		client := a.client()
		switch client.Ruleset() {
		case bulkyRules(acknowledged):
		case bulkyRules(inFlight):
			acknowledged = inFlight
			cameBack++
		default:
			t.Fatalf("after %d was acknowledged, it came back with %.100q", acknowledged, client.Ruleset())
		}
		if got := apitest.JSON[api.Status](client, "GET /v1/status", "").Ruleset.Generation; got != uint64(acknowledged) {
			t.Fatalf("generation %d after %d changes", got, acknowledged)
		}
		if acknowledged > changes && killed >= kills {
			t.Logf("%d changes and %d kills; %d times it came back with the change in flight", acknowledged-1, killed, cameBack)
			a.stop()
			return
		}

		// The kill comes at a random moment of the changes that follow these.
		began := time.Now()
		const timed = 3
		for range timed {
			acknowledged++
			client.Want(200, "PUT /v1/ruleset", bulkyRules(acknowledged))
		}
		time.AfterFunc(time.Duration(random.Int64N(int64(time.Since(began)))), func() { _ = a.cmd.Process.Kill() })
		for {
			inFlight = acknowledged + 1
			reply, err := client.Try("PUT /v1/ruleset", bulkyRules(inFlight))
			if err != nil {
				break
			}
			if acknowledged = inFlight; reply.StatusCode != 200 {
				t.Fatal(reply.Text)
			}
		}
		<-a.done
	}
}

func TestFullDiskRefusesAChange(t *testing.T) {
	dir := folder(t, "rules.yaml", apitest.Rules(1), "config.yaml", small+served+quietPort)
	disk := filepath.Join(dir, "state")
	must(t, os.Mkdir(disk, 0o700))
	if err := syscall.Mount("tmpfs", disk, "tmpfs", 0, "size=256k"); errors.Is(err, syscall.EPERM) {
		t.Skip("mounting a small disk needs root")
	} else {
		must(t, err)
	}
	t.Cleanup(func() { must(t, syscall.Unmount(disk, syscall.MNT_DETACH)) })
	a := start(t, dir)
	a.client().Want(200, "PUT /v1/ruleset", apitest.Rules(2))

	filler := filepath.Join(disk, "filler")
	if err := os.WriteFile(filler, make([]byte, 1<<20), 0o600); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("the disk did not fill: %v", err)
	}
	refuses := func() {
		t.Helper()
		a.client().Refused(507, "no space left", "PUT /v1/ruleset", apitest.Rules(3))
		if got := a.client().Ruleset(); got != apitest.Rules(2) {
			t.Fatalf("it runs %s", got)
		}
	}
	refuses()
	a.kill()
	a = start(t, dir)
	refuses()

	// Now there is room for the ruleset, but not for the ledger that commits it.
	info, err := os.Stat(filler)
	must(t, err)
	must(t, os.Truncate(filler, info.Size()-int64(os.Getpagesize())))
	refuses()

	must(t, os.Remove(filler))
	a.client().Want(200, "PUT /v1/ruleset", apitest.Rules(3))
}

func TestSIGHUPReloadsTheFile(t *testing.T) {
	dir := folder(t, "rules.yaml", apitest.Rules(1), "config.yaml", small+served+quietPort)
	a := start(t, dir)
	for _, step := range []struct{ file, logs string }{
		{apitest.Rules(2), `"audit: ruleset changed" actor=SIGHUP generation=2`},
		{"version: 1\ndefault: maybe\n", "rules.yaml:2:10"},
		{"version: 1\ndefault: drop\nrules: [{action: forward, to: dmz}]\n", "dmz"},
	} {
		apitest.Write(t, filepath.Join(dir, "rules.yaml"), step.file)
		must(t, a.cmd.Process.Signal(syscall.SIGHUP))
		eventually(t, step.logs, func() bool { return strings.Contains(a.log(), step.logs) })
		if got := a.client().Ruleset(); got != apitest.Rules(2) {
			t.Fatalf("it runs %s", got)
		}
	}
	a.stop()
	if got := start(t, dir).client().Ruleset(); got != apitest.Rules(2) {
		t.Fatalf("it came back with %s", got)
	}
}
