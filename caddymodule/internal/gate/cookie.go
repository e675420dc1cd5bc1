package gate

import (
	"net/http"
	"strings"
	"time"
)

const hostPrefix = "__Host-"

// The guard's cookies are named Cookie.Name and one of these.
const (
	sessionCookie = ""
	ticketCookie  = ".ticket"
	flowCookie    = ".oidc."
)

// Cookie configures the session cookie.
type Cookie struct {
	// Name is without the __Host- prefix.
	Name     string
	Domain   string
	SameSite http.SameSite
}

// owns reports whether a cookie is one of the guard's, under either scheme.
func (c *Cookie) owns(name string) bool {
	kind, ok := strings.CutPrefix(strings.TrimPrefix(name, hostPrefix), c.Name)
	return ok && (kind == sessionCookie || kind == ticketCookie || strings.HasPrefix(kind, flowCookie))
}

// cookiePrefix is __Host- wherever browsers allow it, because a sibling subdomain
// or a plain HTTP page cannot plant such a cookie.
func (x exchange) cookiePrefix(kind string) string {
	if x.Server.Secure(x.r) && (kind != sessionCookie || x.Cookie.Domain == "") {
		return hostPrefix
	}
	return ""
}

func (x exchange) cookieName(kind string) string { return x.cookiePrefix(kind) + x.Cookie.Name + kind }

// cookie returns the first value that is not empty, so that a planted empty cookie hides none.
func (x exchange) cookie(kind string) string {
	wanted := x.cookieName(kind)
	for name, value := range x.shown.allCookies() {
		if name == wanted && value != "" {
			return value
		}
	}
	return ""
}

// setCookie sets a cookie that lasts until the browser closes if life is zero.
func (x exchange) setCookie(kind, value string, life time.Duration) {
	cookie := &http.Cookie{
		Name: x.cookieName(kind), Value: value, Path: "/", MaxAge: int(life.Seconds()),
		HttpOnly: true, Secure: x.Server.Secure(x.r), SameSite: http.SameSiteLaxMode,
	}
	switch kind {
	case sessionCookie:
		cookie.Domain = x.Cookie.Domain
		// Browsers drop SameSite=None without Secure.
		if cookie.Secure || x.Cookie.SameSite != http.SameSiteNoneMode {
			cookie.SameSite = x.Cookie.SameSite
		}
	case ticketCookie:
		cookie.SameSite = http.SameSiteStrictMode
	}
	http.SetCookie(x.w, cookie)
}

func (x exchange) clearCookie(kind string) { x.setCookie(kind, "", -time.Second) }
