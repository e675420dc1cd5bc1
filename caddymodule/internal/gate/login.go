package gate

import (
	"crypto/rand"
	"errors"
	"net/http"
	"net/url"
	"slices"

	"github.com/sessionguard/sessionguard/caddymodule/internal/login"
	"github.com/sessionguard/sessionguard/caddymodule/internal/realm"
	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

// minAttemptLength keeps a template with a constant attempt from making logins look alike.
const minAttemptLength = 26

func (x exchange) showLogin() {
	query := x.url.Query()
	next, s := localPath(query.Get("next")), x.authenticate()
	if s.live != nil {
		x.redirect(next)
		return
	}
	if asked := session.Reason(query.Get("reason")); slices.Contains(session.Reasons, asked) {
		s.reason = asked
	}
	data := pageData{Next: next, Reason: s.reason}
	if s.reason != "" {
		data.Notice = reasonInWords(s.reason)
	}
	x.renderLogin(http.StatusOK, data)
}

func (x exchange) renderLogin(status int, data pageData) {
	data.Attempt, data.Passwords = rand.Text(), x.Sources.TakePasswords()
	if identity, ok := x.trustedIdentity(); ok {
		data.User = identity.User
	}
	for _, provider := range x.Sources.Providers {
		query := url.Values{"provider": {provider.Key()}, "next": {data.Next}}
		data.Providers = append(data.Providers, pageProvider{Name: provider.Name, URL: x.BasePath + "/oidc/start?" + query.Encode()})
	}
	x.render(status, "login", data)
}

func (x exchange) trustedIdentity() (session.Identity, bool) {
	for _, source := range x.Sources.Trusted {
		if identity, ok := source.Identity(x.Server.Expand(x.r, source.Placeholder)); ok {
			return identity, true
		}
	}
	return session.Identity{}, false
}

func (x exchange) login(in *input) {
	s := signIn{exchange: x, page: in.form, typedName: in.Username}
	s.Login = realm.Login{Client: x.client(), Bearer: in.Bearer, Next: localPath(in.Next)}
	if len(in.attempt) >= minAttemptLength {
		s.Attempt = in.attempt
	}
	var err error
	if len(x.Sources.Trusted) > 0 && (!x.Sources.TakePasswords() || in.Username+in.Password == "") {
		var ok bool
		if s.Identity, ok = x.trustedIdentity(); !ok {
			s.Identity = session.Identity{}
			s.refuse(problemNoIdentity)
			return
		}
	} else {
		credentials := login.Credentials{Username: in.Username, Password: in.Password, Client: s.Client}
		s.Identity, err = x.Throttle.Verify(x.r.Context(), x.realm.Strikes(), x.Sources, credentials)
	}
	blocked, isBlocked := errors.AsType[login.BlockedError](err)
	switch {
	case isBlocked:
		s.Identity.User, _ = x.Sources.Canonical(in.Username)
		s.refuse(problem{
			Status: http.StatusTooManyRequests, Code: "rate_limited", RetryAfter: blocked.RetryAfter,
			Message: "Too many failed attempts. Try again in " + durationInWords(blocked.RetryAfter) + ".",
		})
	case errors.Is(err, login.ErrRefused):
		s.refuse(problemCredentials)
	case err != nil:
		s.giveUp(err)
	default:
		s.seat()
	}
}

var problemNoIdentity = problem{Status: http.StatusUnauthorized, Code: problemCredentials.Code, Message: "We could not tell who you are."}
