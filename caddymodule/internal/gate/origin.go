package gate

import (
	"net/http"
	"slices"
)

// crossOrigin reports a browser's request from a page that is neither ours nor allowed.
func (x exchange) crossOrigin() bool {
	// The standard check exempts GET, but a WebSocket handshake has the power of a POST.
	return x.origins.Check(&http.Request{Method: http.MethodPost, Host: x.r.Host, URL: x.url, Header: x.r.Header}) != nil
}

// allowOrigin adds the CORS headers if the request comes from an allowed origin, and reports that.
func (x exchange) allowOrigin() bool {
	if len(x.AllowOrigins) == 0 {
		return false
	}
	header, origin := x.w.Header(), x.r.Header.Get("Origin")
	if !slices.Contains(header["Vary"], "Origin") {
		header.Add("Vary", "Origin")
	}
	if !slices.Contains(x.AllowOrigins, origin) {
		return false
	}
	header.Set("Access-Control-Allow-Origin", origin)
	header.Set("Access-Control-Allow-Credentials", "true")
	header.Set("Access-Control-Expose-Headers", "Retry-After")
	return true
}

func (x exchange) preflight() {
	if !x.allowOrigin() {
		x.fail(false, problemCrossOrigin)
		return
	}
	header := x.w.Header()
	header.Set("Access-Control-Allow-Methods", "GET, POST")
	header.Set("Access-Control-Allow-Headers", "Authorization, Content-Type")
	header.Set("Access-Control-Max-Age", "600")
	x.noContent()
}
