package portal

import (
	"net/http"
	"net/url"

	"github.com/sessionguard/sessionguard/caddymodule/internal/flight"
	"github.com/sessionguard/sessionguard/caddymodule/internal/gate"
	"github.com/sessionguard/sessionguard/caddymodule/internal/pages"
	"github.com/sessionguard/sessionguard/caddymodule/internal/realm"
	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

// seating takes a login from any source through the limit and the handover, and answers it.
type seating struct {
	request
	realm.Login
	// page says that the answer is for a browser to show.
	page      bool
	typedName string
	// fromApp says that the login is in the app's response. With appAnswers, that goes out if it is seated.
	fromApp, appAnswers bool
	// resumed says that the ticket came in the browser's cookie.
	resumed bool
}

// seat reports whether the client has a session now.
func (s *seating) seat() bool {
	// A cookie's token is never handed out as a bearer token, where scripts could read it.
	held := s.ByCookie()
	if s.Bearer {
		held = s.ByBearer()
	}
	if held.Err != nil {
		s.giveUp(held.Err)
		return false
	}

	ctx := s.R.Context()
	s.Vouched = func() bool { return s.Sources.Vouch(s.Identity) }
	s.Tied = len(s.AppCookies) > 0 && !s.Bearer
	var outcome realm.Outcome
	var err error
	note := "kept"
	if held.Live != nil && held.Live.User() == s.Identity.User && s.Trusts(s.Server, s.R, held.Live.Source(), held.Live.User()) {
		outcome, err = s.realm.Keep(ctx, s.Login, held.Live)
		outcome.Token = held.Token
	}
	if outcome.Result == "" && err == nil {
		note = ""
		outcome, err = s.realm.Admit(ctx, s.Policy, s.Login)
	}
	if err != nil {
		s.giveUp(err)
		return false
	}
	if outcome.Result != realm.Admitted {
		s.explain(outcome)
		return false
	}
	// Only now, so that a refused or unanswered login leaves the browser's session alone.
	if held.Live != nil && held.Live.ID() != outcome.Session.ID {
		if _, err := s.realm.End(ctx, session.Logout, session.ByPlayer, held.Live.ID()); err != nil {
			s.logCause(err) // nobody has its token any more, and it will time out
		}
	}
	s.AdoptAppCookies(&outcome.Session, held.Live)
	s.welcome(outcome.Token, &outcome.Session, note)
	return true
}

func (s *seating) welcome(token session.Token, seated *session.Session, note string) {
	s.realm.Metrics().Logins.WithLabelValues(string(realm.Admitted)).Inc()
	s.realm.Audit(realm.Record{Kind: realm.KindLogin, User: seated.User, SessionID: seated.ID, Reason: note, By: session.ByPlayer, IP: s.Client.IP})
	s.Server.Identify(s.R, seated.User, nil)
	answer := seatedAnswer{Session: seated.View()}
	if s.Bearer {
		answer.Token = token
	} else {
		s.SetSessionCookie(token, seated)
		s.forget(gate.TicketCookie, gate.BounceCookie, gate.LanguageCookie)
	}
	switch {
	case s.appAnswers && s.Bearer:
		s.W.Header().Set(gate.TokenHeader, string(token))
		s.Server.KeepFromLog(s.R)
	case s.appAnswers:
	case s.page:
		s.arrive(s.Next)
	default:
		s.sendJSON(http.StatusOK, answer)
	}
}

// forget clears those of the guard's cookies that the client has.
func (x request) forget(kinds ...string) {
	for _, kind := range kinds {
		if x.CookieValue(kind) != "" {
			x.ClearCookie(kind)
		}
	}
}

// explain answers a login that got no seat.
func (s *seating) explain(outcome realm.Outcome) {
	data := pages.Data{Next: s.Next, User: s.Identity.User, Ticket: outcome.Ticket, Sessions: s.voice.Words(outcome.Seats, "")}
	offer := func(p pages.Problem, page string) {
		p.Ticket, p.Sessions = outcome.Ticket, session.Views(outcome.Seats)
		if p.Ticket != "" && !s.Bearer {
			if !s.page {
				s.keepLanguage()
			}
			p.URL = s.leaveTicket(outcome)
		}
		s.answer(p, page, data)
	}
	switch outcome.Result {
	case realm.Conflict:
		data.Choose = outcome.Limit > 1
		offer(pages.Conflict, "conflict")
	case realm.LimitReached:
		offer(pages.LimitReached, "limit")
	case realm.HandoverPending:
		offer(pages.HandoverPending, "saving")
	case realm.Closed, realm.Queued:
		s.haveWait(outcome)
	case realm.QueueFull:
		s.answerUnlessPoll(pages.QueueFull, "login", pages.Data{Next: s.Next, Username: s.typedName})
	case realm.Locked:
		s.refuse(pages.Locked(outcome.LockedFor))
	case realm.Voided:
		if s.Ticket == nil {
			s.refuse(pages.Voided)
			return
		}
		fallthrough
	default:
		s.refuse(pages.TicketExpired)
	}
}

func (s *seating) resumeURL() string {
	return s.BasePath + "/resolve?" + url.Values{"next": {s.Next}}.Encode()
}

// leaveTicket gives a browser the ticket for a GET of the URL that it returns, as a ticket
// may not be in a URL. The "saving" page tries again in this way, with scripts off too.
func (s *seating) leaveTicket(outcome realm.Outcome) string {
	address := s.resumeURL()
	switch {
	case outcome.Result == realm.HandoverPending:
		if s.SetCookie(gate.TicketCookie, outcome.Ticket, realm.TicketLife); s.page {
			s.W.Header().Set("Refresh", "1; url="+address)
		}
	case !s.page:
		s.SetCookie(gate.TicketCookie, undecided+outcome.Ticket, realm.TicketLife)
	}
	return address
}

// refuse sends a browser back to the sign-in page, with the message.
func (s *seating) refuse(p pages.Problem) {
	s.answer(p, "login", pages.Data{Next: s.Next, Username: s.typedName})
}

func (s *seating) giveUp(cause error) {
	if s.R.Context().Err() != nil {
		s.W.WriteHeader(flight.StatusClientGone)
		return
	}
	if s.logCause(cause); s.resumed {
		s.W.Header().Set("Refresh", "5; url="+s.resumeURL()) // a page that waits must not stop at a hiccup
	}
	s.refuse(pages.Unavailable)
}

func (s *seating) answer(p pages.Problem, page string, data pages.Data) {
	record := realm.Record{Kind: realm.KindRefusal, User: s.Identity.User, Reason: p.Code, By: session.ByPlayer, IP: s.Client.IP}
	if p.Code == string(realm.Conflict) {
		record.Kind, record.SessionID = realm.KindConflict, p.Sessions[0].ID
	}
	s.realm.Metrics().Logins.WithLabelValues(p.Code).Inc()
	s.realm.Audit(record)
	s.send(p, page, data)
}

// send is answer, off the record.
func (s *seating) send(p pages.Problem, page string, data pages.Data) {
	p = p.In(s.voice)
	if data.Code = p.Code; page == "login" {
		data.Error = p.Message
	}
	s.setRetryAfter(p.RetryAfter)
	if s.fromApp {
		s.HoldAppCookies(s.Identity.User)
	}
	switch {
	case !s.page:
		s.sendJSON(p.Status, p)
	case page == "login":
		s.renderLogin(p.Status, data)
	default:
		s.render(p.Status, page, data)
	}
}
