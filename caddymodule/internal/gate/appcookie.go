package gate

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"github.com/sessionguard/sessionguard/caddymodule/internal/realm"
	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

// AppCookie is a backend's own session cookie.
//
// Whenever the app sets one, the guard sets a tie beside it: a cookie that says whose that very
// value is. The browser takes both from one response, so no node has anything to remember.
type AppCookie struct{ Name, Path string }

// allows reports whether the backend may see the cookie. live is the client's session, if any.
func (v *Visit) allows(t tie, live *realm.Live, public bool) bool {
	switch {
	case t.owner == "" && live != nil:
		return !live.Tied()
	case t.owner == "":
		return v.shown.wantsBearer // a program need not keep the ties
	case t.owner == unowned || strings.HasPrefix(t.owner, awaiting):
		return public || !live.Tied() && (t.owner == unowned || t.owner == awaiting+session.Owner(live.User()))
	}
	return live != nil && t.owner[1:] == live.ID()
}

func (v *Visit) appCookie(name string) (AppCookie, bool) {
	for _, app := range v.AppCookies {
		if app.Name == name {
			return app, true
		}
	}
	return AppCookie{}, false
}

func (v *Visit) showsAppCookie() bool {
	return slices.ContainsFunc(v.AppCookies, func(app AppCookie) bool { return v.shows(app.Name) })
}

// mayWithholdToken reports a browser that may have a session, and have left its cookie at home for SameSite's sake.
func (v *Visit) mayWithholdToken() bool {
	site := first(v.R.Header, "Sec-Fetch-Site")
	return !v.HasBearer() && v.CookieValue(SessionCookie) == "" && (site == "cross-site" || site == "" && v.Cookie.SameSite == http.SameSiteStrictMode)
}

// holder is the session whose app cookies a public request may have. It is of no use for anything else.
type holder struct {
	live *realm.Live
	// While the store cannot tell, the cookies are left as they are.
	known bool
}

func (v *Visit) findHolder() *holder {
	s := v.Presented()
	if v.mayWithholdToken() {
		for _, app := range v.AppCookies {
			if t := lastTie(v.ties(app), func(t tie) bool { return len(t.owner) == 1+session.IDLength }); t.owner != "" {
				s.Live, _, s.Err = v.realm.FindByID(v.R.Context(), t.owner[1:])
				break
			}
		}
	}
	return &holder{s.Live, s.Err == nil}
}

// filterAppCookies keeps from the backend those that are not the session's.
func (v *Visit) filterAppCookies(live *realm.Live, public bool) {
	if len(v.AppCookies) == 0 {
		return
	}
	dropCookies(v.R.Header, v.R.Header["Cookie"], func(name, value string) bool {
		app, is := v.appCookie(name)
		return is && !v.allows(v.tieOf(app, valueDigest(value)), live, public)
	})
}

// tiePublic is for a public response that signs nobody in. A value may be derived from the one that
// went to the backend, so it goes to the holder of that time, if there is one, though its session may have ended.
func (v *Visit) tiePublic(loginPath bool, h *holder) {
	if len(v.AppCookies) == 0 || !v.Navigation && v.W.Header()[setCookie] == nil {
		return
	}
	if h == nil {
		h = v.findHolder()
	}
	v.tieRenewed(func(before tie) string {
		switch {
		case !h.known && before.owner != "", strings.HasPrefix(before.owner, awaiting):
			return before.owner
		case h.live != nil && loginPath:
			return lentBy + h.live.ID()
		case h.live != nil:
			return ownedBy + h.live.ID()
		}
		return unowned
	})
	v.clearStale(h)
}

// ClearStaleAppCookies is for a request that has no session.
func (v *Visit) ClearStaleAppCookies() {
	if len(v.AppCookies) > 0 && v.R != nil && v.Navigation {
		v.clearStale(v.findHolder())
	}
}

// clearStale clears those of other sessions. It leaves that to navigations: the
// answer to a page's image, poll or cut request could arrive after the next login's cookie.
func (v *Visit) clearStale(h *holder) {
	if !h.known || !v.Navigation {
		return
	}
	v.settle(func(t tie) string {
		if v.allows(t, h.live, true) {
			return cmp.Or(t.owner, unowned)
		}
		return ""
	})
}

// UntieAppCookies clears them all, as the client is signed out. Only a value that this very response sets stays.
func (v *Visit) UntieAppCookies() {
	v.tieRenewed(func(tie) string { return unowned })
	v.settle(func(tie) string { return "" })
}

// HoldAppCookies keeps those of a login that got no seat for its user's later one.
func (v *Visit) HoldAppCookies(user string) {
	owner := awaiting + session.Owner(user)
	v.tieRenewed(func(tie) string { return owner })
	v.settle(func(t tie) string {
		if t.owner == unowned {
			return owner
		}
		return cmp.Or(t.owner, unowned)
	})
}

// RenewHeldAppCookies keeps them through a wait that is longer than awaitingLife.
func (v *Visit) RenewHeldAppCookies(user string) {
	for _, app := range v.AppCookies {
		for _, t := range v.ties(app) {
			if t.owner == awaiting+session.Owner(user) {
				v.setTie(app, t)
			}
		}
	}
}

// DropHeldAppCookies clears those of a login that its user has given up.
func (v *Visit) DropHeldAppCookies() {
	v.settle(func(t tie) string {
		if strings.HasPrefix(t.owner, awaiting) {
			return ""
		}
		return cmp.Or(t.owner, unowned)
	})
}

// AdoptAppCookies gives a session those that were set on the way to its login, and
// clears the others. held is the session that the client had until then, if any.
func (v *Visit) AdoptAppCookies(seated *session.Session, held *realm.Live) {
	owner, heirs := ownedBy+seated.ID, []string{unowned, awaiting + session.Owner(seated.User), ownedBy + seated.ID}
	if held != nil {
		heirs = append(heirs, lentBy+held.ID())
	}
	untied := v.shown.wantsBearer || held != nil && held.ID() == seated.ID && !held.Tied()
	v.tieRenewed(func(tie) string { return owner })
	v.settle(func(t tie) string {
		if slices.Contains(heirs, t.owner) || t.owner == "" && untied {
			return owner
		}
		return ""
	})
}
