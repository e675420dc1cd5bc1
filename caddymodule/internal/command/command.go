// Package command is `caddy session-guard`: a client of the operator API for people and scripts.
package command

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sessionguard/sessionguard/caddymodule/internal/console"
)

// Target says which admin endpoint to call.
type Target struct{ Address, Config, Adapter string }

// Caller returns the body of a successful answer.
type Caller func(target Target, method, uri string, header http.Header, body io.Reader) ([]byte, error)

// Exit turns a failure into what the root command expects.
type Exit func(cmd *cobra.Command, exitCode int, err error) error

// ErrUnreachable gives exit code 2.
var ErrUnreachable = errors.New("cannot reach the admin endpoint")

// Refusal makes an error of an answer's status and body.
func Refusal(text string) error {
	var answer struct{ Message string }
	if start := strings.IndexByte(text, '{'); start >= 0 && json.Unmarshal([]byte(text[start:]), &answer) == nil && answer.Message != "" {
		text = answer.Message
	}
	return errors.New(printable(strings.TrimSpace(text)))
}

// client is what the subcommands share.
type client struct {
	Target
	realm  string
	asJSON bool
	send   Caller
	exit   Exit
	out    io.Writer
}

// AddTo adds the subcommands to root.
func AddTo(root *cobra.Command, send Caller, exit Exit) {
	c := &client{send: send, exit: exit}
	flags := root.PersistentFlags()
	flags.StringVar(&c.Address, "address", "", "Address of the admin endpoint, if it is not the default")
	flags.StringVarP(&c.Config, "config", "c", "", "Configuration file from which to read the admin address")
	flags.StringVarP(&c.Adapter, "adapter", "a", "", "Name of the adapter for --config")
	flags.StringVar(&c.realm, "realm", "default", "The realm to act on")
	flags.BoolVar(&c.asJSON, "json", false, "Print JSON for scripts, not a table")
	// Without these, a misspelt subcommand would print the help and succeed.
	root.Args, root.RunE = cobra.NoArgs, func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
	root.AddCommand(c.listCommand(), c.endingsCommand(), c.kickCommand(), c.locksCommand(), c.unlockCommand(), c.webhooksCommand(), c.secretCommand())
}

func (c *client) command(use, short string, args cobra.PositionalArgs, run func(args []string) error) *cobra.Command {
	return &cobra.Command{Use: use, Short: short, Args: args, RunE: func(cmd *cobra.Command, args []string) error {
		c.out = cmd.OutOrStdout()
		switch err := run(args); {
		case errors.Is(err, ErrUnreachable):
			return c.exit(cmd, 2, err)
		case err != nil:
			return c.exit(cmd, 1, err)
		}
		return nil
	}}
}

// call posts the request, or gets the route if that is nil, and decodes the answer.
func call[Answer any](c *client, route string, query url.Values, request any) (answer Answer, err error) {
	method, body := http.MethodGet, io.Reader(nil)
	if request != nil {
		encoded, err := json.Marshal(request)
		if err != nil {
			return answer, err
		}
		method, body = http.MethodPost, bytes.NewReader(encoded)
	}
	if query == nil {
		query = url.Values{}
	}
	query.Set("realm", c.realm)
	header := http.Header{console.OperatorHeader: {printable(cmp.Or(os.Getenv("SUDO_USER"), os.Getenv("USER"), os.Getenv("USERNAME")))}}
	raw, err := c.send(c.Target, method, console.Prefix+route+"?"+query.Encode(), header, body)
	if err == nil {
		err = json.Unmarshal(raw, &answer)
	}
	return answer, err
}
