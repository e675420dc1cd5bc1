package gate

import (
	"strings"

	"github.com/sessionguard/sessionguard/caddymodule/internal/realm"
	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

// maxLookups bounds the store calls that one request's cookies can cause.
const maxLookups = 8

// Standing is what a request's tokens come to: a live session, the reason of an
// ended one, an error, or nothing.
type Standing struct {
	Live   *realm.Live
	Token  session.Token
	Reason session.Reason
	// EndedID is the session that Reason is about, where that is known.
	EndedID string
	Err     error
	// CrossOrigin says that another site's page tried to use the cookie.
	CrossOrigin bool
}

// ByBearer goes by a token in a header alone.
func (v *Visit) ByBearer() (s Standing) {
	if token, ok := session.ParseToken(v.shown.bearer); ok {
		s.Token = token
		if s.Live, s.Reason, s.Err = v.realm.Find(v.R.Context(), token); s.Reason != "" {
			s.EndedID = token.SessionID()
		}
	}
	return s
}

// ByCookie takes the first live one of several cookies with the guard's name.
func (v *Visit) ByCookie() (s Standing) {
	var room [maxLookups]session.Token
	tokens, prefix := room[:0], v.cookiePrefix(SessionCookie)
	for name, value := range v.shown.allCookies() {
		name, prefixed := strings.CutPrefix(name, prefix)
		token, valid := session.ParseToken(value)
		switch {
		case !prefixed || name != v.Cookie.Name || !valid:
		case len(tokens) > 0 && v.realm.Held(token) != nil:
			tokens[0] = token
		case len(tokens) < maxLookups:
			tokens = append(tokens, token)
		}
	}
	for _, token := range tokens {
		live, reason, err := v.realm.Find(v.R.Context(), token)
		if live != nil || err != nil {
			return Standing{Live: live, Token: token, Err: err}
		}
		if s.Reason == "" && reason != "" {
			s.Reason, s.EndedID = reason, token.SessionID()
		}
	}
	return s
}

func (v *Visit) byPass() bool { return v.shown.pass != "" && v.shown.bearer == "" }

// Presented goes by the first that there is of a bearer token, a pass and the cookie.
func (v *Visit) Presented() (s Standing) {
	switch {
	case v.shown.bearer != "":
		return v.ByBearer()
	case v.byPass():
		s.Live, s.Reason, s.Err = v.realm.FindByPass(v.R.Context(), v.shown.pass)
		return s
	}
	return v.ByCookie()
}

// Authenticate is Presented, less a session whose trusted identity is no longer there.
func (v *Visit) Authenticate() Standing {
	s := v.Presented()
	// An earlier gate has checked its session, and since replaced {http.auth.user.id}.
	if s.Live != nil && (v.trail == nil || s.Live != v.trail.passed) && !v.portal.Trusts(v.Server, v.R, s.Live.Source(), s.Live.User()) {
		return Standing{}
	}
	return s
}

// RequireSession returns the request's session, or answers the request and returns nil.
func (v *Visit) RequireSession() *realm.Live {
	if v.ridesOnCookie() {
		v.ComplainOfOrigin()
		v.portal.TurnAway(*v, Standing{CrossOrigin: true})
		return nil
	}
	s := v.Authenticate()
	if s.Live == nil {
		v.portal.TurnAway(*v, s)
	}
	return s.Live
}
