// Package packaging_test holds the files that ship against the programs that read them.
package packaging_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"gopkg.in/yaml.v3"

	"classifier/internal/config"
	"classifier/internal/testtool"
	"classifier/lcore"
)

func read(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

// write puts a file in dir, with replacements given as old and new by turns.
func write(t *testing.T, dir, name, content string, replacements ...string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(strings.NewReplacer(replacements...).Replace(content)), 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

func checkConfig(t *testing.T, path string) {
	t.Helper()
	if r := config.Check(path); !r.Valid || len(r.Warnings) > 0 {
		t.Fatalf("errors %v, warnings %v", r.Errors, r.Warnings)
	}
}

func TestInstalledConfiguration(t *testing.T) { checkConfig(t, "etc/classifier.yaml") }

func TestUnits(t *testing.T) {
	analyze := testtool.Need(t, "systemd-analyze")
	for _, name := range []string{"classifier.service", "classifier-umtp.service"} {
		unit := write(t, t.TempDir(), name, read(t, "systemd/"+name), "/usr/bin/classifier", "/bin/true")
		// A misspelt setting is only a warning, which names the unit.
		out, err := exec.Command(analyze, "verify", "--man=no", unit).CombinedOutput()
		if err != nil || strings.Contains(string(out), name) {
			t.Errorf("%s: %v\n%s", name, err, out)
		}
	}
}

func TestCompose(t *testing.T) {
	var compose struct {
		Services map[string]struct{ Volumes []string }
	}
	if err := yaml.Unmarshal([]byte(read(t, "../docker/compose.yaml")), &compose); err != nil {
		t.Fatal(err)
	}
	// Docker would mount an empty folder in place of a file that is missing.
	dirs := map[string]string{}
	for name, service := range compose.Services {
		dirs[name] = t.TempDir()
		for _, volume := range service.Volumes {
			if parts := strings.Split(volume, ":"); strings.HasPrefix(volume, ".") {
				write(t, dirs[name], filepath.Base(parts[1]), read(t, "../docker/"+parts[0]), "/tmp/traffic.pcap", "traffic.pcap")
			}
		}
	}
	dir := dirs["classifier"]
	write(t, dir, "rules.yaml", read(t, "etc/rules.yaml"))
	write(t, dir, "traffic.pcap", "")
	checkConfig(t, filepath.Join(dir, "classifier.yaml"))
	promtool := exec.Command(testtool.Need(t, "promtool"), "check", "config", filepath.Join(dirs["prometheus"], "prometheus.yml"))
	if out, err := promtool.CombinedOutput(); err != nil {
		t.Errorf("%v\n%s", err, out)
	}
}

func TestDaemonSet(t *testing.T) {
	manifest := read(t, "../docker/daemonset.yaml")
	var configMap struct{ Data map[string]string }
	if err := yaml.Unmarshal([]byte(manifest), &configMap); err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	write(t, dir, "rules.yaml", configMap.Data["rules.yaml"])
	path := write(t, dir, "classifier.yaml", configMap.Data["classifier.yaml"],
		"/config/", "", "LAN_DEVICE", "0000:3b:00.0", "WAN_DEVICE", "0000:3b:00.1")
	checkConfig(t, path)
	cfg, err := config.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	if need := lcore.HugepageNeed(cfg); need > 256<<20 || !strings.Contains(manifest, "hugepages-2Mi: 256Mi") {
		t.Errorf("the pod must ask for its configuration's %d MB of hugepages", need>>20)
	}
}
