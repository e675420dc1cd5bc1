package main

import (
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
)

// serveLoginHook answers login.verify for the guard's "login backend". Only a
// wrong name or password gets 401; the guard shows any other failure as
// "unavailable". Throttling guesses is the guard's job.
func (u *accounts) serveLoginHook(w http.ResponseWriter, r *http.Request, e event) {
	var login struct {
		Username string `json:"username"`
		Password string `json:"password"`
	}
	if e.Type != "login.verify" || json.Unmarshal(e.Data, &login) != nil {
		http.Error(w, "expected a login.verify event", http.StatusBadRequest)
		return
	}
	name, err := u.verify(r.Context(), login.Username, login.Password)
	switch {
	case errors.Is(err, errWrongLogin):
		http.Error(w, err.Error(), http.StatusUnauthorized)
	case err != nil:
		// The name stays out of the log: people type passwords into that field.
		slog.Error("could not check a login", "error", err)
		http.Error(w, "could not check the login", http.StatusServiceUnavailable)
	default:
		// The guard counts sessions by this name, so "ALICE" and "alice" have to
		// come back the same.
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(map[string]string{"user": name})
	}
}
