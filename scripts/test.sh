#!/usr/bin/env bash
# Runs every test: as built, under the race detector, and on each CPU path of the engine.
# usage: test.sh [GO-TEST-FLAG...]
set -euo pipefail
cd "$(dirname "$0")/.."

# Each list has folders, and takes in the packages below them. A new package is in none of
# them, so it runs both as built and under the race detector.

# These test other processes, or share nothing between goroutines, so the race detector would only slow them down.
no_race='bench|capture|cmd|dpdk|examples|packaging|ruleset|scripts|wire'
no_race+='|internal/(app|cli/replay|e2e|flood|hello|nowait/proof|quicid|suggest|testnet|text|yamldoc)'
# These tests go through millions of items, which under the race detector takes minutes. They run as built.
no_race_tests='TenMillion|AgreesWithSlowTwin|BytesForEachAddress|SharesASetUpToItsLimit'
# These are long, and have one goroutine. The model test takes the same code through the detector's pointer checks.
no_race_tests+='|FastPathAgreesOnFirstPackets|PiecesTakeTheFirstOnesVerdict|PolicersAreWithinTwoPercent'
# These have assembly, or portable code that stands in for it. So has any other package with a .s file.
engine='dataplane|wire|internal/app'
# These take longest, so they start first.
slow='internal/e2e|internal/appliance|dataplane|bench'

flags=("$@")
failed=()

all=$(go list -f '{{if or .TestGoFiles .XTestGoFiles}}{{.ImportPath}}{{end}}' ./...)
assembly=$(go list -f '{{if .SFiles}}{{.ImportPath}}{{end}}' ./... | sed 's,^classifier/,|,' | tr -d '\n')

under() { grep -E "^classifier/($1)(/|$)" || true; }
outside() { grep -Ev "^classifier/($1)(/|$)" || true; }
all=$(under "$slow" <<<"$all" && outside "$slow" <<<"$all")

# pass runs the packages on its standard input. Many tests wait more than they compute, so it runs
# one more package at a time than there are CPUs. `make lint` runs vet.
pass() {
	local name=$1 packages
	shift
	mapfile -t packages
	echo "== [${SECONDS}s] $name"
	go test -trimpath -vet=off -timeout 20m -p $(($(nproc) + 1)) "$@" "${flags[@]}" "${packages[@]}" </dev/null || failed+=("$name")
}

has() {
	local feature
	for feature; do grep -qw "$feature" /proc/cpuinfo || return 1; done
}

pass "as built" <<<"$all"
# The detector would otherwise wait for a second at the end of each package.
GORACE=atexit_sleep_ms=0 pass "under the race detector" -race -skip "$no_race_tests" < <(outside "$no_race" <<<"$all")

engine=$(under "$engine$assembly" <<<"$all" | outside internal/nowait)
pass "without assembly" -tags purego -short <<<"$engine"
# Only the HMAC of PLUS has a path for AVX-512.
if has avx512f; then
	GODEBUG=cpu.avx512f=off pass "without AVX-512" < <(under wire <<<"$all")
else
	echo "== SKIPPED the AVX-512 path: this CPU lacks it"
fi
has avx2 bmi2 || echo "== SKIPPED the AVX2 path: this CPU lacks it"

if ((${#failed[@]})); then
	printf 'FAILED: the tests %s\n' "${failed[@]}" >&2
	exit 1
fi
echo "== [${SECONDS}s] all tests passed"
