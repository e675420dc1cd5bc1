package gate

import (
	"net/http"
	"strconv"
	"time"

	"golang.org/x/time/rate"

	"github.com/sessionguard/sessionguard/caddymodule/internal/httpio"
	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

// problem is an error answer. Its message is for a person, and never holds the private cause.
type problem struct {
	Status     int            `json:"-"`
	RetryAfter time.Duration  `json:"-"`
	Code       string         `json:"error"`
	Message    string         `json:"message"`
	Reason     session.Reason `json:"reason,omitempty"`
	Ticket     string         `json:"ticket,omitempty"`
	Sessions   []session.View `json:"sessions,omitempty"`
}

var (
	problemUnauthenticated = problem{Status: http.StatusUnauthorized, Code: "unauthenticated", Message: "Sign in first."}
	problemCredentials     = problem{Status: http.StatusUnauthorized, Code: "invalid_credentials", Message: "That user name or password is not right."}
	problemCrossOrigin     = problem{Status: http.StatusForbidden, Code: "cross_origin", Message: "This request came from another site, so it was refused."}
	problemNotFound        = problem{Status: http.StatusNotFound, Code: "not_found", Message: "There is nothing at this address."}
	problemMethod          = problem{Status: http.StatusMethodNotAllowed, Code: "method_not_allowed", Message: "This address does not take that method."}
	problemTicket          = problem{Status: http.StatusGone, Code: "ticket_expired", Message: "That page has expired. Please sign in again."}
	problemUnavailable     = problem{
		Status: http.StatusServiceUnavailable, RetryAfter: 2 * time.Second,
		Code: "unavailable", Message: "We cannot do that right now. Please try again in a moment.",
	}
)

func badRequest(message string) problem {
	return problem{Status: http.StatusBadRequest, Code: "bad_request", Message: message}
}

// signedIn is the answer to a login, and to /me.
type signedIn struct {
	Session session.View  `json:"session"`
	Token   session.Token `json:"token,omitempty"`
}

func (x exchange) setRetryAfter(after time.Duration) {
	if after > 0 {
		x.w.Header().Set("Retry-After", strconv.FormatInt(int64((after+time.Second-1)/time.Second), 10))
	}
}

// fail answers with a page, or with JSON.
func (x exchange) fail(page bool, p problem) {
	x.setRetryAfter(p.RetryAfter)
	if page {
		x.render(p.Status, "message", pageData{Error: p.Message, Next: "/"})
	} else {
		x.sendJSON(p.Status, p)
	}
}

// causeLog keeps an outage from logging once per request.
var causeLog = rate.Sometimes{First: 10, Interval: time.Second}

func (x exchange) logCause(cause error) {
	if x.r.Context().Err() == nil {
		causeLog.Do(func() { x.realm.Log().Error("answered 503", "realm", x.realm.Name(), "error", cause.Error()) })
	}
}

func (x exchange) unavailable(page bool, cause error) {
	x.logCause(cause)
	x.fail(page, problemUnavailable)
}

func (x exchange) sendJSON(status int, value any) { httpio.SendJSON(x.w, status, value) }

func (x exchange) noContent() {
	httpio.NoStore(x.w)
	x.w.WriteHeader(http.StatusNoContent)
}

// redirect does not use http.Redirect, which would clean the path.
func (x exchange) redirect(location string) {
	httpio.NoStore(x.w)
	x.w.Header().Set("Location", location)
	x.w.WriteHeader(http.StatusSeeOther)
}
