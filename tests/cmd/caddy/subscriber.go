package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
)

func init() { caddy.RegisterModule(subscriber{}) }

// subscriber prints events as JSON lines, since standard Caddy has no event
// handler. The global option `events { on * print }` turns it on.
type subscriber struct{}

func (subscriber) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "events.handlers.print", New: func() caddy.Module { return new(subscriber) }}
}

func (subscriber) UnmarshalCaddyfile(*caddyfile.Dispenser) error { return nil }

func (subscriber) Handle(_ context.Context, event caddy.Event) error {
	line, err := json.Marshal(map[string]any{"caddy_event": event.Name(), "data": event.Data})
	if err == nil {
		_, err = fmt.Fprintf(os.Stdout, "%s\n", line)
	}
	return err
}
