#!/usr/bin/env bash
# Copies a built tree into DESTDIR, for `make install` and for the Debian package.
set -euo pipefail
shopt -s nullglob
umask 022
cd "$(dirname "$0")/.."

action=${1:?usage: install.sh install|uninstall PREFIX [DESTDIR]}
prefix=${2:?the prefix is empty}
destdir=${3:-}
top=$destdir$prefix

# Under a prefix of the user's own, the configuration goes there too.
case $prefix in
/usr | /usr/local) etc=/etc/classifier ;;
*) etc=$prefix/etc/classifier ;;
esac

completions=(
	"bash $top/share/bash-completion/completions/classifier"
	"fish $top/share/fish/vendor_completions.d/classifier.fish"
	"zsh $top/share/zsh/$([[ $prefix == /usr ]] && echo vendor-completions || echo site-functions)/_classifier"
)

# writable reports whether this user could make the folder $1.
writable() {
	if [[ -e $1 ]]; then [[ -w $1 ]]; else writable "$(dirname "$1")"; fi
}

# put writes its input to the file $1, with this installation's paths in it.
put() {
	mkdir -p "${1%/*}"
	sed -e "s|/usr/bin/classifier|$prefix/bin/classifier|; s|/usr/share/doc|$prefix/share/doc|; s|/etc/classifier|$etc|" >"$1"
}

install_files() {
	local file shell
	install -D -t "$top/bin" bin/classifier hugepages.sh
	for file in packaging/systemd/*; do
		put "$top/lib/systemd/system/${file##*/}" <"$file"
	done
	for file in packaging/etc/*; do
		[[ -e $destdir$etc/${file##*/} ]] || put "$destdir$etc/${file##*/}" <"$file"
	done
	for file in "${completions[@]}"; do
		shell=${file%% *}
		bin/classifier completion "$shell" | put "${file#* }"
	done
	bin/classifier manual "$top/share/man/man1"
	put "$top/share/man/man1/hugepages.sh.1" <packaging/hugepages.sh.1
	find ./*.md docs examples monitoring -type f ! -name '.*' ! -name '*.go' ! -name '*_test.*' | while read -r file; do
		install -D -m 644 "$file" "$top/share/doc/classifier/$file"
	done
	[[ -n $destdir ]] || echo "Installed $prefix/bin/classifier. Its configuration is in $etc."
}

uninstall_files() {
	rm -f "$top"/bin/{classifier,hugepages.sh} "$top"/lib/systemd/system/classifier{,-umtp}.service \
		"$top"/share/man/man1/{classifier,classifier-*,hugepages.sh}.1 "${completions[@]#* }"
	rm -rf "$top/share/doc/classifier"
	echo "Uninstalled from $prefix. The configuration in $etc is kept."
}

if ((EUID != 0)) && ! { writable "$top/bin" && writable "$destdir$etc"; }; then
	command -v sudo >/dev/null || {
		echo "cannot write to $top and there is no sudo: run this as root, or add PREFIX=\$HOME/.local" >&2
		exit 1
	}
	exec sudo packaging/install.sh "$@"
fi
"${action}_files"
if [[ -z $destdir && -d /run/systemd/system ]] && ((EUID == 0)); then systemctl daemon-reload; fi
