#!/usr/bin/env bash
# Prints the version of this source tree, in a form that dpkg sorts rightly:
# 1.2.0 at the tag v1.2.0, 1.2.0+3.gabc1234 three commits on, and 0.0.0+N.gabc1234 before any tag.
set -euo pipefail
cd "$(dirname "$0")/.."

if [[ ! -e .git ]] || ! commit=$(git rev-parse --short HEAD 2>/dev/null); then
	echo 0.0.0+unknown
	exit
fi
tag=$(git describe --tags --abbrev=0 --match 'v[0-9]*' 2>/dev/null) || tag=
since=$(git rev-list --count "${tag:+$tag..}HEAD")
version=${tag:-v0.0.0}
version=${version#v}
version=${version//-/\~}
((since == 0)) || version+="+$since.g$commit"
git diff --quiet HEAD || version+=+dirty
echo "$version"
