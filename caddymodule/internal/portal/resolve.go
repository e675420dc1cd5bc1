package portal

import (
	"net/http"
	"strings"

	"github.com/sessionguard/sessionguard/caddymodule/internal/gate"
	"github.com/sessionguard/sessionguard/caddymodule/internal/pages"
	"github.com/sessionguard/sessionguard/caddymodule/internal/realm"
	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

const (
	choiceReplace  = "replace"
	choiceContinue = "continue"
	// undecided begins a ticket's cookie while the player has yet to see the conflict page.
	undecided = "ask~"
)

func (x request) resolve(in *input) {
	if in.Choice != choiceReplace && in.Choice != choiceContinue {
		x.fail(in.form, pages.UnknownChoice)
		return
	}
	s := seating{request: x, page: in.form, resumed: in.resumed, Login: realm.Login{Client: x.Device(), Next: x.destination(in.Next), Chosen: in.Session}}
	ticket, err := x.realm.Ticket(x.R.Context(), in.Ticket)
	if err != nil {
		s.giveUp(err)
		return
	}
	if ticket != nil && ticket.Void && in.Choice == choiceContinue {
		ticket = nil
	}
	if ticket != nil {
		s.Ticket, s.Identity, s.Next, s.Bearer = ticket, ticket.Identity, ticket.Next, ticket.Bearer && !in.form
		s.Proved, s.AskFirst, s.Undecided = ticket.Proved(), ticket.AskFirst, in.undecided
		if in.form {
			s.Attempt = ticket.Attempt()
		}
	}
	switch {
	case x.foreign && ticket != nil && !ticket.Bearer:
		x.refuseOrigin("")
	case in.Choice == choiceContinue && (ticket == nil || !ticket.Spent):
		s.leaveAlone(in.waiting)
	case ticket == nil && in.form && x.Authenticate().Live != nil:
		x.redirect(s.Next)
	// A form's spent ticket may be the second half of a double click, which the realm can tell.
	case ticket == nil, ticket.Spent && !ticket.Void && !in.form, !x.Trusts(x.Server, x.R, s.Identity.Source, s.Identity.User):
		s.refuse(pages.TicketExpired)
	default:
		s.seat()
	}
}

// leaveAlone takes the choice to continue the old session, or on a waiting page to give up.
func (s *seating) leaveAlone(waiting bool) {
	dropped := false
	if s.Ticket != nil {
		var err error
		if dropped, err = s.realm.Drop(s.R.Context(), s.Ticket); err != nil {
			s.giveUp(err)
			return
		}
	}
	if dropped && !waiting {
		s.realm.Metrics().Conflicts.WithLabelValues("continued").Inc()
		s.realm.Audit(realm.Record{Kind: realm.KindConflict, User: s.Identity.User, Reason: "continued", By: session.ByPlayer, IP: s.Client.IP})
	}
	s.forget(gate.TicketCookie)
	s.DropHeldAppCookies()
	switch {
	case s.page && waiting:
		s.redirect(s.loginURL(s.Next, ""))
	case s.page: // true even without a ticket, as after a double click
		s.render(http.StatusOK, "continued", pages.Data{Next: s.Next})
	case dropped:
		s.noContent()
	default:
		s.refuse(pages.TicketExpired)
	}
}

// resume takes up the ticket in the browser's cookie, which is SameSite=Strict unless same_site is none. It stands for a
// choice that the player has made, or, after a conflict in JSON, for the page that asks for one.
func (x request) resume() {
	ticket, next := x.CookieValue(gate.TicketCookie), x.destination(x.URL.Query().Get("next"))
	if ticket == "" {
		x.redirect(x.loginURL(next, ""))
		return
	}
	ticket, toAsk := strings.CutPrefix(ticket, undecided)
	x.resolve(&input{form: true, resumed: true, undecided: toAsk, Ticket: ticket, Choice: choiceReplace, Next: next})
}
