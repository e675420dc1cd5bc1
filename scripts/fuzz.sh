#!/usr/bin/env bash
# Runs each fuzz target for the given time.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

grep -rHo --include='*_test.go' '^func Fuzz[A-Za-z]*' caddymodule | sort | while IFS=: read -r file declaration; do
	CGO_ENABLED=0 go test "./$(dirname "$file")" -run '^$' -fuzz "^${declaration#func }\$" -fuzztime "${1:-30s}" </dev/null
done
