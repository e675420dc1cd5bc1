package gate

import (
	"iter"
	"net/http"
	"net/url"

	"github.com/sessionguard/sessionguard/caddymodule/internal/flight"
	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

// Visit is a request at one gate. No method lets it escape, so that the request path can keep it on the stack.
type Visit struct {
	*Gate
	W http.ResponseWriter
	R *http.Request
	// Method and URL are what the client sent, before any rewrite.
	Method string
	URL    *url.URL
	// Navigation says that a browser will show the answer.
	Navigation     bool
	secure, socket bool
	// embedded marks what another site's page loads or calls. It is set where there are app cookies.
	embedded       bool
	AcceptLanguage string
	origin         string
	// whence is set for a navigation.
	whence *whence
	shown  credentials
	// trail is nil at a request's first gate.
	trail *Trail
}

// whence is what the answer to a navigation needs of its request.
type whence struct {
	host string
	// referer is set if the navigation cannot be repeated by its URL.
	referer string
}

// receive takes out of the request what the backend must not see or believe.
func (v *Visit) receive() {
	r := v.R
	v.secure, v.trail = v.Server.Secure(r), v.Server.Trail(r)
	v.Method, v.URL = v.Server.Original(r)
	v.origin, v.AcceptLanguage = first(r.Header, "Origin"), first(r.Header, "Accept-Language")
	if len(v.AppCookies) > 0 {
		v.embedded = first(r.Header, "Sec-Fetch-Site") == "cross-site" && first(r.Header, "Sec-Fetch-Dest") != "document"
	}
	if v.Navigation = isNavigation(v.Method, r); v.Navigation {
		if v.whence = (&whence{host: v.Server.Host(r)}); !v.repeatable() {
			v.whence.referer = v.ownReferer()
		}
	}
	// Inside a passage, any X-Session headers are that gate's.
	v.strip(v.trail != nil && v.trail.flying != nil)
	v.shown.pass, v.socket = v.takePass(), flight.IsWebSocket(r)
	if v.trail != nil {
		v.shown = *v.trail.shown
	}
}

// first is Header.Get for a name that is canonical already.
func first(header http.Header, name string) string {
	if values := header[name]; len(values) > 0 {
		return values[0]
	}
	return ""
}

// Device is where the request comes from.
func (v *Visit) Device() session.Client {
	return session.Client{IP: v.Server.ClientIP(v.R), UserAgent: session.Clip(v.R.UserAgent(), session.MaxUserAgentBytes)}
}

// Site is the scheme and host that the client asked for. Where v.R is nil, it is known for a navigation only.
func (v *Visit) Site() string {
	var host string
	if v.R != nil {
		host = v.Server.Host(v.R)
	} else if v.whence != nil {
		host = v.whence.host
	}
	if v.secure {
		return "https://" + host
	}
	return "http://" + host
}

// WantsBearer reports X-Session-Bearer: true.
func (v *Visit) WantsBearer() bool { return v.shown.wantsBearer }

// HasBearer reports a token in a header.
func (v *Visit) HasBearer() bool { return v.shown.bearer != "" }

// AllCookies yields the name and value of each cookie that the client sent.
func (v *Visit) AllCookies() iter.Seq2[string, string] { return v.shown.allCookies() }
