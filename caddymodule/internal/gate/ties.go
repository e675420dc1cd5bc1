package gate

import (
	"encoding/base64"
	"net/http"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

// A tie's owner is one of these, and then a session's ID or a user's session.Owner.
const (
	// ownedBy a session, it goes when that ends.
	ownedBy = "s"
	// lentBy a session, it was set on a login path, and passes to whoever signs in next while that lives.
	lentBy = "l"
	// awaiting a user, it is from a login that has no seat yet.
	awaiting = "u"
	// unowned, it passes to whoever signs in next.
	unowned = "n"
)

// tie is about the one value that a browser keeps under a cookie's name and path.
type tie struct{ owner, digest, path, domain string }

const (
	setCookie = "Set-Cookie"
	// maxTies bounds the paths under which one name is followed.
	maxTies = 16
	// awaitingLife keeps a login that was left at the conflict page from serving the browser's next user.
	awaitingLife = 15 * time.Minute
)

func valueDigest(value string) string { return session.Digest("app cookie", value)[:20] }

func (v *Visit) tiePrefix(app AppCookie) string {
	return v.Cookie.Name + tieCookie + session.Digest(app.Name)[:8]
}

func (v *Visit) tieName(app AppCookie, path string) string {
	return v.tiePrefix(app) + session.Digest(path)[:6]
}

// ties returns those that the client sent for a cookie.
func (v *Visit) ties(app AppCookie) (found []tie) {
	prefix := v.tiePrefix(app)
	for name, value := range v.shown.allCookies() {
		if !strings.HasPrefix(name, prefix) {
			continue
		}
		if parts := strings.SplitN(value, ".", 4); len(parts) == 4 && len(found) < maxTies {
			path, _ := base64.RawURLEncoding.DecodeString(parts[2]) // a forged one names no cookie
			found = append(found, tie{parts[0], parts[1], string(path), parts[3]})
		}
	}
	return found
}

func lastTie(ties []tie, match func(tie) bool) tie {
	for _, t := range slices.Backward(ties) {
		if match(t) {
			return t
		}
	}
	return tie{}
}

// tieOf returns the zero tie for a value that the guard has not seen being set.
func (v *Visit) tieOf(app AppCookie, digest string) tie {
	return lastTie(v.ties(app), func(t tie) bool { return t.digest == digest })
}

// changes returns, by the name of its tie, each value that the response gives the cookie, as yet without
// an owner. A cookie that the response deletes, or whose tie it has already, has the zero tie.
func (v *Visit) changes(app AppCookie) map[string]tie {
	lines := v.W.Header()[setCookie]
	if len(lines) == 0 {
		return nil
	}
	found := map[string]tie{}
	for _, line := range lines {
		pair, attributes, _ := strings.Cut(line, ";")
		name, value := splitCookie(pair)
		if strings.HasPrefix(name, v.tiePrefix(app)) {
			found[name] = tie{}
		}
		if name != app.Name {
			continue
		}
		// Browsers take values that net/http would refuse.
		c, _ := http.ParseSetCookie("a=b;" + attributes)
		if v.embedded && c.SameSite != http.SameSiteNoneMode {
			continue // the browser refuses it, and would take the tie
		}
		if !strings.HasPrefix(c.Path, "/") {
			c.Path = path.Dir(v.URL.EscapedPath())
		}
		t := tie{digest: valueDigest(value), path: c.Path, domain: strings.TrimPrefix(c.Domain, ".")}
		if c.MaxAge < 0 || c.MaxAge == 0 && !c.Expires.IsZero() && c.Expires.Before(time.Now()) {
			t = tie{}
		}
		found[v.tieName(app, c.Path)] = t
	}
	return found
}

// tieRenewed ties the new values that the response sets. owner gets the tie of the value before.
func (v *Visit) tieRenewed(owner func(before tie) string) {
	for _, app := range v.AppCookies {
		for _, t := range v.changes(app) {
			before := lastTie(v.ties(app), func(old tie) bool { return old.path == t.path })
			if t.digest != "" && t.digest != before.digest {
				t.owner = owner(before)
				v.setTie(app, t)
			}
		}
	}
}

// settle gives each cookie that the response leaves as it is the owner that fate returns, or clears it for "".
func (v *Visit) settle(fate func(tie) string) {
	for _, app := range v.AppCookies {
		ties, changes := v.ties(app), v.changes(app)
		if len(ties) == 0 && len(changes) == 0 && v.shows(app.Name) && fate(tie{}) == "" {
			v.clearAppCookie(app, tie{path: app.Path})
		}
		for _, t := range ties {
			if change, changed := changes[v.tieName(app, t.path)]; changed && change.digest == "" {
				continue
			}
			owner := fate(t)
			if owner == "" {
				v.clearAppCookie(app, t)
			}
			if owner != t.owner {
				t.owner = owner
				v.setTie(app, t)
			}
		}
	}
}

func (v *Visit) shows(cookie string) bool {
	for name := range v.shown.allCookies() {
		if name == cookie {
			return true
		}
	}
	return false
}

// clearAppCookie clears both kinds where the app may have set a partitioned one.
func (v *Visit) clearAppCookie(app AppCookie, t tie) {
	cookie := &http.Cookie{Name: app.Name, Path: t.path, Domain: t.domain, MaxAge: -1, Secure: v.secure}
	if v.crossesSites() {
		cookie.SameSite = http.SameSiteNoneMode
	}
	http.SetCookie(v.W, cookie)
	if cookie.Partitioned = v.secure && v.Cookie.Partitioned; cookie.Partitioned {
		http.SetCookie(v.W, cookie)
	}
}

// setTie deletes one without an owner. A tie must come wherever its cookie may, and gives nothing away.
func (v *Visit) setTie(app AppCookie, t tie) {
	cookie := &http.Cookie{Name: v.tieName(app, t.path), Path: "/", Domain: t.domain, HttpOnly: true, Secure: v.secure, MaxAge: -1}
	if t.owner != "" {
		cookie.Value, cookie.MaxAge = t.owner+"."+t.digest+"."+base64.RawURLEncoding.EncodeToString([]byte(t.path))+"."+t.domain, 0
		if strings.HasPrefix(t.owner, awaiting) {
			cookie.MaxAge = int(awaitingLife.Seconds())
		} else if v.Cookie.Persistent {
			cookie.MaxAge = int(longestCookieLife.Seconds())
		}
	}
	if v.secure {
		cookie.SameSite, cookie.Partitioned = http.SameSiteNoneMode, v.Cookie.Partitioned
	}
	http.SetCookie(v.W, cookie)
}
