#!/usr/bin/env bash
# Runs every fuzz target in turn, since `go test -fuzz` takes one at a time.
# usage: fuzz.sh DURATION [PACKAGE...]
set -euo pipefail
cd "$(dirname "$0")/.."

duration=${1:?usage: fuzz.sh DURATION [PACKAGE...]}
shift
packages=$(go list "${@:-./...}")
failed=()
log=$(mktemp)
trap 'rm -f "$log"' EXIT
for package in $packages; do
	targets=$(go test -trimpath -list '^Fuzz' "$package" | sed -n '/^Fuzz/p')
	for target in $targets; do
		echo "== $package $target"
		if ! go test -trimpath -run '^$' -fuzz "^$target\$" -fuzztime "$duration" -fuzzminimizetime 0 "$package" | tee "$log"; then
			# Go sometimes reports the end of the fuzzing time itself as a failure.
			[[ $(grep -A 1 '^--- FAIL' "$log" | sed 1d) == '    context deadline exceeded' ]] || failed+=("$package.$target")
		fi
	done
done
if ((${#failed[@]})); then
	echo "failed: ${failed[*]}" >&2
	exit 1
fi
