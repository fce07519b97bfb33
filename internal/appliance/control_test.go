package appliance

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"classifier/api"
	. "classifier/api/apitest"
	"classifier/internal/config"
	"classifier/internal/control/state"
)

// box is an appliance that can be restarted on the same files.
type box struct {
	Client
	cfg       *config.Config
	control   *control
	appliance *Appliance
	log       *Log
}

func newBox(t *testing.T) *box {
	t.Parallel()
	return boxOn(t)
}

func boxOn(t *testing.T) *box {
	dir := t.TempDir()
	b := &box{Client: Client{T: t}, cfg: &config.Config{
		Ruleset: filepath.Join(dir, "rules.yaml"), StateDir: filepath.Join(dir, "state"), API: &config.API{Listen: "127.0.0.1:0"},
	}}
	Write(t, b.cfg.Ruleset, Rules(1))
	return b
}

func (b *box) open() (err error) {
	if b.control != nil {
		b.control.Close()
	}
	b.log = new(Log)
	if b.control, err = openControl(b.cfg, b.log.Logger()); err == nil {
		b.T.Cleanup(b.control.Close)
	}
	return err
}

func (b *box) restart() *box {
	b.T.Helper()
	Must(b.T, b.open())
	b.appliance = NewAppliance(b.control.Rules())
	b.control.Start(b.appliance)
	b.URL = b.control.URL()
	_, b.Token, _ = strings.Cut(b.control.PageURL(), "/#token=")
	return b
}

func (b *box) wontStart(words string) {
	b.T.Helper()
	if err := b.open(); err == nil || !strings.Contains(err.Error(), words) {
		b.T.Fatalf("got %v, want an error that says %q", err, words)
	}
}

// runs checks that the API and the lcores agree on the ruleset.
func (b *box) runs(port int, generation uint64) api.RulesetState {
	b.T.Helper()
	now := JSON[api.Status](b.Client, "GET /v1/status", "").Ruleset
	if got := string(b.appliance.Get().Rules.Source); got != Rules(port) || b.Ruleset() != got || now.Generation != generation {
		b.T.Fatalf("generation %d runs %q; want generation %d, port %d", now.Generation, got, generation, port)
	}
	return now
}

func (b *box) awaitUndo() {
	b.T.Helper()
	Eventually(b.T, "the change is undone", func() bool {
		return JSON[api.Status](b.Client, "GET /v1/status", "").Ruleset.Origin == "unconfirmed"
	})
}

// breakDisk makes the ledger, but no other file, impossible to write.
func (b *box) breakDisk() (mend func()) {
	ledger := filepath.Join(b.cfg.StateDir, "rulesets.json")
	Must(b.T, errors.Join(os.Rename(ledger, ledger+".aside"), os.Mkdir(ledger, 0o700)))
	return func() { Must(b.T, errors.Join(os.Remove(ledger), os.Rename(ledger+".aside", ledger))) }
}

func TestStoredRulesetWinsUntilTheFileChanges(t *testing.T) {
	b := newBox(t).restart()
	token := b.Token
	b.Want(200, "PUT /v1/ruleset", Rules(2))
	b.restart().runs(2, 2)
	b.log.Has(t, "from the state folder")
	if b.Token != token {
		t.Error("the token changed")
	}

	Write(t, b.cfg.Ruleset, Rules(3))
	b.restart().runs(3, 3)
	b.log.Has(t, "wins over the stored ruleset")
	b.Want(200, "POST /v1/ruleset/rollback", "")
	b.restart().runs(2, 4)
}

func TestStartThatFailsChangesNothing(t *testing.T) {
	b := newBox(t).restart()
	b.Want(200, "PUT /v1/ruleset", Rules(2))
	Write(t, b.cfg.Ruleset, Rules(3))
	Must(t, b.open()) // and DPDK fails, so Start never comes
	Write(t, b.cfg.Ruleset, "version: 1\ndefault: maybe\n")
	b.wontStart("rules.yaml:2:")
	Write(t, b.cfg.Ruleset, Rules(1))
	b.restart().runs(2, 2)
}

