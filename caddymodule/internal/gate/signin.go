package gate

import (
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/sessionguard/sessionguard/caddymodule/internal/realm"
	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

// signIn takes a login from any source through the limit and the handover, and answers it.
type signIn struct {
	exchange
	realm.Login
	// page says that the answer is for a browser to show.
	page      bool
	typedName string
}

func (s *signIn) seat() {
	// A cookie's token is never handed out as a bearer token, where scripts could read it.
	held := s.byCookie()
	if s.Bearer {
		held = s.byBearer()
	}
	if held.err != nil {
		s.giveUp(held.err)
		return
	}
	if held.live != nil && held.live.User() == s.Identity.User && s.trusts(held.live.Source(), held.live.User()) && s.keep(held) {
		return
	}

	ctx := s.r.Context()
	outcome, err := s.realm.Admit(ctx, s.Policy, s.Login)
	if err != nil {
		s.giveUp(err)
		return
	}
	if outcome.Result != realm.Admitted {
		s.explain(outcome)
		return
	}
	if !s.Sources.Vouch(s.Identity) {
		// The user file changed during the login, too late for its revocation to see this session.
		if _, err := s.realm.End(ctx, session.Revoked, session.ByGuard, outcome.Session.ID); err != nil {
			s.logCause(err)
		}
		s.refuse(problemCredentials)
		return
	}
	// Only now, so that a refused or unanswered login leaves the browser's session alone.
	if held.live != nil && held.live.ID() != outcome.Session.ID {
		if _, err := s.realm.End(ctx, session.Logout, session.ByPlayer, held.live.ID()); err != nil {
			s.logCause(err) // nobody has its token any more, and it will time out
		}
	}
	s.welcome(outcome.Token, &outcome.Session, "")
}

// keep answers with the session that the client has already, unless that has just ended.
func (s *signIn) keep(held standing) (answered bool) {
	seats, err := s.realm.Seats(s.r.Context(), s.Identity.User)
	i := slices.IndexFunc(seats, func(seat session.Session) bool { return seat.ID == held.live.ID() })
	if i >= 0 && s.Ticket != nil {
		_, err = s.realm.Drop(s.r.Context(), s.Ticket)
	}
	switch {
	case err != nil:
		s.giveUp(err)
	case i < 0:
		return false
	default:
		held.live.Active()
		s.welcome(held.token, &seats[i], "kept")
	}
	return true
}

func (s *signIn) welcome(token session.Token, seated *session.Session, note string) {
	s.realm.Metrics().Logins.WithLabelValues(string(realm.Admitted)).Inc()
	s.realm.Audit(realm.Record{Kind: realm.KindLogin, User: seated.User, SessionID: seated.ID, Reason: note, By: session.ByPlayer, IP: s.Client.IP})
	s.Server.Identify(s.r, seated.User, nil)
	if s.Bearer {
		s.sendJSON(http.StatusOK, signedIn{Session: seated.View(), Token: token})
		return
	}
	s.setCookie(sessionCookie, string(token), 0)
	if s.cookie(ticketCookie) != "" {
		s.clearCookie(ticketCookie)
	}
	if s.page {
		s.redirect(s.Next)
	} else {
		s.sendJSON(http.StatusOK, signedIn{Session: seated.View()})
	}
}

// explain answers a login that got no seat.
func (s *signIn) explain(outcome realm.Outcome) {
	p := problem{Code: string(outcome.Result), Ticket: outcome.Ticket, Sessions: session.Views(outcome.Seats)}
	data := pageData{Next: s.Next, User: s.Identity.User, Ticket: outcome.Ticket, Sessions: pageSessions(outcome.Seats, "")}
	switch outcome.Result {
	case realm.Conflict:
		p.Status, p.Message = http.StatusConflict, "You are signed in somewhere else. Continue there, or replace that session."
		data.Choose = outcome.Limit > 1
		s.answer(p, "conflict", data)
	case realm.LimitReached:
		p.Status, p.Message = http.StatusConflict, "You are signed in somewhere else. Sign out there first."
		s.answer(p, "limit", data)
	case realm.HandoverPending:
		p.Status, p.RetryAfter, p.Message = http.StatusServiceUnavailable, time.Second, "Your previous game is still being saved."
		if s.page {
			// The page must try again with scripts off, which takes a GET, and a ticket may not be in a URL.
			s.setCookie(ticketCookie, outcome.Ticket, realm.TicketLife)
			s.w.Header().Set("Refresh", "1; url="+s.BasePath+"/resolve?"+url.Values{"next": {s.Next}}.Encode())
		}
		s.answer(p, "saving", data)
	case realm.Locked:
		p.Status, p.RetryAfter = http.StatusForbidden, outcome.LockedFor
		p.Message = "This account is locked. Try again in " + durationInWords(outcome.LockedFor) + "."
		s.refuse(p)
	default:
		s.refuse(problemTicket)
	}
}

// refuse sends a browser back to the sign-in page, with the message.
func (s *signIn) refuse(p problem) {
	s.answer(p, "login", pageData{Next: s.Next, Error: p.Message, Username: s.typedName})
}

func (s *signIn) giveUp(cause error) {
	if s.r.Context().Err() != nil {
		s.w.WriteHeader(statusClientGone)
		return
	}
	s.logCause(cause)
	s.refuse(problemUnavailable)
}

func (s *signIn) answer(p problem, page string, data pageData) {
	record := realm.Record{Kind: realm.KindRefusal, User: s.Identity.User, Reason: p.Code, By: session.ByPlayer, IP: s.Client.IP}
	if p.Code == string(realm.Conflict) {
		record.Kind, record.SessionID = realm.KindConflict, p.Sessions[0].ID
	}
	s.realm.Metrics().Logins.WithLabelValues(p.Code).Inc()
	s.realm.Audit(record)
	s.setRetryAfter(p.RetryAfter)
	switch {
	case !s.page:
		s.sendJSON(p.Status, p)
	case page == "login":
		s.renderLogin(p.Status, data)
	default:
		s.render(p.Status, page, data)
	}
}
