package gate

import (
	"net/http"
	"strings"
	"time"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

const hostPrefix = "__Host-"

// The guard's cookies are named Cookie.Name and one of these.
const (
	SessionCookie = ""
	TicketCookie  = ".ticket"
	FlowCookie    = ".oidc."
	// BrowserCookie tells one browser's logins at the app from another's, and shows that a frame keeps cookies.
	BrowserCookie = ".browser"
	// BounceCookie says that the app's sign-in page has just sent the browser on without a login.
	BounceCookie = ".bounce"
	// LanguageCookie keeps a ?lang= until the login is over.
	LanguageCookie = ".lang"
	tieCookie      = ".app."
)

// Cookie configures the session cookie.
type Cookie struct {
	// Name is without the __Host- prefix.
	Name     string
	Domain   string
	SameSite http.SameSite
	// Partitioned needs SameSite to be None.
	Partitioned bool
	// Persistent has the session's cookie outlast the browser.
	Persistent bool
}

// longestCookieLife is the most that browsers grant.
const longestCookieLife = 400 * 24 * time.Hour

// owns reports whether a cookie is one of the guard's, under either scheme.
func (c *Cookie) owns(name string) bool {
	kind, ok := strings.CutPrefix(strings.TrimPrefix(name, hostPrefix), c.Name)
	return ok && (kind == SessionCookie || kind == TicketCookie || kind == BrowserCookie || kind == BounceCookie || kind == LanguageCookie ||
		strings.HasPrefix(kind, FlowCookie) || strings.HasPrefix(kind, tieCookie))
}

// cookiePrefix is __Host- wherever browsers allow it, because a sibling subdomain
// or a plain HTTP page cannot plant such a cookie.
func (v *Visit) cookiePrefix(kind string) string {
	if v.secure && (kind != SessionCookie || v.Cookie.Domain == "") {
		return hostPrefix
	}
	return ""
}

// CookieName returns the whole name of one of the guard's cookies.
func (v *Visit) CookieName(kind string) string { return v.cookiePrefix(kind) + v.Cookie.Name + kind }

// CookieValue returns the first value that is not empty, so that a planted empty cookie hides none.
func (v *Visit) CookieValue(kind string) string {
	wanted := v.CookieName(kind)
	for name, value := range v.shown.allCookies() {
		if name == wanted && value != "" {
			return value
		}
	}
	return ""
}

// SetCookie sets a cookie that lasts until the browser closes if life is zero.
func (v *Visit) SetCookie(kind, value string, life time.Duration) {
	cookie := &http.Cookie{
		Name: v.CookieName(kind), Value: value, Path: "/", MaxAge: int(life.Seconds()),
		HttpOnly: true, Secure: v.secure, SameSite: http.SameSiteLaxMode,
	}
	switch {
	case v.crossesSites():
		cookie.SameSite, cookie.Partitioned = http.SameSiteNoneMode, v.Cookie.Partitioned
	case kind == TicketCookie, kind == SessionCookie && v.Cookie.SameSite == http.SameSiteStrictMode:
		cookie.SameSite = http.SameSiteStrictMode
	}
	if kind == SessionCookie {
		cookie.Domain = v.Cookie.Domain
	}
	http.SetCookie(v.W, cookie)
}

// crossesSites reports whether the guard's cookies go along on other sites. Browsers allow that over HTTPS only.
func (v *Visit) crossesSites() bool { return v.secure && v.Cookie.SameSite == http.SameSiteNoneMode }

// SetSessionCookie gives the browser its token.
func (v *Visit) SetSessionCookie(token session.Token, seated *session.Session) {
	var life time.Duration
	if v.Cookie.Persistent {
		life = longestCookieLife
		if seated.Lifetime > 0 {
			life = min(life, max(time.Until(seated.CreatedAt.Add(seated.Lifetime)), 0)+time.Second)
		}
	}
	v.SetCookie(SessionCookie, string(token), life)
}

// DropsCookie reports a browser that says it is on another site, where it would not keep the guard's cookie.
func (v *Visit) DropsCookie() bool {
	access := first(v.R.Header, "Sec-Fetch-Storage-Access")
	if access == "" || first(v.R.Header, "Sec-Fetch-Dest") == "document" {
		return false
	}
	return !v.crossesSites() || access != "active" && !v.Cookie.Partitioned
}

// ClearCookie has the browser forget one of the guard's cookies.
func (v *Visit) ClearCookie(kind string) { v.SetCookie(kind, "", -time.Second) }
