package gate

import (
	"context"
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
	// passed is the session that an earlier gate has let through.
	passed *realm.Live
}

type stashKey struct{}

// stash hands the credentials to the next gate in the chain, which would otherwise find them gone.
func (c credentials) stash(ctx context.Context) context.Context {
	return context.WithValue(ctx, stashKey{}, c)
}

// strip removes from the request what the backend must not see or believe.
func (g *Gate) strip(r *http.Request) (shown credentials) {
	shown.cookies = r.Header["Cookie"]
	g.stripCookies(r.Header)
	if g.chained {
		if earlier, ok := r.Context().Value(stashKey{}).(credentials); ok {
			return earlier // and any X-Session headers are an earlier gate's
		}
	}
	for name, values := range r.Header {
		switch {
		case isSessionHeader(name):
			delete(r.Header, name)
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
	return shown
}

// isSessionHeader also takes underscores, which some backends read as hyphens.
func isSessionHeader(name string) bool {
	return len(name) >= len("X-Session-") && name[0]|0x20 == 'x' &&
		(name[1] == '-' || name[1] == '_') && strings.EqualFold(name[2:9], "session") && (name[9] == '-' || name[9] == '_')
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

// stripCookies leaves other cookies byte for byte, however odd they are. Anything
// that looks like a token goes too: it is another realm's.
func (g *Gate) stripCookies(header http.Header) {
	lines := header["Cookie"]
	if len(lines) == 0 {
		return
	}
	var kept []string
	for _, line := range lines {
		var rest strings.Builder
		for pair := range strings.SplitSeq(line, ";") {
			name, value := splitCookie(pair)
			if _, isToken := session.ParseToken(value); isToken || g.Cookie.owns(name) {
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
