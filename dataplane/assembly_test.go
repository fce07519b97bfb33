package dataplane

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"classifier/internal/vector"
)

// onEachPath runs a test with the portable code and with the assembly.
func onEachPath(t *testing.T, test func(*testing.T)) {
	available := vector.Enabled
	defer func() { vector.Enabled = available }()
	t.Run("avx2", func(t *testing.T) {
		if !available {
			t.Skip("the AVX2 path cannot run in this build, or on this processor")
		}
		test(t)
	})
	vector.Enabled = false
	t.Run("portable", test)
}

// The assembly holds the offsets of the Go types, so it must be written again when they change.
func TestAssemblyIsCurrent(t *testing.T) {
	if !vector.Enabled || raceDetector {
		t.Skip("the ordinary build checks this")
	}
	source, err := os.ReadFile("steady.go")
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	generator := filepath.Join(dir, "generate")
	if output, err := exec.Command("go", "build", "-tags", "purego", "-o", generator, "./internal/generate").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	parts := regexp.MustCompile(`go:generate .* -part (\w+) -out (\S+)`).FindAllStringSubmatch(string(source), -1)
	for _, part := range parts {
		fresh := filepath.Join(dir, part[1]+".s")
		if output, err := exec.Command(generator, "-part", part[1], "-out", fresh).CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, output)
		}
		// The first line holds the command.
		body := func(path string) []byte {
			content, _ := os.ReadFile(path)
			_, rest, _ := bytes.Cut(content, []byte("\n"))
			return rest
		}
		if len(body(fresh)) == 0 || !bytes.Equal(body(fresh), body(part[2])) {
			t.Errorf("%s is not what its generator writes: run `go generate ./dataplane`", part[2])
		}
		if register := regexp.MustCompile(`\b[XY](1[6-9]|[23]\d)\b`).Find(body(fresh)); register != nil {
			t.Errorf("%s uses %s, which needs AVX-512: keep fewer values alive at once", part[2], register)
		}
	}
	if len(parts) == 0 {
		t.Error("steady.go names no generated file")
	}
}
