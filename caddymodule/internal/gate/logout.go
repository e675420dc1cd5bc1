package gate

import (
	"net/http"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

func (x exchange) showLogout() {
	next := localPath(x.url.Query().Get("next"))
	switch s := x.presented(); {
	case s.err != nil:
		x.unavailable(true, s.err)
	case s.live == nil:
		x.redirect(x.loginURL(next, s.reason))
	default:
		x.render(http.StatusOK, "logout", pageData{User: s.live.User(), Next: next})
	}
}

// logout succeeds without a session too, but not without word from the store.
func (x exchange) logout(in *input) {
	s := x.presented()
	if s.live != nil {
		_, s.err = x.realm.End(x.r.Context(), session.Logout, session.ByPlayer, s.live.ID())
	}
	if s.err != nil {
		x.unavailable(in.form, s.err)
		return
	}
	if x.shown.bearer == "" {
		x.clearCookie(sessionCookie)
	}
	if in.form {
		x.redirect(x.loginURL(in.Next, session.Logout))
	} else {
		x.noContent()
	}
}
