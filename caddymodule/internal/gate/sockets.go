package gate

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/sessionguard/sessionguard/caddymodule/internal/flight"
	"github.com/sessionguard/sessionguard/caddymodule/internal/realm"
	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

// tabGroup is the watch sockets of pages that want to be their session's only tab.
const tabGroup = "tab"

// SocketLimit is how many proxied WebSockets a session may have.
type SocketLimit struct {
	// Count is 0 for any number.
	Count int
	// Group is the same for all handlers, on any node, whose sockets count together.
	Group string
	// Matches is nil for all paths.
	Matches func(*http.Request, *url.URL) (bool, error)
}

// limitsSocket is false only if no reading of the target is among the limit's paths.
func (v *Visit) limitsSocket() bool {
	limit := v.SocketLimit
	if limit.Count == 0 || limit.Matches == nil {
		return limit.Count > 0
	}
	outside, _ := v.everyReading(func(r *http.Request, target *url.URL) (bool, error) {
		match, err := limit.Matches(r, target)
		return !match, err
	})
	return !outside
}

// admitSocket applies this gate's options to a passage's handshake, also where an earlier gate began that passage.
func (v *Visit) admitSocket(p *passage, alone bool) bool {
	if !v.socket {
		return true
	}
	p.MayDetach = p.MayDetach || v.DetachSockets && alone
	if !v.limitsSocket() {
		return true
	}
	// A socket has one place in a group, so a stricter limit inside one with the same paths counts in a group of its own.
	group := v.SocketLimit.Group
	for ; p.Berth.Limit(group) > 0; group += "+" {
		if p.Berth.Limit(group) <= v.SocketLimit.Count {
			return true
		}
	}
	return v.berth(p, session.Socket{Group: group, Opened: time.Now().UnixMilli()}, v.SocketLimit.Count)
}

// berth makes room for the passage's socket. It returns false after answering one that is refused.
func (v *Visit) berth(p *passage, socket session.Socket, limit int) bool {
	berth, err := p.live.TakeBerth(v.R.Context(), socket, limit, p.Berth)
	p.Berth = cmp.Or(berth, p.Berth)
	if p.Outdated = errors.Is(err, realm.ErrOutdated); err == nil || p.Outdated {
		return true
	}
	v.portal.TurnAway(*v, Standing{Err: err})
	return false
}

// Tab is a page that wants to be its session's only one.
type Tab struct {
	// Opened is by the page's own clock, in Unix milliseconds.
	Opened int64
	// Again marks a reconnect, which gives way to a page that was opened later.
	Again bool
}

// Watch serves a socket whose only purpose is to be cut. It returns false,
// and answers nothing, if the request is not a WebSocket handshake.
func (v *Visit) Watch(live *realm.Live, tab *Tab, notices bool) bool {
	if !flight.CanWatch(v.R) {
		return false
	}
	p := &passage{visit: *v, live: live}
	p.MayDetach = v.trail == nil || v.trail.flying == nil
	if tab == nil || v.berth(p, session.Socket{Group: tabGroup, Opened: tab.Opened, Late: tab.Again}, 1) {
		p.Watch(v.W, v.R, live, p, notices)
	}
	return true
}