func TestReload(t *testing.T) {
	b := newBox(t).restart()
	Write(t, b.cfg.Ruleset, Rules(2))
	b.control.Reload()
	b.runs(2, 2)
	b.log.Has(t, `"audit: ruleset changed" actor=SIGHUP generation=2`)

	b.Want(200, "PUT /v1/ruleset", Rules(3))
	b.restart().runs(3, 3)

	// A file that a reload refused does not keep the appliance from coming back.
	Write(t, b.cfg.Ruleset, "version: 1\ndefault: maybe\n")
	b.control.Reload()
	b.runs(3, 3)
	b.log.Has(t, "rules.yaml:2:")
	b.restart().runs(3, 3)
	if !strings.Contains(b.Want(200, "GET /metrics", "").Text, "classifier_ruleset_file_valid 0") {
		t.Error("the metrics do not show the bad file")
	}
	// Taking the bad edit back is no new edit.
	Write(t, b.cfg.Ruleset, Rules(2))
	b.restart().runs(3, 3)
}

func TestConfirmationSurvivesARestart(t *testing.T) {
	b := newBox(t).restart()
	b.Want(200, "PUT /v1/ruleset?confirm=1h", Rules(2))
	if b.restart().runs(2, 2).ConfirmBy.IsZero() {
		t.Fatal("the restart confirmed it")
	}
	b.Want(200, "POST /v1/ruleset/confirm", "")
	if !b.restart().runs(2, 2).ConfirmBy.IsZero() {
		t.Fatal("the restart lost the confirmation")
	}

	b.Want(200, "PUT /v1/ruleset?confirm=1s", Rules(3))
	b.restart().awaitUndo()
	b.runs(2, 4)

	change := JSON[api.Change](b.Client, "PUT /v1/ruleset?confirm=1s", Rules(4))
	b.control.Close()
	time.Sleep(time.Until(change.Ruleset.ConfirmBy))
	if b.restart().runs(2, 6); b.appliance.Get().Applied != 0 {
		t.Error("it started with the ruleset that had run out")
	}
}

// Whoever is locked out by a change will try a restart first.
func TestARestartDoesNotConfirmAChangeThatIsInTheFile(t *testing.T) {
	b := newBox(t).restart()
	Write(t, b.cfg.Ruleset, Rules(2))
	b.Want(200, "PUT /v1/ruleset?confirm=1h", Rules(2))
	if b.restart().runs(2, 2).ConfirmBy.IsZero() {
		t.Fatal("the restart confirmed it")
	}

	Write(t, b.cfg.Ruleset, Rules(3))
	b.Want(200, "PUT /v1/ruleset?confirm=1s", Rules(3))
	b.awaitUndo()
	b.restart().runs(1, 4)

	b.Want(200, "PUT /v1/ruleset", Rules(3))
	b.Want(200, "PUT /v1/ruleset", Rules(4))
	b.restart().runs(3, 7) // it has been accepted since, so it is a changed file like any other
}

func TestFailingDiskRefusesAChange(t *testing.T) {
	b := newBox(t).restart()
	mend := b.breakDisk()
	b.Refused(500, "the old rules stay", "PUT /v1/ruleset", Rules(2))
	if b.runs(1, 1); b.appliance.Get().Applied != 0 {
		t.Error("the lcores saw it")
	}
	mend()
	b.Want(200, "PUT /v1/ruleset", Rules(3))
	b.restart().runs(3, 2)
}

func TestFailingDiskDoesNotStopAnUndo(t *testing.T) {
	b := newBox(t).restart()
	b.Want(200, "PUT /v1/ruleset?confirm=2s", Rules(2))
	mend := b.breakDisk()
	b.awaitUndo()
	b.runs(1, 3)
	b.control.Close()
	mend()
	b.restart().runs(1, 3)
}

func TestRulesetThatTheLcoresRefuseIsNotKept(t *testing.T) {
	b := newBox(t).restart()
	b.appliance.Set(func(s *State) { s.ApplyError = errors.New("lcore 0 is stalled") })
	b.Refused(503, "lcore 0 is stalled", "PUT /v1/ruleset", Rules(2))
	b.restart().runs(1, 1)
}

