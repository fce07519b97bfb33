#!/usr/bin/env bash
# Proves each way of installing on a minimal system, where no missing step can hide.
# It needs root, debootstrap, buildah and qemu-system-x86, and is too slow for CI.
#
# usage: verify-install.sh [package] [clone] [image] [server]
#   BASE    a debootstrap root to copy, in place of making one
#   MIRROR  the mirror for debootstrap
# clone and image use the last commit; the others use the working tree.
set -euo pipefail
cd "$(dirname "$0")/.."

((EUID == 0)) || {
	echo "run this as root" >&2
	exit 1
}
(($#)) || set -- package clone image server

work=$(mktemp -d /var/tmp/classifier-verify.XXXXXX)
# Each mount is made in a namespace of its own, so none is there to be followed by rm.
trap 'rm -rf --one-file-system "$work"' EXIT
root=$work/root
path=/usr/local/go/bin:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin

fresh_root() {
	rm -rf --one-file-system "$root"
	cp -a "$BASE" "$root"
	cp -L /etc/resolv.conf /etc/hosts "$root/etc"
	# What this machine needs to reach its package mirrors.
	mkdir -p "$root/usr/local/share/ca-certificates"
	cp -rL /usr/local/share/ca-certificates/. "$root/usr/local/share/ca-certificates" 2>/dev/null || true
	apt-config dump | sed -n '/^Acquire::\(Check-\|https\?::Proxy\)/p' >"$root/etc/apt/apt.conf.d/90mirror"
}

# inside runs the shell commands $2 in the root, as the user $1.
inside() {
	# shellcheck disable=SC2016 # the inner shell expands these
	unshare --mount --pid --fork --propagation private sh -ec '
		mount --bind "$0" "$0"
		mount -t proc proc "$0/proc"
		mount -t sysfs -o ro sysfs "$0/sys"
		mount -t devpts -o newinstance,ptmxmode=0666 devpts "$0/dev/pts"
		exec chroot "$0" "$@"' "$root" \
		setpriv --reuid "$1" --regid "$(chroot "$root" id -g "$1")" --init-groups --reset-env \
		env PATH="$path" GOPROXY="$(go env GOPROXY)" DEBIAN_FRONTEND=noninteractive sh -exc "$2" </dev/null
}

apt_install() {
	inside root "apt-get -qq update; apt-get -qq install -y --no-install-recommends $* >/dev/null"
}

# developer_root has what the README asks for, and no more: Go, git and make.
developer_root() {
	fresh_root
	cp -a "$(go env GOROOT)/." "$root/usr/local/go"
	apt_install git make "$@"
}

package_root() {
	make deb
	fresh_root
	cp dist/classifier_*.deb "$root/tmp"
	apt_install '/tmp/classifier_*.deb' "$@"
}

verify_package() {
	package_root
	inside root 'classifier version; classifier demo; classifier check /etc/classifier/classifier.yaml; dpkg --verify classifier'
	inside nobody 'classifier demo; hugepages.sh status'
	inside root 'dpkg --purge classifier; test ! -e /etc/classifier'
}

verify_clone() {
	developer_root sudo
	git clone -q --bare . "$root/srv/classifier.git"
	inside root 'useradd -m user; chown -R user /srv/classifier.git; echo "user ALL=(ALL) NOPASSWD: ALL" >/etc/sudoers.d/user'
	inside user 'cd; git clone -q file:///srv/classifier.git; cd classifier; make run; make install'
	inside user 'mv ~/classifier ~/elsewhere; classifier version; classifier demo; test ! -e /usr/sbin/policy-rc.d'
	inside root 'classifier demo; classifier check /etc/classifier/classifier.yaml'
	# shellcheck disable=SC2016
	inside user 'make -C ~/elsewhere uninstall; test -z "$(find /usr/local -type f -path "*classifier*")"'
}

# The image store is private, and goes with the work folder.
buildah() {
	unshare --mount --propagation private buildah --root "$work/images" --runroot "$work/run" --storage-driver vfs "$@"
}

commit_root() {
	local container
	container=$(buildah from scratch)
	buildah add --quiet "$container" "$root" / >/dev/null
	buildah config --env PATH="$path" --env GOPROXY="$(go env GOPROXY)" "$container"
	buildah commit --quiet --rm "$container" "$1"
}

verify_image() {
	local container
	fresh_root
	commit_root runtime-base
	developer_root
	commit_root build-base
	git clone -q . "$work/context"
	buildah build --isolation chroot --pull-never -f "$work/context/docker/Dockerfile" -t classifier \
		--build-arg BUILD_IMAGE=build-base --build-arg RUNTIME_IMAGE=runtime-base "$work/context"
	container=$(buildah from --pull-never classifier)
	buildah run --isolation chroot "$container" classifier version
	buildah run --isolation chroot "$container" classifier demo
	buildah run --isolation chroot --user 65534 "$container" classifier demo
}

# verify_server boots an emulated machine with an IOMMU, in which verify-server.sh
# follows docs/deployment.md. Its four cards are wired in pairs, and to nothing outside.
verify_server() {
	local n cards=() models=(e1000e e1000e "virtio-net-pci,disable-legacy=on,iommu_platform=on" e1000e)
	package_root linux-image-amd64 systemd-sysv udev kmod dpdk iproute2 iputils-ping ethtool socat
	cp scripts/verify-server.sh "$root/root"
	rm -f "$root/usr/sbin/policy-rc.d"
	mkfs.ext4 -q -d "$root" "$work/disk" 3G
	for n in 0 1 2 3; do
		cards+=(-netdev "hubport,id=n$n,hubid=$((n / 2))" -device "${models[n]},netdev=n$n,addr=1$n.0,romfile=")
	done
	timeout 1800 qemu-system-x86_64 -nodefaults -display none -serial stdio -no-reboot \
		-machine q35,kernel-irqchip=split -cpu Nehalem -smp 2 -m 2G -device intel-iommu,intremap=on "${cards[@]}" \
		-drive "file=$work/disk,format=raw,if=virtio" -kernel "$root"/boot/vmlinuz-* -initrd "$root"/boot/initrd.img-* \
		-append "root=/dev/vda rw console=ttyS0 quiet panic=-1 intel_iommu=on iommu=pt isolcpus=1 nohz_full=1 rcu_nocbs=1
			systemd.run=/root/verify-server.sh systemd.run_success_action=poweroff systemd.run_failure_action=poweroff" \
		</dev/null | tee "$work/console"
	grep -q '^the server works' "$work/console"
}

for way; do
	[[ $way =~ ^(package|clone|image|server)$ ]] || {
		echo "usage: $0 [package] [clone] [image] [server]" >&2
		exit 2
	}
done
if [[ -z ${BASE:-} ]]; then
	BASE=$work/base
	suite=$(sed -n 's/^VERSION_CODENAME=//p' /etc/os-release)
	components=main
	if grep -qx ID=ubuntu /etc/os-release; then components=main,universe; fi
	unshare --mount --propagation private \
		debootstrap --variant=minbase --components="$components" "$suite" "$BASE" ${MIRROR:+"$MIRROR"} >/dev/null
fi
for way; do
	echo "=== $way"
	"verify_$way"
	echo "=== $way: passed"
done
