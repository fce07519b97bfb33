package proof

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// Build compiles a main package and loads it.
func Build(mainPackage string) (*Program, error) {
	folder, err := os.MkdirTemp("", "proof")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(folder)
	path := filepath.Join(folder, "program")
	if output, err := exec.Command("go", "build", "-trimpath", "-ldflags=-w", "-o", path, mainPackage).CombinedOutput(); err != nil {
		return nil, fmt.Errorf("go build %s: %w\n%s", mainPackage, err, output)
	}
	return Load(path, mainPackage)
}
