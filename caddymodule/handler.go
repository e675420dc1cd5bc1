package caddymodule

import (
	"cmp"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/sessionguard/sessionguard/caddymodule/internal/gate"
	"github.com/sessionguard/sessionguard/caddymodule/internal/login"
	"github.com/sessionguard/sessionguard/caddymodule/internal/pages"
	"github.com/sessionguard/sessionguard/caddymodule/internal/portal"
	"github.com/sessionguard/sessionguard/caddymodule/internal/realm"
	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

// Handler signs players in and holds each to a number of sessions. When a session
// ends, it cuts the session's sockets and requests and posts a destroy webhook.
type Handler struct {
	// The requests that need a session, matched against the URL that the client
	// sent. Others are treated as public. Default: all.
	MatchRaw caddyhttp.RawMatcherSets `json:"match,omitempty" caddy:"namespace=http.matchers"`

	// Handlers with one realm share its sessions, store, webhook and capacity. Default: "default".
	Realm string `json:"realm,omitempty"`

	// The login sources; at least one.
	Logins []Login `json:"login,omitempty"`

	// The app's own sign-in page, to which a browser without a session is sent with ?next=.
	LoginURL string `json:"login_url,omitempty"`

	// The backend's own session cookies.
	AppCookies []AppCookie `json:"app_cookie,omitempty"`

	// How many live sessions a user may have. Default: 1.
	MaxSessions int `json:"max_sessions,omitempty"`

	// What a login does at the limit: "ask" (the default), "replace" or "deny".
	OnConflict string `json:"on_conflict,omitempty"`

	// Ends a session that has had no request and sent no data frame for this long.
	// Like the next two, it is fixed for each session when that begins. Default: 10m.
	IdleTimeout Timeout `json:"idle_timeout,omitempty"`

	// Ends a session at this age. Default: 12h.
	MaxLifetime Timeout `json:"max_lifetime,omitempty"`

	// Ends a session whose client gives no sign of life for this long. Default: off.
	HeartbeatTimeout Timeout `json:"heartbeat_timeout,omitempty"`

	// How many proxied WebSockets a session may have. The newest wins. Default: any number.
	MaxSockets *MaxSockets `json:"max_sockets,omitempty"`

	// Ends reverse_proxy's request at a WebSocket's handshake, and has the guard carry the socket.
	DetachSockets bool `json:"detach_sockets,omitempty"`

	// Path patterns whose requests need a session but are not activity, such as background polls.
	Passive []string `json:"passive,omitempty"`

	// How many live sessions the realm may have. Default: that of the realm's other handlers, or else any number.
	Capacity *Capacity `json:"capacity,omitempty"`

	// Users whom no drain or capacity concerns, in all of the realm.
	Bypass []string `json:"bypass,omitempty"`

	// Path patterns that need no session.
	Public []string `json:"public,omitempty"`

	// Where the guard's own routes are, as the browser sees it. Default: /_session.
	BasePath string `json:"base_path,omitempty"`

	// Other origins that may open sockets, call the guard's routes and be returned to after a login,
	// such as https://*.example.com or file://. With "*", any page may use bearer tokens, but not the cookie.
	AllowOrigins []string `json:"allow_origins,omitempty"`

	// Origins that may show the guard's pages in a frame. Default: none.
	FrameAncestors []string `json:"frame_ancestors,omitempty"`

	// Default: 10 failures in 1m.
	LoginLimit *LoginLimit `json:"login_limit,omitempty"`

	Cookie *Cookie `json:"cookie,omitempty"`

	// The languages in which pages and messages are offered. The first is the fallback. Default: en.
	Languages []string `json:"languages,omitempty"`

	// A directory of pages that replace the built-in ones of the same name, and of messages.<tag>.json.
	Templates string `json:"templates,omitempty"`

	// Default: that of the realm's other handlers, or else a file in Caddy's data directory.
	Store *Store `json:"store,omitempty"`

	// Default: that of the realm's other handlers, or else none.
	Webhook *Webhook `json:"webhook,omitempty"`

	app     *app
	gate    *gate.Gate
	sources *login.Sources
	bypass  []string
}

var (
	_ caddy.Provisioner           = (*Handler)(nil)
	_ caddyhttp.MiddlewareHandler = (*Handler)(nil)
	_ caddyfile.Unmarshaler       = (*Handler)(nil)
)

// CaddyModule implements caddy.Module.
func (*Handler) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "http.handlers.session_guard", New: func() caddy.Module { return new(Handler) }}
}

