#!/usr/bin/env bash
# Installs foretile as a user would, and gets a tile through it.
#
#   scripts/try-install.sh source     go install from a clone of the last commit
#   scripts/try-install.sh FILE.deb   install, serve, reinstall and purge; needs root
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
chmod 755 "$scratch"
started=()
installed=

fail() {
	echo "try-install: $*" >&2
	tail -n 20 "$scratch"/*.log >&2 || true
	exit 1
}

stop_all() {
	for pid in "${started[@]}"; do
		kill "$pid" 2>/dev/null || true
		wait "$pid" || true
	done
	started=()
}

clean_up() {
	stop_all
	[ -z "$installed" ] || dpkg --purge foretile
	rm -rf "$scratch"
}
trap clean_up EXIT

# start PORT COMMAND...: runs a proxy with tiles on PORT and admin on the next, until it is ready.
start() {
	local port=$1
	shift
	"$@" --listen "127.0.0.1:$port" --admin-listen "127.0.0.1:$((port + 1))" >"$scratch/$port.log" 2>&1 &
	started+=($!)
	curl -fs --noproxy '*' --retry 60 --retry-delay 1 --retry-all-errors -o /dev/null "http://127.0.0.1:$((port + 1))/readyz" ||
		fail "$* did not become ready"
}

# expect_tile PORT X-CACHE
expect_tile() {
	local got
	got=$(curl -fsS --noproxy '*' -o "$scratch/tile" -w '%header{x-cache}' "http://127.0.0.1:$1/2/2/1.png") || fail "no tile from port $1"
	[ "$got" = "$2" ] || fail "the tile was a $got, not a $2"
	[ "$(head -c 4 "$scratch/tile" | tail -c 3)" = PNG ] || fail "the tile is not a PNG"
}

try_source() {
	git clone --quiet "file://$project" "$scratch/clone"
	(cd "$scratch/clone" && GOBIN=$scratch/bin go install ./cmd/foretile)
	rm -rf "$scratch/clone"
	cd /
	start 18090 "$scratch/bin/foretile" demo
	expect_tile 18090 MISS
	curl -fsS --noproxy '*' http://127.0.0.1:18091/ | grep -i '<title>' >/dev/null || fail "no dashboard"
}

try_package() {
	local config=/etc/foretile/foretile.yaml
	if [ -e /etc/foretile ] || [ -e /var/cache/foretile ]; then
		fail "foretile is installed here, and this test would purge it"
	fi
	installed=yes
	dpkg --install "$1"
	ldd /usr/bin/foretile >/dev/null 2>&1 && fail "the binary is not static"
	systemd-analyze verify /lib/systemd/system/foretile.service /lib/systemd/system/foretile.socket
	bash -n /usr/share/bash-completion/completions/foretile

	start 18090 /usr/bin/foretile demo
	sed -i 's|^origin: .*|origin: http://127.0.0.1:18090/{z}/{x}/{y}.png|' "$config"
	local as_service=(setpriv --reuid foretile --regid foretile --clear-groups --no-new-privs /usr/bin/foretile)
	"${as_service[@]}" check --config "$config"
	start 18092 "${as_service[@]}" serve --config "$config"
	expect_tile 18092 MISS
	expect_tile 18092 HIT
	stop_all

	# An upgrade keeps the edited config and the disk cache: the origin is gone now.
	dpkg --install "$1"
	start 18092 "${as_service[@]}" serve --config "$config"
	expect_tile 18092 HIT
	stop_all

	dpkg --purge foretile
	installed=
	if [ -e /etc/foretile ] || [ -e /var/cache/foretile ]; then
		fail "purging left files behind"
	fi
}

case ${1:-} in
source) try_source ;;
*.deb) try_package "$1" ;;
*) echo "usage: $0 source | FILE.deb" >&2 && exit 2 ;;
esac
echo "try-install: $1 works"
