#!/usr/bin/env bash
# Packs a built tree as dist/classifier_VERSION_ARCH.deb, for the release that this machine runs.
set -euo pipefail
umask 022
cd "$(dirname "$0")/.."

version=${1:?usage: deb.sh VERSION}
arch=$(dpkg --print-architecture)
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}
export SOURCE_DATE_EPOCH

# The maintainer is whoever builds it, found as Debian's own tools and then git would.
name=${DEBFULLNAME:-$(git config user.name 2>/dev/null || true)}
email=${DEBEMAIL:-${EMAIL:-$(git config user.email 2>/dev/null || true)}}
if [[ $email == *"<"* ]]; then
	maintainer=$email # DEBEMAIL may hold the name too
elif [[ -n $email ]]; then
	maintainer="${name:-${email%%@*}} <$email>"
else
	maintainer="${name:-Local build} <$(id -un)@localhost>"
	echo "The package's maintainer is \"$maintainer\": set DEBFULLNAME and DEBEMAIL before you hand it to others." >&2
fi

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
stage=$work/debian/classifier

packaging/install.sh install /usr "$stage"
# Go's stack traces and profiles need neither the symbol table nor DWARF.
strip --remove-section=.comment --remove-section=.note "$stage/usr/bin/classifier"
gzip -9n "$stage"/usr/share/man/man1/*
install -m 644 packaging/debian/copyright "$stage/usr/share/doc/classifier"
printf 'classifier (%s) unstable; urgency=medium\n\n  * Built from source; the git log has the changes.\n\n -- %s  %s\n' \
	"$version" "$maintainer" "$(date -Ru -d "@$SOURCE_DATE_EPOCH")" | gzip -9n >"$stage/usr/share/doc/classifier/changelog.gz"
install -D -t "$stage/DEBIAN" packaging/debian/{postinst,prerm,postrm}

printf 'Source: classifier\n\nPackage: classifier\nArchitecture: any\n' >"$work/debian/control"
libraries=$(cd "$work" && dpkg-shlibdeps -O --warnings=0 "$stage/usr/bin/classifier" | sed 's/^shlibs:Depends=//')
[[ $libraries == *librte-eal* ]] || {
	echo "bin/classifier is not linked with a packaged DPDK: build it with cgo and libdpdk-dev" >&2
	exit 1
}
# Drivers are plug-ins, which dpkg-shlibdeps cannot see. Their names carry DPDK's ABI version.
drivers=$(dpkg-query -W -f '${Depends}' libdpdk-dev |
	grep -Eo 'librte-(net-|bus-pci|bus-vdev|mempool-ring)[a-z0-9.-]*' |
	while read -r name; do [[ $libraries == *"$name "* ]] || printf ', %s' "$name"; done)

cat >"$stage/DEBIAN/control" <<END
Package: classifier
Version: $version
Architecture: $arch
Maintainer: $maintainer
Installed-Size: $(du -sk --apparent-size "$stage" | cut -f 1)
Depends: $libraries$drivers
Recommends: dpdk
Suggests: firmware-intel-misc | firmware-misc-nonfree | linux-firmware
Section: net
Priority: optional
Description: UDP classifier and filter on DPDK
 Tells what protocol each UDP datagram carries and filters it by a stateful
 ruleset, on network cards or on capture files. It includes a UMTP multicast
 tunnel.
 .
 Intel E810 cards also need the file ice.pkg, from one of the suggested
 firmware packages.
END
(
	cd "$stage"
	find etc -type f -printf '/%p\n' | sort >DEBIAN/conffiles
	find usr -type f -print0 | sort -z | xargs -0 md5sum >DEBIAN/md5sums
)

mkdir -p dist
rm -f dist/classifier_*.deb
dpkg-deb --root-owner-group -Zxz -z3 --build "$stage" "dist/classifier_${version}_$arch.deb"
