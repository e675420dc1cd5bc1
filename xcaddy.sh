#!/usr/bin/env bash
# Builds bin/caddy, with Session Guard, and bin/arena-backend. Arguments go on to
# `xcaddy build`, such as --with for more modules. BIN_DIR, GOOS and GOARCH are heeded.
set -euo pipefail

root=$(cd "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")" && pwd)
bin=${BIN_DIR:-$root/bin}
module=github.com/sessionguard/sessionguard

xcaddy=$("$root/scripts/tool.sh" xcaddy)
caddy_version=$(go list -C "$root" -m -f '{{.Version}}' github.com/caddyserver/caddy/v2)
suffix=$(go env GOEXE)
mkdir -p "$bin"
bin=$(cd "$bin" && pwd)

# xcaddy's last `go get` looks the package up even though it is replaced. These two
# settings keep Go from asking anybody about this module, which may be unpublished.
private=$(go env GOPRIVATE)
vcs=$(go env GOVCS)
GOPRIVATE=$module${private:+,$private} GOVCS=$module:off${vcs:+,$vcs} \
	"$xcaddy" build "$caddy_version" --with "$module/caddymodule" --replace "$module=$root" --output "$bin/caddy$suffix" "$@"

CGO_ENABLED=0 go build -C "$root" -trimpath -ldflags '-w -s' -o "$bin/arena-backend$suffix" ./arena-backend
