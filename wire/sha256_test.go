package wire

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

func TestEveryHashPathAgreesWithTheStandardLibrary(t *testing.T) {
	haveSHA, haveAVX512 := useSHA, useAVX512
	defer func() { useSHA, useAVX512 = haveSHA, haveAVX512 }()
	for name, path := range map[string]struct{ sha, avx512 bool }{"portable": {}, "SHA extensions": {sha: true}, "AVX-512": {avx512: true}} {
		t.Run(name, func(t *testing.T) {
			if path.sha && !haveSHA || path.avx512 && !haveAVX512 {
				t.Skip("this processor or build does not have it")
			}
			useSHA, useAVX512 = path.sha, path.avx512
			random := rand.New(rand.NewPCG(1, 1))
			var message []byte
			var tokens []uint32
			for range 200 {
				if got, want := SumSHA256(message), sha256.Sum256(message); got != want {
					t.Fatalf("%d bytes: got %x, want %x", len(message), got, want)
				}
				got := make([]uint32, len(tokens))
				Indicators(tokens, got)
				for i, token := range tokens {
					mac := hmac.New(sha256.New, be.AppendUint32(nil, SharedMagic))
					mac.Write(be.AppendUint32(nil, token)[1:])
					if want := be.Uint32(mac.Sum(nil)) >> 8; got[i] != want || Indicator(token) != want {
						t.Fatalf("token %d of %d, %06x: got %06x and %06x, want %06x", i, len(tokens), token, got[i], Indicator(token), want)
					}
				}
				message, tokens = append(message, byte(random.Uint32())), append(tokens, random.Uint32N(1<<24))
			}
		})
	}
}

func TestTheGeneratedAssemblyIsCurrent(t *testing.T) {
	path := filepath.Join(t.TempDir(), "sha256_amd64.s")
	if output, err := exec.Command("go", "run", "./internal/generate", "-out", path).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	want, _ := os.ReadFile(path)
	got, err := os.ReadFile("sha256_amd64.s")
	// The first line has the command that made the file.
	_, want, _ = bytes.Cut(want, []byte("\n"))
	if _, got, _ = bytes.Cut(got, []byte("\n")); err != nil || !bytes.Equal(got, want) {
		t.Error("sha256_amd64.s is not what its generator writes: run `go generate ./wire`")
	}
}

func BenchmarkIndicators(b *testing.B) {
	var tokens [64]uint32
	for b.Loop() {
		Indicators(tokens[:], tokens[:])
	}
}
