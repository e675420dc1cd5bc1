package caddymodule

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"strings"

	caddycmd "github.com/caddyserver/caddy/v2/cmd"
	"github.com/spf13/cobra"

	"github.com/sessionguard/sessionguard/caddymodule/internal/command"
)

// callAdmin finds the admin endpoint as `caddy reload` does.
func callAdmin(target command.Target, method, uri string, header http.Header, body io.Reader) ([]byte, error) {
	address, err := caddycmd.DetermineAdminAPIAddress(target.Address, nil, target.Config, target.Adapter)
	if err != nil {
		return nil, err
	}
	response, err := caddycmd.AdminAPIRequest(address, method, uri, header, body)
	if err != nil {
		// Caddy gives a refusal's body only as the end of its error's text.
		if _, refusal, answered := strings.Cut(err.Error(), "caddy responded with error: "); answered {
			return nil, command.Refusal(refusal)
		}
		return nil, fmt.Errorf("%w at %s (is Caddy running, and is --address right?): %w", command.ErrUnreachable, address, err)
	}
	defer response.Body.Close()
	return io.ReadAll(response.Body)
}

// wrapCommand is how a command sets Caddy's exit code. It keeps the error from
// Caddy, which would print it as a line of its JSON log.
func wrapCommand(cmd *cobra.Command, exitCode int, err error) error {
	cmd.PrintErrln(cmd.ErrPrefix(), err)
	cmd.SilenceErrors = true
	return cmp.Or(caddycmd.WrapCommandFuncForCobra(func(caddycmd.Flags) (int, error) { return exitCode, nil })(cmd, nil), err)
}
