package gate

import (
	"context"
	"log/slog"
	"net/http"
	"strings"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

// The headers by which an app's response gives the guard orders. They never reach the client.
const (
	LoginHeader   = "X-Session-Login"
	ProfileHeader = "X-Session-Profile"
	logoutHeader  = "X-Session-Logout"
	// TokenHeader is the guard's own, on the response to a bearer's login. A request may show its token there too.
	TokenHeader = "X-Session-Token"
)

// orders lists each header, the key that it has as a trailer that was not announced, and where it counts.
var orders = [...]struct{ name, unannounced, counts string }{
	{LoginHeader, http.TrailerPrefix + LoginHeader, "on a 2xx or 3xx from a `login app` path"},
	{ProfileHeader, http.TrailerPrefix + ProfileHeader, "beside an X-Session-Login that counts"},
	{logoutHeader, http.TrailerPrefix + logoutHeader, "once, as this, others or all, on a path that is neither public nor under `login app`"},
}

// finish begins a response that a handler has given orders but no status, as the server would.
func finish(w http.ResponseWriter, err error) error {
	if header := w.Header(); err == nil && (header[LoginHeader] != nil || header[logoutHeader] != nil) {
		_, err = w.Write(nil)
	}
	return err
}

// dropOrders removes those that no gate has taken. It is for the outermost gate, as what an inner one leaves may count there.
func (v *Visit) dropOrders(header http.Header) {
	for _, order := range &orders {
		if header[order.name] != nil || header[order.unannounced] != nil {
			delete(header, order.name)
			delete(header, order.unannounced)
			v.realm.Complain(slog.LevelWarn, "ignored a header of the backend's response", "header", order.name, "counts", order.counts, "path", session.Clip(v.URL.Path, 256))
		}
	}
}

// obeyLogout ends the sessions that the response names, before the client can act on that response.
func (p *passage) obeyLogout(header http.Header) (endedOwn bool, err error) {
	values := header[logoutHeader]
	if len(values) != 1 {
		return false, nil
	}
	// A client that leaves now must not undo a password change.
	ctx, live, scope := context.Background(), p.live, strings.ToLower(strings.TrimSpace(values[0]))
	switch scope {
	case "this":
		p.Spare()
		_, err = p.visit.realm.End(ctx, session.Logout, session.ByApp, live.ID())
	case "all":
		p.Spare()
		err = p.visit.realm.RevokeUser(ctx, session.ByApp, live.User(), "")
	case "others":
		err = p.visit.realm.RevokeUser(ctx, session.ByApp, live.User(), live.ID())
	default:
		return false, nil
	}
	delete(header, logoutHeader)
	header.Set(cacheControl, "no-store")
	return scope != "others", err
}
