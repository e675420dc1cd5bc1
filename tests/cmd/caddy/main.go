// Command caddy is Caddy with Session Guard, which the tests build with the race detector.
package main

import (
	caddycmd "github.com/caddyserver/caddy/v2/cmd"
	_ "github.com/caddyserver/caddy/v2/modules/standard"

	_ "github.com/sessionguard/sessionguard/caddymodule"
)

func main() { caddycmd.Main() }