// Provision reads the user files and templates. It opens no store and starts
// nothing, so `caddy validate` can run beside a live instance.
func (h *Handler) Provision(ctx caddy.Context) (err error) {
	if err := errors.Join(h.checkOptions(), h.checkLogins()); err != nil {
		return err
	}
	name := cmp.Or(h.Realm, session.DefaultRealm)
	config := gate.Config{
		Cookie: h.cookie(name), BasePath: strings.TrimSuffix(cmp.Or(h.BasePath, session.DefaultBasePath), "/"), DetachSockets: h.DetachSockets,
	}
	if config.SocketLimit, err = h.MaxSockets.limit(ctx); err != nil {
		return within("max_sockets", err)
	}
	if config.Passive, err = pathMatcher(ctx, h.Passive); err != nil {
		return within("passive", err)
	}
	var expand expander
	for _, name := range h.Bypass {
		if hasPlaceholder(name) {
			h.bypass = append(h.bypass, expand.fields([]string{name})...)
		} else {
			h.bypass = append(h.bypass, name) // it may have spaces
		}
	}
	origins, framers := expand.fields(h.AllowOrigins), expand.fields(h.FrameAncestors)
	templates, loginURL := expand.one(h.Templates), expand.one(h.LoginURL)
	if expand.err != nil {
		return expand.err
	}
	if config.AllowOrigins, err = parseOrigins("allow_origins", origins, true); err != nil {
		return err
	}
	ancestors, err := parseOrigins("frame_ancestors", framers, true)
	if err != nil {
		return err
	}
	if ancestors.HasAny() && !config.Cookie.Partitioned {
		return errors.New("frame_ancestors * needs `cookie { partitioned }`, or any site could lead a signed-in player's clicks")
	}
	for _, cookie := range h.AppCookies {
		config.AppCookies = append(config.AppCookies, gate.AppCookie{Name: cookie.Name, Path: cmp.Or(cookie.Path, "/")})
	}
	if h.sources, err = openSources(ctx, name, h.Logins); err != nil {
		return err
	}
	rules, err := h.loadPublicRules(ctx)
	if err != nil {
		return err
	}
	config.Server = &server{rules}
	loginPage, err := parseLoginURL(loginURL)
	if err != nil {
		return err
	}
	look := pages.Config{Dir: templates, Languages: h.Languages, Log: ctx.Slogger()}
	routes, err := portal.New(portal.Config{
		Sources: h.sources, Throttle: h.throttle(name), Policy: h.policy(), LoginURL: loginPage, FrameAncestors: ancestors, Pages: look,
	})
	if err != nil {
		return err
	}
	h.gate = gate.New(config, routes)
	if h.app, err = loadApp(ctx); err != nil {
		return err
	}
	return within("realm "+name, h.app.join(name, h))
}

// ServeHTTP implements caddyhttp.MiddlewareHandler.
func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request, next caddyhttp.Handler) error {
	if err := h.app.await(); err != nil {
		return err
	}
	return h.gate.Serve(w, r, next.ServeHTTP)
}

func (h *Handler) policy() realm.Policy {
	return realm.Policy{
		MaxSessions: cmp.Or(h.MaxSessions, 1),
		OnConflict:  cmp.Or(realm.OnConflict(h.OnConflict), realm.Ask),
		Timeouts: session.Timeouts{
			Idle: h.IdleTimeout.or(defaultIdleTimeout), Lifetime: h.MaxLifetime.or(session.DefaultLifetime), Heartbeat: h.HeartbeatTimeout.or(0),
		},
	}
}

func (h *Handler) throttle(realmName string) login.Throttle {
	limit := cmp.Or(h.LoginLimit, &LoginLimit{})
	if limit.Off {
		return login.Throttle{}
	}
	return login.Throttle{Realm: realmName, Failures: cmp.Or(limit.Failures, defaultLoginFailures), Window: cmp.Or(time.Duration(limit.Window), defaultLoginWindow)}
}

func (h *Handler) cookie(realmName string) gate.Cookie {
	given, name := cmp.Or(h.Cookie, &Cookie{}), defaultCookieName
	if realmName != session.DefaultRealm {
		name += "_" + realmName
	}
	modes := map[string]http.SameSite{"strict": http.SameSiteStrictMode, "none": http.SameSiteNoneMode}
	mode := cmp.Or(modes[strings.ToLower(given.SameSite)], http.SameSiteLaxMode)
	if given.Partitioned {
		mode = http.SameSiteNoneMode
	}
	return gate.Cookie{Name: cmp.Or(given.Name, name), Domain: given.Domain, SameSite: mode, Partitioned: given.Partitioned, Persistent: given.Persistent}
}
