package main

import (
	"net/http"
	"net/url"
	"strconv"
	"unicode/utf8"
)

// session is all that the game knows about who is playing. The guard sends it
// in the headers of each request, and as these JSON fields when it has ended.
type session struct {
	User string `json:"user"`
	ID   string `json:"session_id"`
	// Seq is greater for each later session of the user.
	Seq int64 `json:"seq"`
}

func (s session) valid() bool {
	return s.User != "" && utf8.ValidString(s.User) && s.ID != "" && s.Seq >= 0
}

// guarded hands next the session that the guard put on the request. The headers
// can be trusted because the guard removes any that a client sends, and nothing
// else can reach the listener.
func guarded(next func(http.ResponseWriter, *http.Request, session)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		user, userErr := url.PathUnescape(r.Header.Get("X-Session-User"))
		seq, seqErr := strconv.ParseInt(r.Header.Get("X-Session-Seq"), 10, 64)
		s := session{User: user, ID: r.Header.Get("X-Session-Id"), Seq: seq}
		if userErr != nil || seqErr != nil || !s.valid() {
			http.Error(w, "This request has no session. Open the arena through Session Guard.", http.StatusUnauthorized)
			return
		}
		next(w, r, s)
	}
}
