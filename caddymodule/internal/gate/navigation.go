package gate

import (
	"cmp"
	"net/http"
	"net/url"
	"strings"

	"github.com/sessionguard/sessionguard/caddymodule/internal/flight"
)

func isNavigation(method string, r *http.Request) bool {
	mode := first(r.Header, "Sec-Fetch-Mode")
	if mode != "" && mode != "same-origin" {
		return mode == "navigate"
	}
	accept := first(r.Header, "Accept")
	switch {
	case !strings.Contains(accept, "text/html") || flight.IsWebSocket(r):
		return false
	case mode != "":
		// A service worker that passes a navigation on with any option of its own changes the mode, but not this.
		return strings.HasPrefix(accept, "text/html")
	}
	// On plain HTTP, browsers send no Sec-Fetch headers. They ask for HTTPS on navigations only.
	return method == http.MethodGet || first(r.Header, "Upgrade-Insecure-Requests") != ""
}

func (v *Visit) repeatable() bool { return v.Method == http.MethodGet || v.Method == http.MethodHead }

// ReturnAddress is where a navigation should lead after a login: its own URL, or,
// as a form's target may take no GET, the page that had the form. It may be "".
func (v *Visit) ReturnAddress() string {
	if v.repeatable() {
		return v.URL.RequestURI()
	}
	if v.whence == nil {
		return ""
	}
	return v.whence.referer
}

func (v *Visit) ownReferer() string {
	referer, err := url.Parse(first(v.R.Header, "Referer"))
	if err != nil || !v.isOwn(referer) {
		return ""
	}
	return referer.RequestURI()
}

// Follow returns where a response's Location leads: a path of this site, a URL on a listed origin, or else "".
func (v *Visit) Follow(location string) string {
	target, err := url.Parse(location)
	if err != nil || location == "" {
		return ""
	}
	if (target.Host != "" || target.Scheme != "") && !v.isOwn(&url.URL{Scheme: cmp.Or(target.Scheme, "https"), Host: target.Host}) {
		if v.AllowOrigins.ListsURL(target) {
			return location
		}
		return ""
	}
	target = v.URL.ResolveReference(target)
	target.Scheme, target.User, target.Host = "", nil, ""
	return target.String()
}

// Prefetched reports a request that the browser made by itself: a prefetch, a preview, or a page's image or script.
func (v *Visit) Prefetched() bool {
	header := v.R.Header
	for _, name := range [...]string{"Sec-Purpose", "Purpose", "X-Purpose", "X-Moz"} {
		if purpose := strings.ToLower(first(header, name)); strings.Contains(purpose, "prefetch") || strings.Contains(purpose, "preview") {
			return true
		}
	}
	if v.Method == http.MethodHead || v.Navigation {
		return v.Method == http.MethodHead
	}
	destination := first(header, "Sec-Fetch-Dest")
	return destination != "" && destination != "empty" || strings.HasPrefix(first(header, "Accept"), "image/")
}

// Speculative is Prefetched, or a script's request. A program that sends none of a browser's headers is taken at its word.
func (v *Visit) Speculative() bool {
	header := v.R.Header
	fromBrowser := first(header, "Sec-Fetch-Dest") != "" || first(header, "Accept") != "" && strings.HasPrefix(v.R.UserAgent(), "Mozilla/")
	return v.Prefetched() || fromBrowser && !v.Navigation
}

// Unasked reports a navigation that another site began, or a script or frame with no
// click or key behind it. Browsers tell of clicks only over HTTPS, and Safari not at all.
func (v *Visit) Unasked() bool {
	header, agent := v.R.Header, v.R.UserAgent()
	if site := first(header, "Sec-Fetch-Site"); site == "cross-site" || site == "" && first(header, "Referer") != "" && v.ownReferer() == "" {
		return true
	}
	tells := first(header, "Sec-Fetch-Mode") == "navigate" && (strings.Contains(agent, "Chrome/") || strings.Contains(agent, "Firefox/"))
	// A service worker loses the mark of the click, but the guard's own pages go nowhere by themselves.
	return tells && first(header, "Sec-Fetch-User") == "" && !strings.HasPrefix(v.ownReferer(), v.BasePath+"/")
}
