package gate

import (
	"io"
	"iter"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/sessionguard/sessionguard/caddymodule/internal/realm"
	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

// credentials are what the client showed, kept after they are taken out of the request.
type credentials struct {
	// cookies are the Cookie header's lines as they came.
	cookies []string
	bearer  string
	// pass is set only where one counts.
	pass string
	// wantsBearer asks an app's login for a token in place of the cookie.
	wantsBearer bool
}

// strip removes from the request what the backend must not see or believe.
func (v *Visit) strip(keepIdentity bool) {
	r, shown, token := v.R, &v.shown, ""
	if r.Trailer != nil && r.Body != nil {
		stripIdentity(r.Trailer)
		r.Body = trailerFilter{r.Body, r.Trailer}
	}
	for name, values := range r.Header {
		switch {
		case name == "Cookie":
			shown.cookies = values
		case isSessionHeader(name):
			if name == TokenHeader {
				token = first(r.Header, name)
			}
			if !keepIdentity {
				shown.wantsBearer = shown.wantsBearer || name == "X-Session-Bearer" && strings.EqualFold(values[0], "true")
				delete(r.Header, name)
			}
		case name == "Authorization":
			shown.bearer = stripBearer(r.Header, values)
		case name == "Connection":
			stripHopByHop(values)
		case name == "Upgrade" && httpguts.HeaderValuesContainsToken(values, "h2c"):
			// On an upgraded connection, further requests would reach the backend unseen.
			// The offer is optional, so the request goes on without it.
			delete(r.Header, name)
			delete(r.Header, "Http2-Settings")
		}
	}
	if strings.HasPrefix(token, session.TokenPrefix) {
		shown.bearer = token
		v.Server.KeepFromLog(r)
	}
	dropCookies(r.Header, shown.cookies, v.isOurCookie)
}

// isSessionHeader also takes underscores and dots, which some backends read as hyphens.
func isSessionHeader(name string) bool {
	const separators = "-_."
	return len(name) >= len("X-Session-") && name[0]|0x20 == 'x' && strings.EqualFold(name[2:9], "session") &&
		strings.IndexByte(separators, name[1]) >= 0 && strings.IndexByte(separators, name[9]) >= 0
}

func stripIdentity(header http.Header) {
	for name := range header {
		if isSessionHeader(name) {
			delete(header, name)
		}
	}
}

// trailerFilter is a body at whose end the server fills the trailer in, also with names that were not announced.
type trailerFilter struct {
	io.ReadCloser
	trailer http.Header
}

func (b trailerFilter) Read(data []byte) (int, error) {
	n, err := b.ReadCloser.Read(data)
	if err != nil {
		stripIdentity(b.trailer)
	}
	return n, err
}

// stripHopByHop keeps a client from having the proxy drop our headers by naming them in Connection.
func stripHopByHop(values []string) {
	isOurs := func(name string) bool { return isSessionHeader(strings.TrimSpace(name)) }
	for i, value := range values {
		if strings.ContainsAny(value, "xX") {
			values[i] = strings.Join(slices.DeleteFunc(strings.Split(value, ","), isOurs), ",")
		}
	}
}

func stripBearer(header http.Header, values []string) (bearer string) {
	var kept []string
	for _, value := range values {
		scheme, token, _ := strings.Cut(value, " ")
		if token = strings.TrimSpace(token); strings.EqualFold(scheme, "Bearer") && strings.HasPrefix(token, session.TokenPrefix) {
			bearer = token
		} else {
			kept = append(kept, value)
		}
	}
	setOrDelete(header, "Authorization", kept)
	return bearer
}

// isOurCookie also takes anything that looks like a token or a ticket: it is another realm's.
func (g *Gate) isOurCookie(name, value string) bool {
	_, isToken := session.ParseToken(value)
	return isToken || g.Cookie.owns(name) || strings.HasSuffix(name, TicketCookie) && strings.Contains(value, realm.TicketPrefix)
}

// dropCookies takes the lines of the header's Cookie. It leaves other cookies byte for byte, however odd they are.
func dropCookies(header http.Header, lines []string, unwanted func(name, value string) bool) {
	if len(lines) == 0 {
		return
	}
	var kept []string
	for _, line := range lines {
		var rest strings.Builder
		for pair := range strings.SplitSeq(line, ";") {
			if unwanted(splitCookie(pair)) {
				continue
			}
			if rest.Len() == 0 {
				rest.Grow(len(line))
				pair = strings.TrimLeft(pair, " ")
			} else {
				rest.WriteByte(';')
			}
			rest.WriteString(pair)
		}
		if rest.Len() > 0 {
			kept = append(kept, rest.String())
		}
	}
	setOrDelete(header, "Cookie", kept)
}

func setOrDelete(header http.Header, name string, values []string) {
	if len(values) == 0 {
		delete(header, name)
	} else {
		header[name] = values
	}
}

func splitCookie(pair string) (name, value string) {
	name, value, _ = strings.Cut(pair, "=")
	return strings.TrimSpace(name), strings.Trim(value, " \t\"")
}

// allCookies yields the name and value of each cookie that the client sent.
func (c credentials) allCookies() iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		for _, line := range c.cookies {
			for pair := range strings.SplitSeq(line, ";") {
				if !yield(splitCookie(pair)) {
					return
				}
			}
		}
	}
}
