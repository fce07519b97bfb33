#!/usr/bin/env bash
# Installs the Debian or Ubuntu packages that a job needs and this machine lacks.
set -euo pipefail

usage() {
	echo "usage: $0 build|test|lint|bench|deb..." >&2
	exit 2
}

# "package:command" is met by the command, wherever it came from.
build=(ca-certificates gcc:gcc libc6-dev make:make pkgconf:pkg-config libdpdk-dev)
test=(
	busybox:busybox
	chromium:chromium
	curl:curl
	dpdk-dev:dpdk-testpmd
	etcd-server:etcd
	dnsmasq-base:dnsmasq
	ethtool:ethtool
	iproute2:ip
	iputils-ping:ping
	isc-dhcp-client:dhclient
	lua5.4:lua5.4
	nfdump:nfcapd
	ngtcp2-client:gtlsclient
	ngtcp2-server:gtlsserver
	prometheus:promtool
	python3:python3
	python3-cbor2
	socat:socat
	systemd:systemd-analyze
	linux-perf:perf
	tshark:tshark
)
lint=(cppcheck:cppcheck flake8 git:git lua-check:luacheck mypy npm:npm python3 shellcheck:shellcheck)
bench=(nftables:nft dpdk-dev:dpdk-testpmd libndpi-bin:ndpiReader openvswitch-switch-dpdk socat:socat time tshark:tshark)
deb=(binutils:strip dpkg-dev:dpkg-shlibdeps)

# DPDK loads these as plug-ins, so no linker reports one that is missing.
drivers=(bus-pci bus-vdev mempool-ring net-af-packet net-af-xdp net-memif net-null net-pcap net-ring net-tap net-vhost net-virtio)

root=$(cd "$(dirname "$0")/.." && pwd)
policy=${DEPS_POLICY_FILE:-/usr/sbin/policy-rc.d}
PATH=$PATH:/usr/sbin:/sbin

die() {
	echo "$*" >&2
	exit 1
}

as_root() {
	if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

# A CI machine need not survive a power cut, so there dpkg does not sync each file.
apt_get() {
	as_root env DEBIAN_FRONTEND=noninteractive NEEDRESTART_SUSPEND=1 \
		apt-get -qq -o DPkg::Lock::Timeout=600 -o Dpkg::Use-Pty=0 ${CI:+-o Dpkg::Options::=--force-unsafe-io} "$@" </dev/null
}

installed() {
	[[ $(dpkg-query -W -f '${db:Status-Status}\n' "$1" 2>/dev/null) == installed* ]]
}

available() {
	[[ $(LC_ALL=C apt-cache policy "$1") == *"Candidate: "[0-9]* ]]
}

check_go() {
	local need have
	need=$(awk '$1 == "go" { print $2 }' "$root/go.mod")
	command -v go >/dev/null || die "Go is not on PATH: install Go $need or later from https://go.dev/dl/"
	# Asked from inside the module, Go 1.21 and later fetch the toolchain that go.mod names, if allowed to.
	have=$(cd "$root" && go env GOVERSION 2>/dev/null) || have=$(cd / && go version | awk '{ print $3 }')
	have=${have#*go}
	[[ $(printf '%s\n' "$need" "$have" | sort -V | head -n 1) == "$need" ]] ||
		die "Go $have is too old: install Go $need or later from https://go.dev/dl/ and put it first on PATH"
}

# lacking prints the package of each entry that is not met.
lacking() {
	local entry
	for entry; do
		if [[ $entry == *:* ]] && command -v "${entry#*:}" >/dev/null; then continue; fi
		if [[ $entry == libdpdk-dev ]] && pkg-config --exists libdpdk 2>/dev/null; then continue; fi
		installed "${entry%:*}" || echo "${entry%:*}"
	done | sort -u
}

# driver_packages prints names such as librte-net-pcap23, for the ABI of the packaged DPDK.
driver_packages() {
	installed libdpdk-dev || return 0
	local abi
	abi=$(dpkg-query -W -f '${Depends}' libdpdk-dev | sed -n 's/.*librte-eal\([0-9.]*\).*/\1/p')
	printf "librte-%s$abi\n" "${drivers[@]}"
}

installed_packages() {
	dpkg-query -W -f '${db:Status-Status} ${binary:Package}\n' | sed -n 's/^installed //p' | LC_ALL=C sort
}

# install_quietly installs packages, and leaves no service running or enabled that came with them or with what
# they depend on. Tests and benchmarks start their own copies. The init system's own units are left alone.
install_quietly() (
	local package unit before
	before=$(installed_packages)
	if [[ ! -e $policy ]]; then
		trap 'as_root rm -f "$policy"' EXIT
		printf '#!/bin/sh\nexit 101\n' | as_root tee "$policy" >/dev/null
		as_root chmod 755 "$policy"
	fi
	apt_get install -y --no-install-recommends "$@" >/dev/null
	command -v systemctl >/dev/null || return 0
	for package in $(LC_ALL=C comm -13 <(echo "$before") <(installed_packages) | grep -Ev '^(systemd|udev|dbus)'); do
		for unit in $(dpkg-query -L "$package" | sed -En 's,.*/systemd/system/([^/@]*\.(service|socket|timer))$,\1,p'); do
			as_root systemctl --quiet disable "$unit" 2>/dev/null || echo "warning: cannot disable $unit" >&2
			if [[ -d /run/systemd/system ]]; then as_root systemctl stop "$unit"; fi
		done
	done
)

# provide installs what its entries lack. Tests skip without a tool, so outside
# CI a test tool that the distribution does not have is only a warning.
provide() {
	local package missing found=()
	mapfile -t missing < <(lacking "$@")
	((${#missing[@]})) || return 0
	command -v apt-get >/dev/null ||
		die "there is no apt-get here: install your system's equivalents of ${missing[*]}, then run make with DEPS=off"
	((EUID == 0)) || command -v sudo >/dev/null ||
		die "packages are missing and there is no sudo: as root, run \`apt-get install ${missing[*]}\`"
	echo "Installing ${missing[*]}"
	apt_get update || echo "warning: apt-get update failed; going on with the package lists at hand" >&2
	for package in "${missing[@]}"; do
		if available "$package"; then
			found+=("$package")
		elif [[ -z ${CI:-} && " ${test[*]} " == *" $package"[:\ ]* ]]; then
			echo "warning: apt has no package $package; what needs it will be skipped" >&2
		else
			die "apt has no package $package: check the package sources (Ubuntu needs universe)"
		fi
	done
	if ((${#found[@]})); then install_quietly "${found[@]}"; fi
}

(($#)) || usage
wanted=("${build[@]}")
for job; do
	case $job in
	build) ;;
	test) wanted+=("${test[@]}") ;;
	lint) wanted+=("${lint[@]}") ;;
	bench) wanted+=("${bench[@]}") ;;
	deb) wanted+=("${deb[@]}") ;;
	*) usage ;;
	esac
done

check_go
provide "${wanted[@]}"
mapfile -t wanted < <(driver_packages)
provide "${wanted[@]}"
