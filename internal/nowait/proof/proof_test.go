//go:build linux && amd64

package proof

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
)

func TestEveryKindOfViolationIsFoundAtItsLine(t *testing.T) {
	program, err := Build("./testdata/sample")
	if err != nil {
		t.Fatal(err)
	}
	result, err := program.Check(`main\.root\w+`)
	if err != nil {
		t.Fatal(err)
	}
	text, err := os.ReadFile("testdata/sample/main.go")
	if err != nil {
		t.Fatal(err)
	}
	wanted := map[string]string{}
	for i, line := range strings.Split(string(text), "\n") {
		if _, kind, ok := strings.Cut(line, "// want "); ok {
			where := fmt.Sprint("internal/nowait/proof/testdata/sample/main.go:", i+1)
			wanted[where] = kind
			if !slices.ContainsFunc(result.Violations, func(v Violation) bool { return v.Where == where && strings.HasPrefix(v.Kind, kind) }) {
				t.Errorf("%s: no %s was reported", where, kind)
			}
		}
	}
	for _, v := range result.Violations {
		if wanted[v.Where] == "" {
			t.Errorf("reported wrongly: %s", v)
		}
	}

	result, _ = program.Check(`main\.rootCallsTable`)
	want := []string{"main.rootCallsTable", "main.dirty", "runtime.mapaccess1_fast64"}
	if !slices.ContainsFunc(result.Violations, func(v Violation) bool { return slices.Equal(v.Chain, want) }) {
		t.Errorf("no violation has the chain %v: %v", want, result.Violations)
	}
	if result, _ = program.Check(`main\.rootCallsTable`, "main.dirty"); slices.Contains(result.Reached, "main.dirty") {
		t.Error("a trusted function was read")
	}
	if _, err := program.Check(`main\.absent`); err == nil {
		t.Error("a walk from no function at all passed")
	}
}

func TestVectorSize(t *testing.T) {
	for name, code := range map[string]string{
		"vzeroupper":                            "\xc5\xf8\x77",
		"vpshufd $1, %ymm1, %ymm2":              "\xc5\xfd\x70\xd1\x01",
		"vpshufb 0x100(%rip), %ymm1, %ymm2":     "\xc4\xe2\x75\x00\x15\x00\x01\x00\x00",
		"vpternlogd $1, 64(%rsp), %zmm1, %zmm2": "\x62\xf3\x75\x48\x25\x54\x24\x01\x01",
		"vmovdqu32 0(,%rax,8), %zmm0":           "\x62\xf1\x7e\x48\x6f\x04\xc5\x00\x00\x00\x00",
		"sha256msg1 %xmm8, %xmm1":               "\x41\x0f\x38\xcc\xc8",
	} {
		if got := vectorSize([]byte(code + "\xcc\xcc\xcc\xcc")); got != len(code) {
			t.Errorf("%s: %d bytes, want %d", name, got, len(code))
		}
	}
}
