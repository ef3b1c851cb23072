#!/usr/bin/env bash
# Builds a static Linux binary and a .deb for each architecture, into dist/.
#
#   scripts/release.sh [amd64] [arm64]      default: both
#
# VERSION defaults to the git tag, and MAINTAINER to the git user.
set -euo pipefail
cd "$(dirname "$0")/.."

nfpm_module=github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0
[ $# -gt 0 ] || set -- amd64 arm64

untagged="0.0.0+$(TZ=UTC git log -1 --date=format-local:%Y%m%d%H%M%S --format=%cd.%h 2>/dev/null || echo unknown)"
VERSION=${VERSION:-$(git describe --tags --match 'v[0-9]*' 2>/dev/null || echo "$untagged")}
# To dpkg, 1.0.0~rc1 comes before 1.0.0, and 1.0.0+3.gabc (three commits on) after it.
DEB_VERSION=$(sed -E 's/^v//; s/-([0-9]+)-g/+\1.g/; s/-/~/g' <<<"$VERSION")
MAINTAINER=${MAINTAINER:-"$(git config user.name || id -un) <$(git config user.email || echo "$(id -un)@localhost")>"}
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}
export DEB_VERSION MAINTAINER SOURCE_DATE_EPOCH

run_nfpm() {
	if command -v nfpm >/dev/null; then nfpm "$@"; else go run "$nfpm_module" "$@"; fi
}

# The licences of the linked modules ask to be passed on with the binary.
licences() {
	cat LICENSE NOTICE
	go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}' ./cmd/foretile | sort -u |
		while read -r module dir; do
			printf '\n==== %s ====\n\n' "$module"
			find "$dir" -maxdepth 1 -type f \( -iname 'licen[cs]e*' -o -iname 'copying*' -o -iname 'notice*' \) -print0 | sort -z | xargs -0 cat
		done
}

rm -rf dist
mkdir -p dist/completions
for shell in bash zsh fish; do
	CGO_ENABLED=0 go run -trimpath ./cmd/foretile completion "$shell" >"dist/completions/$shell"
done
licences >dist/copyright

for arch; do
	CGO_ENABLED=0 GOOS=linux GOARCH=$arch go build -buildvcs=auto -trimpath -ldflags "-s -w -X main.version=$VERSION" \
		-o "dist/foretile-linux-$arch" ./cmd/foretile
	ARCH=$arch run_nfpm package --config packaging/deb/nfpm.yml --packager deb --target dist/
done
rm -r dist/completions
(cd dist && sha256sum foretile* >SHA256SUMS)
