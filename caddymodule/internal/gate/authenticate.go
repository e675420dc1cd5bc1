package gate

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/sessionguard/sessionguard/caddymodule/internal/realm"
	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

// maxLookups bounds the store calls that one request's cookies can cause.
const maxLookups = 8

// standing is what a request's tokens come to: a live session, the reason of an
// ended one, an error, or nothing.
type standing struct {
	live   *realm.Live
	token  session.Token
	reason session.Reason
	err    error
}

func (x exchange) byBearer() (s standing) {
	if token, ok := session.ParseToken(x.shown.bearer); ok {
		s.token = token
		s.live, s.reason, s.err = x.realm.Find(x.r.Context(), token)
	}
	return s
}

// byCookie takes the first live one of several cookies with the guard's name.
func (x exchange) byCookie() (s standing) {
	var room [maxLookups]session.Token
	tokens, prefix := room[:0], x.cookiePrefix(sessionCookie)
	for name, value := range x.shown.allCookies() {
		name, prefixed := strings.CutPrefix(name, prefix)
		token, valid := session.ParseToken(value)
		switch {
		case !prefixed || name != x.Cookie.Name || !valid:
		case len(tokens) > 0 && x.realm.Held(token) != nil:
			tokens[0] = token
		case len(tokens) < maxLookups:
			tokens = append(tokens, token)
		}
	}
	for _, token := range tokens {
		live, reason, err := x.realm.Find(x.r.Context(), token)
		if live != nil || err != nil {
			return standing{live: live, token: token, err: err}
		}
		if s.reason == "" {
			s.reason = reason
		}
	}
	return s
}

// presented goes by the bearer token if there is one, and else by the cookie.
func (x exchange) presented() standing {
	if x.shown.bearer != "" {
		return x.byBearer()
	}
	return x.byCookie()
}

// authenticate is presented, less a session whose trusted identity is no longer there.
func (x exchange) authenticate() standing {
	s := x.presented()
	// An earlier gate has checked its session, and since replaced {http.auth.user.id}.
	if s.live != nil && s.live != x.shown.passed && !x.trusts(s.live.Source(), s.live.User()) {
		return standing{}
	}
	return s
}

// trusts is false if the user came from one of our trusted sources, which now names nobody or somebody else.
func (x exchange) trusts(source, user string) bool {
	for _, trusted := range x.Sources.Trusted {
		if trusted.Began(source) {
			value := x.Server.Expand(x.r, trusted.Placeholder)
			return value != "" && trusted.Prefix+value == user
		}
	}
	return true
}

// requireSession returns the request's session, or answers the request and returns nil.
func (x exchange) requireSession() *realm.Live {
	if x.shown.bearer == "" && isWebSocket(x.r) && x.cookie(sessionCookie) != "" && x.crossOrigin() {
		x.fail(false, problemCrossOrigin)
		return nil
	}
	s := x.authenticate()
	if s.live == nil {
		x.turnAway(s)
	}
	return s.live
}

// turnAway answers a request that has no live session.
func (x exchange) turnAway(s standing) {
	x.allowOrigin()
	switch {
	case !isNavigation(x.r):
		x.refuseInJSON(s)
	case s.err != nil:
		x.unavailable(true, s.err)
	default:
		x.redirect(x.loginURL(x.url.RequestURI(), s.reason))
	}
}

func (x exchange) refuseInJSON(s standing) {
	if s.err != nil {
		x.unavailable(false, s.err)
		return
	}
	p := problemUnauthenticated
	if s.reason != "" {
		p.Code, p.Message, p.Reason = "session_ended", reasonInWords(s.reason), s.reason
	}
	x.w.Header().Set("WWW-Authenticate", `Bearer realm="`+x.realm.Name()+`"`)
	x.fail(false, p)
}

func (x exchange) loginURL(next string, reason session.Reason) string {
	query := url.Values{"next": {localPath(next)}}
	if reason != "" {
		query.Set("reason", string(reason))
	}
	return x.BasePath + "/login?" + query.Encode()
}

func isNavigation(r *http.Request) bool {
	if mode := r.Header.Get("Sec-Fetch-Mode"); mode != "" {
		return mode == "navigate"
	}
	return r.Method == http.MethodGet && !isWebSocket(r) && strings.Contains(r.Header.Get("Accept"), "text/html")
}
