#!/usr/bin/env bash
# Builds an archive for each target, and SHA256SUMS for them all.
#
#   dist.sh [<os>/<arch>...] [-- <arguments for xcaddy.sh>]
#
# The default target is linux/amd64. VERSION (default: git describe) and DIST_DIR (default: dist/) are heeded.
set -euo pipefail

root=$(cd "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/.." && pwd)
out=${DIST_DIR:-$root/dist}
version=${VERSION:-$(git -C "$root" describe --tags --always --dirty 2>/dev/null || echo unversioned)}

die() {
	echo "dist: $*" >&2
	exit 2
}

[[ $version =~ ^[A-Za-z0-9][A-Za-z0-9._+-]*$ ]] || die "the version '$version' does not suit a file name; set VERSION"
targets=()
while (($# > 0)) && [[ $1 != -- ]]; do
	grep -qxF -- "$1" <<<"$(go tool dist list)" || die "$1 is not a target; \`go tool dist list\` names them, such as linux/arm64"
	targets+=("$1")
	shift
done
(($# == 0)) || shift
((${#targets[@]} > 0)) || targets=(linux/amd64)

stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
mkdir -p "$out"
umask 022

for target in "${targets[@]}"; do
	name=session-guard_${version}_${target/\//_}
	GOOS=${target%/*} GOARCH=${target#*/} BIN_DIR=$stage/$name/bin "$root/xcaddy.sh" "$@"
	mkdir "$stage/$name/scripts"
	cp "$root/scripts/demo.sh" "$stage/$name/scripts/"
	cp -R "$root"/{caddyfile,deploy,docs,monitoring} "$stage/$name/"
	find "$root" -maxdepth 1 -type f \( -name '*.md' -o -name 'LICENSE*' \) -exec cp {} "$stage/$name/" \;
	echo "$version" >"$stage/$name/VERSION"
	tar -C "$stage" --sort=name --owner=0 --group=0 --numeric-owner --mode=go+rX,go-w -czf "$stage/$name.tar.gz" "$name"
	mv "$stage/$name.tar.gz" "$out/"
	echo "Built $out/$name.tar.gz"
done

cd "$out"
sha256sum session-guard_*.tar.gz >SHA256SUMS
