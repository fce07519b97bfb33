#!/usr/bin/env bash
# Runs each language's linters on every source file, and fails if any of them does.
set -euo pipefail
cd "$(dirname "$0")/.."

status=0

check() {
	echo "== ${*:1:2}"
	"$@" || status=1
}

# sources prints the files with a name like $1, and the scripts whose interpreter is like $2.
sources() {
	local file first
	git ls-files --cached --others --exclude-standard | while read -r file; do
		[[ -f $file ]] || continue
		first=
		if [[ -x $file ]]; then read -r first <"$file" || true; fi
		if [[ $file =~ $1 ]] || [[ -n ${2:-} && $first =~ ^#!.*$2 ]]; then echo "$file"; fi
	done
}

golangci=$(scripts/golangci.sh)
# No -trimpath here: with it, cgo's cached output may point at the files of another checkout.
check "$golangci" run ./...

mapfile -t shell < <(sources '\.sh$' '[/ ](ba)?sh$')
check shellcheck -x "${shell[@]}"

mapfile -t python < <(sources '\.py$' python)
if ((${#python[@]})); then
	check /usr/bin/flake8 --max-line-length 120 "${python[@]}"
	for file in "${python[@]}"; do
		check /usr/bin/mypy "$file" --strict --ignore-missing-imports --cache-dir /dev/null
	done
	# TRex is often run on Python 3.8.
	check /usr/bin/mypy bench/trex/*.py --python-version 3.8 --ignore-missing-imports --cache-dir /dev/null
fi

mapfile -t lua < <(sources '\.lua$')
if ((${#lua[@]})); then check luacheck --quiet "${lua[@]}"; fi

mapfile -t c < <(sources '\.c$')
if ((${#c[@]})); then
	# DPDK's headers count as the system's: their warnings are not ours to mend.
	read -ra dpdk < <(pkg-config --cflags libdpdk | sed 's/\(^\| \)-I/\1-isystem/g')
	for file in "${c[@]}"; do
		check gcc "$file" -c -o /dev/null -O2 -Wall -Wextra -Werror "${dpdk[@]}"
	done
	check cppcheck --quiet --error-exitcode=1 --enable=warning,performance,portability --inline-suppr "${c[@]}"
fi

check npm ci --prefix api/page --silent --ignore-scripts --no-audit --no-fund
check npm run --prefix api/page --silent lint

exit "$status"
