#!/usr/bin/env bash
# Prints the path of the pinned golangci-lint, which it builds if this machine has none.
set -euo pipefail

version=2.15.0
if [[ $(golangci-lint version --short 2>/dev/null) == "$version" ]]; then
	command -v golangci-lint
	exit
fi
folder=${XDG_CACHE_HOME:-$HOME/.cache}/classifier/golangci-lint-$version
if [[ ! -x $folder/golangci-lint ]]; then
	echo "Installing golangci-lint $version in $folder" >&2
	CGO_ENABLED=0 GOBIN=$folder go install -trimpath "github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v$version"
fi
echo "$folder/golangci-lint"
