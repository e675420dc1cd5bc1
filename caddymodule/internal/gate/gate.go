// Package gate is what players touch: the middleware in front of the backend,
// the routes under the base path, and their pages.
package gate

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/sessionguard/sessionguard/caddymodule/internal/login"
	"github.com/sessionguard/sessionguard/caddymodule/internal/realm"
	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

// Server is what the web server knows about a request.
type Server interface {
	// OriginalURL is the URL that the client sent, before any rewrite.
	OriginalURL(r *http.Request) *url.URL
	// ClientIP and Secure look through trusted proxies.
	ClientIP(r *http.Request) string
	Secure(r *http.Request) bool
	// Public reports whether the config lets the request pass without a session.
	Public(r *http.Request, original *url.URL) (bool, error)
	// Expand returns "" unless every placeholder in text has a value.
	Expand(r *http.Request, text string) string
	// Identify names the user to later handlers and the access log.
	Identify(r *http.Request, user string, attributes map[string]string)
}

// Next is the rest of the handler chain.
type Next interface {
	ServeHTTP(http.ResponseWriter, *http.Request) error
}

// Config is one handler's settings.
type Config struct {
	Server   Server
	Sources  *login.Sources
	Throttle login.Throttle
	Policy   realm.Policy
	// BasePath has a leading slash and no trailing one.
	BasePath string
	// AllowOrigins are as browsers send them in the Origin header.
	AllowOrigins []string
	Cookie       Cookie
	// Templates is a directory of files that replace built-in ones, or "".
	Templates string
}

// Gate is one handler.
type Gate struct {
	Config
	realm   *realm.Realm
	chained bool
	origins *http.CrossOriginProtection
	pages   *pages
}

// New checks the config and reads the templates.
func New(config Config) (*Gate, error) {
	g := &Gate{Config: config, origins: http.NewCrossOriginProtection()}
	for _, origin := range config.AllowOrigins {
		if err := g.origins.AddTrustedOrigin(origin); err != nil {
			return nil, fmt.Errorf("allow_origins: %w", err)
		}
	}
	var err error
	if g.pages, err = loadPages(config.Templates); err != nil {
		return nil, fmt.Errorf("templates: %w", err)
	}
	return g, nil
}

// Bind must come before Serve. chained says that a request may pass other gates too.
func (g *Gate) Bind(r *realm.Realm, chained bool) { g.realm, g.chained = r, chained }

// Serve answers the guard's own routes, and lets other requests through if they
// are public or have a live session.
func (g *Gate) Serve(w http.ResponseWriter, r *http.Request, next Next) error {
	original := g.Server.OriginalURL(r)
	x := exchange{Gate: g, w: w, r: r, url: original, shown: g.strip(r)}
	if route, ok := strings.CutPrefix(original.Path, g.BasePath); ok && (route == "" || route[0] == '/') {
		x.route(route)
		return nil
	}
	public, err := g.Server.Public(r, original)
	if err != nil {
		return err
	}
	if public && !ambiguous(original) {
		if g.chained {
			r = r.WithContext(x.shown.stash(r.Context()))
		}
		return next.ServeHTTP(w, r)
	}
	if live := x.requireSession(); live != nil {
		return x.forward(live, next)
	}
	return nil
}

// exchange is one request and its response. Methods take it by value, so that the
// request path can keep it on the stack.
type exchange struct {
	*Gate
	w     http.ResponseWriter
	r     *http.Request
	url   *url.URL
	shown credentials
}

func (x exchange) client() session.Client {
	return session.Client{IP: x.Server.ClientIP(x.r), UserAgent: session.Clip(x.r.UserAgent(), session.MaxUserAgentBytes)}
}
