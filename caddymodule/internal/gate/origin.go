package gate

import (
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

var sameOrigin http.CrossOriginProtection

// Foreign reports a browser's request from a page that is neither ours nor listed.
func (v *Visit) Foreign() bool {
	if v.AllowOrigins.Lists(v.origin) {
		return false
	}
	host := v.R.Host
	if origin, err := url.Parse(v.origin); err == nil && v.isOwn(origin) {
		host = origin.Host // the standard check compares them byte for byte
	}
	// It exempts GET, but a WebSocket handshake has the power of a POST.
	return sameOrigin.Check(&http.Request{Method: http.MethodPost, Host: host, URL: v.URL, Header: v.R.Header}) != nil
}

// ridesOnCookie reports a foreign page's request that would act with the player's cookie, or read what it
// gets. A partitioned cookie goes to every frame in a portal, and a backend that serves any origin may
// grant each of them credentials. So in those cases the guard does for the backend what SameSite would.
func (v *Visit) ridesOnCookie() bool {
	acts := (v.origin != "" || !v.repeatable()) && (v.Cookie.Partitioned || v.AllowOrigins.HasAny()) || v.socket
	return acts && v.shown.bearer == "" && v.shown.pass == "" && v.CookieValue(SessionCookie) != "" && v.Foreign()
}

// isAllowedPreflight reports a browser's question whether it may send a request. That never has credentials.
func (v *Visit) isAllowedPreflight() bool {
	return v.Method == http.MethodOptions && v.R.Method == http.MethodOptions && v.origin != "" && v.R.ContentLength == 0 &&
		first(v.R.Header, "Access-Control-Request-Method") != "" && v.R.Header["Upgrade"] == nil &&
		(v.AllowOrigins.HasAny() || v.AllowOrigins.Lists(v.origin))
}

// ComplainOfOrigin logs the refusal of the request's origin, which may be the operator's own.
func (v *Visit) ComplainOfOrigin() {
	const longest = 256
	v.realm.Complain(slog.LevelWarn, "refused a request from another origin; if it is yours, list it in allow_origins, or have the proxy in front pass the Host on",
		"origin", session.Clip(v.origin, longest), "host", session.Clip(v.Server.Host(v.R), longest))
}

// isOwn reports whether a URL is on the host and port that the client asked for.
// The scheme is left out, as a proxy in front may hide it.
func (v *Visit) isOwn(u *url.URL) bool {
	defaultPort, web := defaultPorts[u.Scheme]
	plain := func(host string) string { return strings.TrimSuffix(strings.ToLower(host), defaultPort) }
	return web && u.Host != "" && (plain(u.Host) == plain(v.Server.Host(v.R)) || plain(u.Host) == plain(v.R.Host))
}

// AllowOrigin adds the CORS headers if the request comes from an allowed origin, and reports that.
func (v *Visit) AllowOrigin() bool {
	if len(v.AllowOrigins) == 0 {
		return false
	}
	header, origin := v.W.Header(), v.origin
	if !slices.Contains(header["Vary"], "Origin") {
		header.Add("Vary", "Origin")
	}
	switch {
	case v.AllowOrigins.Lists(origin):
		header.Set("Access-Control-Allow-Credentials", "true")
	case origin != "" && v.AllowOrigins.HasAny():
		origin = anyOrigin
	default:
		return false
	}
	header.Set("Access-Control-Allow-Origin", origin)
	header.Set("Access-Control-Expose-Headers", "Retry-After")
	return true
}
