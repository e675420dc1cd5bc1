package gate

import (
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/sessionguard/sessionguard/caddymodule/internal/login"
	"github.com/sessionguard/sessionguard/caddymodule/internal/realm"
	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

var problemProvider = problem{Status: http.StatusUnauthorized, Code: problemCredentials.Code, Message: "That sign-in did not go through. Please try again."}

// provider takes "" as the first.
func (x exchange) provider(key string) *login.Provider {
	i := slices.IndexFunc(x.Sources.Providers, func(p *login.Provider) bool { return key == "" || p.Key() == key })
	if i < 0 {
		return nil
	}
	return x.Sources.Providers[i]
}

func (x exchange) redirectURI() string {
	scheme := "http://"
	if x.Server.Secure(x.r) {
		scheme = "https://"
	}
	return scheme + x.r.Host + x.BasePath + "/oidc/callback"
}

func (x exchange) startOIDC() {
	query := x.url.Query()
	provider, next := x.provider(query.Get("provider")), localPath(query.Get("next"))
	if provider == nil {
		x.fail(true, problemNotFound)
		return
	}
	// A provider may sign in without a click, so another site must not be able to start that and replace a game.
	if x.r.Header.Get("Sec-Fetch-Site") == "cross-site" {
		x.redirect(x.loginURL(next, ""))
		return
	}
	flow := savedFlow{Flow: login.NewFlow(), provider: provider.Key(), next: next}
	location, err := provider.Begin(flow.Flow, x.redirectURI())
	if err != nil {
		(&signIn{exchange: x, page: true, Login: realm.Login{Client: x.client(), Next: next}}).giveUp(err)
		return
	}
	x.saveFlow(flow)
	x.redirect(location)
}

func (x exchange) finishOIDC() {
	if len(x.Sources.Providers) == 0 {
		x.fail(true, problemNotFound)
		return
	}
	query := x.url.Query()
	flow, found := x.takeFlow(query.Get("state"))
	s := signIn{exchange: x, page: true, Login: realm.Login{Client: x.client(), Next: localPath(flow.next)}}
	provider := x.provider(flow.provider)
	if !found && x.authenticate().live != nil {
		x.redirect("/") // the back button
		return
	}
	if !found || provider == nil || !query.Has("code") || (query.Has("iss") && query.Get("iss") != provider.Issuer) {
		s.refuse(problemProvider)
		return
	}
	var err error
	s.Identity, err = provider.Finish(x.r.Context(), flow.Flow, x.redirectURI(), query.Get("code"))
	switch {
	case errors.Is(err, login.ErrRefused):
		x.realm.Log().Warn("refused a provider's sign-in", "realm", x.realm.Name(), "error", err.Error())
		s.refuse(problemProvider)
	case err != nil:
		s.giveUp(err)
	default:
		s.seat()
	}
}

func (x exchange) backChannelLogout(in *input) {
	var failure error
	for _, provider := range x.Sources.Providers {
		logout, err := provider.VerifyLogout(x.r.Context(), in.logoutToken)
		if err == nil {
			if failure = x.revokeOnce(logout); failure == nil {
				x.sendJSON(http.StatusOK, struct{}{})
				return
			}
		} else if !errors.Is(err, login.ErrRefused) {
			failure = err
		}
	}
	if failure != nil {
		x.unavailable(false, failure)
	} else {
		x.fail(false, badRequest("The logout token is not valid."))
	}
}

// revokeOnce notes a token as used with a strike, so that a replay does not end the user's later sessions.
func (x exchange) revokeOnce(logout login.Logout) error {
	ctx, strikes := x.r.Context(), x.realm.Strikes()
	if uses, err := strikes.Strikes(ctx, logout.ID); err != nil || uses.Count > 0 {
		return err
	}
	if err := x.realm.RevokeTagged(ctx, session.ByProvider, logout.Tag); err != nil {
		return err
	}
	_, err := strikes.Strike(ctx, logout.ID, min(max(time.Until(logout.Expiry), time.Minute), 24*time.Hour))
	return err
}
