package gate

import (
	"errors"
	"log/slog"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/sessionguard/sessionguard/caddymodule/internal/flight"
	"github.com/sessionguard/sessionguard/caddymodule/internal/httpio"
	"github.com/sessionguard/sessionguard/caddymodule/internal/realm"
	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

// passage is a guarded request on its way. It holds all that the request path needs, so that this is one allocation.
type passage struct {
	flight.Flight
	visit Visit
	live  *realm.Live
	// outer is the passage, of another session, that this one is inside.
	outer        *passage
	responded    atomic.Bool
	firstTrail   Trail
	headerValues [4]string
}

// forward passes a request with a live session to the backend.
func (v *Visit) forward(live *realm.Live, next Next) error {
	v.filterAppCookies(live, false)
	if p := v.trail.passageOf(live); p != nil {
		return v.rejoin(p, next)
	}
	p, trail := v.depart(live)
	if p == nil {
		return nil
	}
	err := p.Forward(v.W, v.R, live, p, func() error {
		p.identify(v.R)
		err := next(&p.Flight, v.R)
		if p.responded.Load() {
			return err
		}
		return finish(&p.Flight, err)
	})
	p.arrive(trail, err)
	return err
}

// rejoin is for a request that is on a passage of its session already.
func (v *Visit) rejoin(p *passage, next Next) error {
	if !v.admitSocket(p, p.outer == nil) {
		return nil
	}
	p.Berth.Bind(&p.Flight)
	p.identify(v.R)
	return next(v.W, v.R)
}

// depart enters a new passage in the request's trail. It returns nil after answering a socket that is refused.
func (v *Visit) depart(live *realm.Live) (*passage, *Trail) {
	p := &passage{visit: *v, live: live}
	trail := p.visit.leaveTrail(&p.firstTrail)
	if !v.admitSocket(p, trail.flying == nil) {
		return nil, nil
	}
	if v.Passive != nil {
		p.Passive, _ = v.Passive(v.R, v.URL) // a path pattern has no error
	}
	p.Outermost = trail.watchers == 0
	trail.watchers++
	trail.unpresume(v.W)
	p.outer, trail.flying, trail.passed = trail.flying, p, live
	return p, trail
}

// arrive undoes depart, and readies the request for the handlers that come after the guard's return.
func (p *passage) arrive(trail *Trail, err error) {
	v := &p.visit
	trail.flying = p.outer
	trail.watchers--
	begun, cut := p.Outcome()
	// Responding has taken the orders of a response, but not its trailers.
	if p.Outermost {
		v.dropOrders(p.ServerHeader())
	}
	if !begun && !cut {
		trail.presume(v.W, v.Navigation)
	}
	// What serves the request from here on, such as an error route, is out of the cut's reach.
	if err != nil || !begun || cut || v.Server.Withheld(v.W) {
		if stripIdentity(v.R.Header); p.outer != nil {
			p.outer.identify(v.R)
		}
	}
}

// Responding implements flight.Owner.
func (p *passage) Responding(status int, header http.Header) error {
	if p.responded.Store(true); p.visit.byPass() && !p.passCovers(status, header) {
		return errNotAStream
	}
	ended, err := p.obeyLogout(header)
	if err != nil {
		return err
	}
	if p.Outermost {
		p.visit.dropOrders(header)
	}
	if ended {
		p.visit.UntieAppCookies()
	} else if len(p.visit.AppCookies) > 0 {
		p.visit.tieRenewed(func(tie) string { return ownedBy + p.live.ID() })
	}
	if value := privateCaching(status, header, p.visit.Navigation); value != "" {
		p.headerValues[3] = value
		header[cacheControl] = p.headerValues[3:]
	}
	return nil
}

// Unanswered implements flight.Owner.
func (p *passage) Unanswered(err error) bool { return p.visit.Server.Unanswered(err) }

// Refuse implements flight.Owner.
func (p *passage) Refuse(w http.ResponseWriter, reason session.Reason, err error) {
	v := p.visit
	v.W, v.R = w, nil
	if errors.Is(err, errNotAStream) {
		v.realm.Complain(slog.LevelWarn, err.Error(), "path", session.Clip(v.URL.Path, 256))
		err = nil
	}
	if reason == session.Superseded {
		reason, err = "", realm.ChurnError{RetryAfter: time.Second}
	}
	v.portal.TurnAway(v, Standing{Reason: reason, EndedID: p.live.ID(), Err: err})
}

// identify sets the headers that the backend goes by, and the placeholders.
func (p *passage) identify(r *http.Request) {
	live, header, values := p.live, r.Header, &p.headerValues
	values[0], values[1], values[2] = userHeader(live.User()), live.ID(), live.Seq()
	header["X-Session-User"], header["X-Session-Id"], header["X-Session-Seq"] = values[0:1:1], values[1:2:2], values[2:3:3]
	if live.EarlyAdmit() {
		header.Set("X-Session-Handover", "pending")
	} else {
		delete(header, "X-Session-Handover") // an earlier gate's
	}
	p.visit.Server.Identify(r, live.User(), live.Attributes())
}

// userHeader looks first whether there is anything to encode, which spares most names a call for each byte.
func userHeader(user string) string {
	for i := range len(user) {
		if !safeInUserHeader(user[i]) {
			return httpio.PercentEncode(user, safeInUserHeader)
		}
	}
	return user
}

func safeInUserHeader(b byte) bool {
	return 'a' <= b|0x20 && b|0x20 <= 'z' || '0' <= b && b <= '9' ||
		b == '-' || b == '.' || b == '_' || b == '~' || b == '@' || b == ':'
}
