package gate

import (
	"net/http"
	"strings"
)

// route is what answers at one path under the base path.
type route struct {
	get  func(exchange)
	post func(exchange, *input)
}

var routes = map[string]route{
	"/login":         {exchange.showLogin, exchange.login},
	"/resolve":       {exchange.resumeHandover, exchange.resolve},
	"/logout":        {exchange.showLogout, exchange.logout},
	"/me":            {get: exchange.me},
	"/heartbeat":     {post: exchange.heartbeat},
	"/watch":         {get: exchange.watch},
	"/devices":       {exchange.showDevices, exchange.endDevices},
	"/oidc/start":    {get: exchange.startOIDC},
	"/oidc/callback": {get: exchange.finishOIDC},
	"/oidc/logout":   {post: exchange.backChannelLogout},
	"/client.js":     {get: exchange.asset},
	"/page.js":       {get: exchange.asset},
	"/style.css":     {get: exchange.asset},
}

func (x exchange) route(path string) {
	found, exists := routes[path]
	method := x.r.Method
	x.allowOrigin()
	switch {
	case !exists:
		x.fail(isNavigation(x.r), problemNotFound)
	case method == http.MethodOptions:
		x.preflight()
	case found.get != nil && (method == http.MethodGet || method == http.MethodHead || isExtendedConnect(x.r)):
		found.get(x)
	case found.post != nil && method == http.MethodPost:
		if x.crossOrigin() {
			x.fail(isNavigation(x.r), problemCrossOrigin)
		} else if in := x.readInput(); in != nil {
			found.post(x, in)
		}
	default:
		var allowed []string
		if found.get != nil {
			allowed = append(allowed, http.MethodGet, http.MethodHead)
		}
		if found.post != nil {
			allowed = append(allowed, http.MethodPost)
		}
		x.w.Header().Set("Allow", strings.Join(allowed, ", "))
		x.fail(isNavigation(x.r), problemMethod)
	}
}

func (x exchange) me() {
	if s := x.authenticate(); s.live == nil {
		x.refuseInJSON(s)
	} else {
		known := s.live.Session()
		x.sendJSON(http.StatusOK, signedIn{Session: known.View()})
	}
}

func (x exchange) heartbeat(*input) {
	if s := x.authenticate(); s.live == nil {
		x.refuseInJSON(s)
	} else {
		s.live.Alive()
		x.noContent()
	}
}