func TestNoStateFolderAndNoAPI(t *testing.T) {
	b := newBox(t)
	b.cfg.StateDir = ""
	b.restart().Want(200, "PUT /v1/ruleset", Rules(2))
	b.Want(200, "POST /v1/ruleset/rollback", "")
	b.runs(1, 3)

	b.cfg.API = nil
	Write(t, b.restart().cfg.Ruleset, Rules(4))
	if b.control.Reload(); b.URL != "" || string(b.appliance.Get().Rules.Source) != Rules(4) {
		t.Errorf("URL %q, rules %s", b.URL, b.appliance.Get().Rules.Source)
	}
}

func TestOpenRefuses(t *testing.T) {
	first := newBox(t).restart()
	cfg := *first.cfg
	b := &box{Client: Client{T: t}, cfg: &cfg}
	b.wontStart("in use by another appliance")
	cfg.StateDir = t.TempDir()
	missing, token := filepath.Join(t.TempDir(), "missing"), state.TokenPath(first.cfg.StateDir)
	for words, listener := range map[string]config.API{
		"already in use":       {Listen: strings.TrimPrefix(first.URL, "http://")},
		"without TLS":          {Listen: "0.0.0.0:0"},
		"api.token_file":       {Listen: "127.0.0.1:0", TokenFile: missing},
		"same as the full one": {Listen: "127.0.0.1:0", TokenFile: token, ReadTokenFile: token},
		"certificate and key":  {Listen: "127.0.0.1:0", CertFile: token, KeyFile: token},
	} {
		cfg.API = &listener
		b.wontStart(words)
	}
}

// trusting trusts the certificate, and offers it to a server that asks.
func trusting(t *testing.T, certFile, keyFile string) *tls.Config {
	certificate, err := tls.LoadX509KeyPair(certFile, keyFile)
	Must(t, err)
	roots := x509.NewCertPool()
	roots.AddCert(certificate.Leaf)
	return &tls.Config{RootCAs: roots, Certificates: []tls.Certificate{certificate}}
}

func TestReloadRenewsTokenAndCertificate(t *testing.T) {
	b := newBox(t)
	trust := func(certFile, keyFile string) {
		b.HTTP = &http.Client{Transport: &http.Transport{TLSClientConfig: trusting(t, certFile, keyFile), DisableKeepAlives: true}}
	}
	b.cfg.API.CertFile, b.cfg.API.KeyFile = Certificate(t)
	trust(b.cfg.API.CertFile, b.cfg.API.KeyFile)
	b.restart().runs(1, 1)

	Write(t, state.TokenPath(b.cfg.StateDir), "")
	b.control.Reload()
	b.runs(1, 1)

	cert, key := Certificate(t)
	trust(cert, key)
	Must(t, errors.Join(os.Rename(cert, b.cfg.API.CertFile), os.Rename(key, b.cfg.API.KeyFile)))
	Write(t, state.TokenPath(b.cfg.StateDir), "renewed\n")
	b.control.Reload()
	b.Refused(401, "not this appliance's", "GET /v1/status", "")
	b.Token = "renewed"
	b.runs(1, 1)
}

func TestReloadSaysThatAnEditedConfigurationNeedsARestart(t *testing.T) {
	const base = "ruleset: rules.yaml\nports: [{name: lan, zone: inside, device: net_null0}]\n"
	b := newBox(t)
	b.cfg.File = filepath.Join(t.TempDir(), "config.yaml")
	Write(t, b.cfg.File, base+"max_flows: 1000\nmtu: 1500\n")
	b.restart()

	Write(t, b.cfg.File, "# only the layout differs\nmtu:   1500\nmax_flows: 1000\n"+base)
	if b.control.Reload(); strings.Contains(b.log.String(), "configuration") {
		t.Errorf("a warning, though no setting differs:\n%s", b.log)
	}
	Write(t, b.cfg.File, base+"max_flows: 2000\nidle: spin\n")
	Write(t, b.cfg.Ruleset, Rules(2))
	b.control.Reload()
	b.log.Has(t, "restart the appliance")
	b.log.Has(t, `keys="idle, max_flows, mtu"`)
	b.runs(2, 2)

	Write(t, b.cfg.File, base+"max_flows: many\n")
	b.control.Reload()
	b.log.Has(t, "the next start would fail")
}
