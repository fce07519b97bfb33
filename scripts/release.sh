#!/usr/bin/env bash
# Prints the path of a copy of the source of the release that this one must stay
# compatible with. The copy is taken from git's history the first time.
set -euo pipefail
cd "$(dirname "$0")/.."

commit=7824c49
folder=${XDG_CACHE_HOME:-$HOME/.cache}/classifier/release-$commit
if [[ ! -d $folder ]]; then
	if ! git cat-file -e "$commit^{commit}" 2>/dev/null; then
		echo "commit $commit is not here: use a full clone, or run \`git fetch --unshallow\`" >&2
		exit 1
	fi
	mkdir -p "$(dirname "$folder")"
	partial=$(mktemp -d "$folder.XXXXXX")
	trap 'rm -rf "$partial"' EXIT
	git archive "$commit" | tar -x -C "$partial"
	mv -T "$partial" "$folder" || [[ -d $folder ]]
fi
echo "$folder"
