package console

import (
	"crypto/sha256"
	"crypto/subtle"
	_ "embed"
	"net/http"
	"slices"
	"strings"

	"github.com/sessionguard/sessionguard/caddymodule/internal/httpio"
)

var (
	//go:embed assets/index.html
	indexPage []byte
	//go:embed assets/console.js
	consoleScript []byte
	//go:embed assets/console.css
	consoleStyle []byte

	assets = map[string]http.Handler{
		Prefix:                 http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { httpio.SendPage(w, http.StatusOK, indexPage) }),
		Prefix + "console.js":  httpio.Asset("text/javascript", consoleScript),
		Prefix + "console.css": httpio.Asset("text/css", consoleStyle),
	}
)

// Site serves the console and the API to whoever has one of its secrets. The
// secret is a bearer token and never a cookie, so no other site can ride on it.
type Site struct {
	secrets [][sha256.Size]byte
}

// NewSite takes several secrets during a rotation.
func NewSite(secrets []string) *Site {
	s := &Site{}
	for _, secret := range secrets {
		s.secrets = append(s.secrets, sha256.Sum256([]byte(secret)))
	}
	return s
}

// Serves reports whether a path is the site's.
func (*Site) Serves(path string) bool { return strings.HasPrefix(path+"/", Prefix) }

// Redirect sends a browser to the console. It is relative, because handle_path may have taken a prefix off.
func Redirect(w http.ResponseWriter) {
	w.Header().Set("Location", "."+Prefix)
	w.WriteHeader(http.StatusFound)
}

// Serve answers a request for one of the site's paths.
func (s *Site) Serve(w http.ResponseWriter, r *http.Request, realms Realms, clientIP string) {
	switch asset := assets[r.URL.Path]; {
	case !strings.HasPrefix(r.URL.Path, Prefix):
		Redirect(w)
	case asset != nil:
		asset.ServeHTTP(w, r)
	case !s.authorized(r):
		w.Header().Set("WWW-Authenticate", `Bearer realm="session_guard_admin"`)
		fail(w, &apiError{http.StatusUnauthorized, "unauthenticated", "Send the admin secret as Authorization: Bearer."})
	default:
		ServeAPI(w, r, realms, "session_guard_admin from "+clientIP)
	}
}

func (s *Site) authorized(r *http.Request) bool {
	scheme, secret, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	given := sha256.Sum256([]byte(strings.TrimSpace(secret)))
	return strings.EqualFold(scheme, "Bearer") && slices.ContainsFunc(s.secrets, func(known [sha256.Size]byte) bool {
		return subtle.ConstantTimeCompare(given[:], known[:]) == 1
	})
}
