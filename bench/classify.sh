#!/usr/bin/env bash
# Times `classifier classify` beside ndpiReader and tshark on one made-up capture,
# and measures its peak memory on a tenth of that capture and on the whole.
#
# Usage: bench/classify.sh [MEGABYTES [RUNS]]     (1000 and 3 by default)
set -euo pipefail
export LC_ALL=C

megabytes=${1:-1000}
runs=${2:-3}
root=$(cd "$(dirname "$0")/.." && pwd)
classifier=${CLASSIFIER:-$root/bin/classifier}

die() {
	echo "$*" >&2
	exit 1
}

[[ $megabytes =~ ^[1-9][0-9]+$ && $runs =~ ^[1-9][0-9]*$ ]] || die "usage: $0 [MEGABYTES [RUNS]], with at least 10 megabytes"
[[ -x $classifier ]] || die "$classifier is missing: run \`make build\`"
for tool in ndpiReader tshark /usr/bin/time; do
	command -v "$tool" >/dev/null || die "$tool is missing: run \`scripts/deps.sh bench\`"
done

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# A frame of this mix takes about 380 bytes of the file.
frames=$((megabytes * 1000000 / 380))
make_capture() {
	"$classifier" gen "$1" --packets "$2" --flows 20000 --sizes imix --ipv6 0.3 --replies --shuffle --rate 100000 2>/dev/null
}
large=$scratch/large.pcap
small=$scratch/small.pcap
make_capture "$large" "$frames"
make_capture "$small" $((frames / 10))

# measure NAME PROOF COMMAND... notes a run's seconds and peak memory. The end of
# its output must match PROOF, to show that it read every frame.
measure() {
	local name=$1 proof=$2 start end
	shift 2
	start=$EPOCHREALTIME
	/usr/bin/time -f %M -o "$scratch/memory" "$@" 2>"$scratch/errors" | tail -n 500 >"$scratch/output" ||
		die "$name failed: $(cat "$scratch/errors")"
	end=$EPOCHREALTIME
	grep -Eq "$proof" "$scratch/output" || die "$name did not read every frame"
	echo "$start $end $(<"$scratch/memory")" | awk '{ print $2 - $1, $3 * 1.024 / 1000 }' >>"$scratch/$name.runs"
}

for ((run = 0; run < runs; run++)); do
	measure summary "\"frames\": $frames," "$classifier" classify "$large" --json
	measure ndpiReader "IP packets: +$frames " ndpiReader -i "$large"
	measure tshark-summary "frames:$frames " tshark -n -r "$large" -q -z io,phs
	measure packets "\"frame\":$frames," "$classifier" classify "$large" --packets --json
	measure tshark-packets "^ *$frames " tshark -n -r "$large"
	measure summary-small "\"frames\": $((frames / 10))," "$classifier" classify "$small" --json
	measure packets-small "\"frame\":$((frames / 10))," "$classifier" classify "$small" --packets --json
done

# sorted NAME COLUMN prints the column's values, the least first.
sorted() { cut -d' ' -f"$2" "$scratch/$1.runs" | sort -g; }
median() { sorted "$1" 1 | sed -n "$(((runs + 1) / 2))p"; }
peak() { sorted "$1" 2 | tail -n 1; }
size() { echo $(($(stat -c %s "$1") / 1000000)); }

# row LABEL NAME BASE prints NAME's times, and its median over BASE's.
row() {
	printf '%-28s %8.2f %8.2f %8.2f %8.1f %8.0f\n' "$1" "$(median "$2")" "$(sorted "$2" 1 | head -n 1)" "$(sorted "$2" 1 | tail -n 1)" \
		"$(awk "BEGIN { print $(median "$2") / $(median "$3") }")" "$(peak "$2")"
}

echo "$frames frames, $(size "$large") MB, 20,000 flows of every class; $runs runs each"
printf '\n%-28s %8s %8s %8s %8s %8s\n' "" "median s" least most ratio "peak MB"
row "classify" summary summary
row "ndpiReader" ndpiReader summary
row "tshark -q -z io,phs" tshark-summary summary
row "classify --packets --json" packets packets
row "tshark, a line a frame" tshark-packets packets
printf '\n%-28s %8s %8s\n' "peak MB of memory at" "$(size "$small") MB" "$(size "$large") MB"
printf '%-28s %8.0f %8.0f\n' "classify" "$(peak summary-small)" "$(peak summary)"
printf '%-28s %8.0f %8.0f\n' "classify --packets --json" "$(peak packets-small)" "$(peak packets)"
