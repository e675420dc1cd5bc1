// Package gate decides whether a request may pass: credentials, public paths,
// origins, and the headers that the backend sees.
package gate

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/sessionguard/sessionguard/caddymodule/internal/realm"
)

// Server is what the web server knows about a request.
type Server interface {
	// Original is what the client sent, before any rewrite.
	Original(r *http.Request) (method string, target *url.URL)
	// ClientIP, Secure and Host look through trusted proxies.
	ClientIP(r *http.Request) string
	Secure(r *http.Request) bool
	Host(r *http.Request) string
	// HasPublic reports whether the config lets any request pass without a session.
	HasPublic() bool
	// Public reports whether it would let this one, if the client had sent the target.
	Public(r *http.Request, target *url.URL) (bool, error)
	// LoginPath reports likewise whether the app may sign a player in there.
	LoginPath(r *http.Request, target *url.URL) (bool, error)
	// Expand returns "" unless every placeholder in text has a value.
	Expand(r *http.Request, text string) string
	// Identify names the user to later handlers and the access log.
	Identify(r *http.Request, user string, attributes map[string]string)
	// Retarget tells later handlers that the client's target has changed, which Original's result already shows.
	Retarget(r *http.Request, target string)
	// KeepFromLog says that the request or its response has a secret that the access log would not hide.
	KeepFromLog(r *http.Request)
	// Trail returns what KeepTrail was given for this request or any copy of it, or nil.
	Trail(r *http.Request) *Trail
	KeepTrail(r *http.Request, trail *Trail)
	// Withheld reports that an earlier handler has kept the response back, and may serve the request anew.
	Withheld(w http.ResponseWriter) bool
	// Unanswered reports whether a handler's error is that of a backend that gave no answer.
	Unanswered(err error) bool
}

// Portal is who answers players. The gate itself writes no response.
type Portal interface {
	// Route answers a request for what follows the base path.
	Route(v Visit, name string)
	// TurnAway answers a request that has no live session. It may not use v.R,
	// because a handler that the cut has left behind may still have it.
	TurnAway(v Visit, s Standing)
	// AppLogin takes a login from the app's response, of which v.W has only the cookies. It
	// returns true if that response is to go out, and has otherwise answered in its place.
	AppLogin(v Visit, answer AppAnswer) bool
	// SawPublic is shown any other response to a public navigation or login path, and may add cookies.
	SawPublic(v Visit, status int, loginPath bool)
	// Trusts reports whether the request still shows the identity that a login source gave.
	Trusts(server Server, r *http.Request, source, user string) bool
}

// WatchRoute is the one route of the guard's that is a socket.
const WatchRoute = "/watch"

// Next is the rest of the handler chain.
type Next func(http.ResponseWriter, *http.Request) error

// Config is one handler's settings.
type Config struct {
	Server Server
	// BasePath has a leading slash and no trailing one.
	BasePath      string
	AllowOrigins  Origins
	Cookie        Cookie
	AppCookies    []AppCookie
	SocketLimit   SocketLimit
	DetachSockets bool
	// Passive is nil if every guarded request is activity.
	Passive func(*http.Request, *url.URL) (bool, error)
}

// Gate is one handler.
type Gate struct {
	Config
	realm  *realm.Realm
	portal Portal
	// hasPublic is what the server says.
	hasPublic bool
}

// New returns a gate that is yet to be bound.
func New(config Config, portal Portal) *Gate {
	return &Gate{Config: config, portal: portal, hasPublic: config.Server.HasPublic()}
}

// Bind must come before Serve.
func (g *Gate) Bind(r *realm.Realm) { g.realm = r }

// Realm returns the realm that the gate is bound to.
func (g *Gate) Realm() *realm.Realm { return g.realm }

// Serve answers the guard's own routes, and lets other requests through if they
// are public or have a live session.
func (g *Gate) Serve(w http.ResponseWriter, r *http.Request, next Next) error {
	v := Visit{Gate: g, W: w, R: r}
	v.receive()
	if route, ok := strings.CutPrefix(v.URL.Path, g.BasePath); ok && (route == "" || route[0] == '/') {
		if route != WatchRoute {
			v.shown.pass = ""
		}
		g.portal.Route(v, route)
		return nil
	}
	if v.isAllowedPreflight() {
		return v.pass(false, next)
	}
	public, loginPath, err := v.classify()
	switch {
	case err != nil:
		new(v).leaveTrail(&Trail{})
		return err
	case public:
		return v.pass(loginPath, next)
	}
	if live := v.RequireSession(); live != nil {
		return v.forward(live, next)
	}
	return nil
}
