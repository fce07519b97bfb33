#!/usr/bin/env bash
# Reserves, mounts, shows and releases hugepages.
set -euo pipefail

usage() {
	cat <<END
usage: ${0##*/} [reserve] PAGES [--size 2M|1G] [--node N]
       ${0##*/} mount [FOLDER] [--size 2M|1G]
       ${0##*/} status
       ${0##*/} release [PAGES] [--size 2M|1G] [--node N]

reserve  makes PAGES pages free on each NUMA node; it never takes any away
mount    mounts hugetlbfs, unless it is mounted already
status   shows the pages of each node and size, and the mounts
release  gives back PAGES free pages of each node; without PAGES, all free
         pages and the mounts that this script made

--size   the page size (default 2M)
--node   only this NUMA node

Pages last until the next boot.
END
}

# Tests set this to a made-up tree.
root=${HUGEPAGES_ROOT:-}
# The source name that marks a mount as made here.
mark=hugepages.sh

die() {
	echo "$*" >&2
	exit 1
}

misuse() {
	echo "$*" >&2
	usage >&2
	exit 2
}

need_root() {
	[[ -n $root ]] || ((EUID == 0)) || die "only root can $command hugepages: run \`sudo $0 $arguments\`"
}

# pools prints "NODE FOLDER" for each node that has memory, for the page sizes that match $1 (in kB).
pools() {
	local pool n nodes=$root/sys/devices/system/node
	if [[ ! -d $nodes ]]; then
		for pool in "$root"/sys/kernel/mm/hugepages/hugepages-$1kB; do
			if [[ -d $pool && ${node:-0} == 0 ]]; then echo "0 $pool"; fi
		done
		return
	fi
	for pool in "$nodes"/node${node:-*}/hugepages/hugepages-$1kB; do
		n=${pool#"$nodes"/node}
		n=${n%%/*}
		if [[ -d $pool ]] && ! grep -qs 'MemTotal: *0 kB' "$nodes/node$n/meminfo"; then echo "$n $pool"; fi
	done | sort -sn
}

choose_pools() {
	chosen=$(pools "$kb")
	[[ -n $chosen ]] || die "there are no $size hugepages${node:+ on node $node}: \`$0 status\` shows the nodes and sizes"
}

# put writes $1 to the kernel's file $2.
put() {
	tee "$2" <<<"$1" >/dev/null 2>&1
}

set_total() {
	put "$2" "$1/nr_hugepages" || die "cannot write $1/nr_hugepages: in a container, run this on the host"
}

# lacking prints how many more pages the pool $1 needs.
lacking() {
	local free
	free=$(<"$1/free_hugepages")
	echo $((pages > free ? pages - free : 0))
}

grow() {
	local more
	more=$(lacking "$1")
	((more == 0)) || set_total "$1" $(($(<"$1/nr_hugepages") + more))
}

reserve() {
	local n pool available more=0 short=0
	choose_pools
	while read -r n pool; do
		more=$((more + $(lacking "$pool")))
	done <<<"$chosen"
	((more == 0)) || need_root
	# The kernel would try, and starve everything else on the machine.
	available=$(awk '$1 == "MemAvailable:" { print $2 }' "$root/proc/meminfo")
	((more * kb <= available * 9 / 10)) ||
		die "$more more pages of $size take $((more * kb / 1024)) MB, over nine tenths of the $((available / 1024)) MB available: ask for fewer"
	while read -r n pool; do
		grow "$pool"
		if (($(lacking "$pool"))); then
			put 1 "$root/proc/sys/vm/compact_memory" || true
			grow "$pool"
		fi
		if (($(lacking "$pool"))); then
			echo "node $n: the kernel gave fewer than asked: $(<"$pool/free_hugepages") of $pages pages of $size are free" >&2
			short=1
		else
			echo "node $n: $(<"$pool/free_hugepages") pages of $size are free"
		fi
	done <<<"$chosen"
	((short == 0)) ||
		die "memory is short or fragmented: reserve at boot, with \`hugepagesz=$size hugepages=$((pages * $(wc -l <<<"$chosen")))\` on the kernel command line"
}

# mounts prints "SOURCE FOLDER" for each hugetlbfs mount of the chosen size.
mounts() {
	awk -v size="pagesize=$((kb / 1024))M" '$3 == "hugetlbfs" && index($4, size) { print $1, $2 }' "$root/proc/mounts"
}

mount_pages() {
	local source at
	choose_pools
	while read -r source at; do
		printf -v at %b "${at//\\/\\0}" # /proc/mounts writes a space as \040
		if [[ ${folder:-$at} == "$at" ]]; then
			echo "$size pages are already mounted at $at"
			return
		fi
	done < <(mounts)
	need_root
	: "${folder:=/dev/hugepages-$size}"
	mkdir -p "$root$folder"
	[[ -z $(ls -A "$root$folder") ]] || die "$folder is not empty, and a mount would hide its files: name another folder"
	mount -t hugetlbfs -o "pagesize=$size,nosuid,nodev" "$mark" "$root$folder"
	echo "mounted $size pages at $folder"
}

release() {
	local n pool source at free total
	choose_pools
	need_root
	if [[ -z $pages$node ]]; then
		while read -r source at; do
			[[ $source == "$mark" ]] || continue
			printf -v at %b "${at//\\/\\0}"
			if [[ -z $(ls -A "$root$at") ]] && umount "$root$at"; then
				echo "unmounted $at"
			else
				echo "$at is in use, and stays mounted"
			fi
		done <<<"$(mounts)"
	fi
	while read -r n pool; do
		free=$(<"$pool/free_hugepages") total=$(<"$pool/nr_hugepages")
		set_total "$pool" $((total - (${pages:-$free} < free ? ${pages:-$free} : free)))
		echo "node $n: released $((total - $(<"$pool/nr_hugepages"))) pages of $size;" \
			"$(<"$pool/free_hugepages") are free and $((total - free)) in use"
	done <<<"$chosen"
}

status() {
	local n pool kb all row='%-5s %-5s %7s %7s\n'
	all=$(pools '*')
	[[ -n $all ]] || die "this kernel has no hugepages${node:+ on node $node}"
	# shellcheck disable=SC2059 # one format for the heading and the rows
	{
		printf "$row" NODE SIZE TOTAL FREE
		while read -r n pool; do
			kb=${pool##*-}
			printf "$row" "$n" "$(numfmt --from-unit=1024 --to=iec --format=%.0f "${kb%kB}")" \
				"$(<"$pool/nr_hugepages")" "$(<"$pool/free_hugepages")"
		done <<<"$all"
	}
	awk '$3 == "hugetlbfs" { print "mounted at " $2 " (" $4 ")" }' "$root/proc/mounts"
}

arguments=$* size=2M node='' pages='' folder='' words=()
while (($#)); do
	case $1 in
	-h | --help) usage && exit ;;
	--size=* | --node=*) set -- "${1%%=*}" "${1#*=}" "${@:2}" ;;
	--size | --node)
		[[ -n ${2:-} ]] || misuse "$1 needs a value"
		printf -v "${1#--}" %s "$2"
		shift 2
		;;
	-*) misuse "unknown option $1" ;;
	*) words+=("$1") && shift ;;
	esac
done
if [[ ${words[0]:-} == [0-9]* ]]; then words=(reserve "${words[@]}"); fi
command=${words[0]:-}
((${#words[@]} <= 2)) || misuse "unexpected ${words[2]}"

case ${size^^} in
2M | 2MB) size=2M kb=2048 ;;
1G | 1GB) size=1G kb=1048576 ;;
*) misuse "the size is 2M or 1G, not $size" ;;
esac
[[ $node =~ ^(0|[1-9][0-9]{0,3})?$ ]] || misuse "the node is a number, not $node"

case $command in
reserve | release)
	pages=${words[1]:-}
	[[ $pages =~ ^[1-9][0-9]{0,8}$ || $command${words[1]+given} == release ]] || misuse "PAGES is a number from 1 up"
	"$command"
	;;
mount)
	if ((${#words[@]} == 2)); then folder=$(realpath -ms -- "${words[1]}"); fi
	mount_pages
	;;
status)
	((${#words[@]} == 1)) || misuse "unexpected ${words[1]}"
	status
	;;
*) misuse "say what to do${command:+: $command is not a command}" ;;
esac
