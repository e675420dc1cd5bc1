package main

import (
	"encoding/json"
	"log/slog"
	"net/http"
)

// serveSessionHook receives session.destroyed. The guard holds back the user's
// next session until this answers 2xx, and retries any other answer, so 2xx has
// to mean "on disk".
func (a *arena) serveSessionHook(w http.ResponseWriter, _ *http.Request, e event) {
	if e.Type != "session.destroyed" {
		w.WriteHeader(http.StatusNoContent)
		return
	}
	var ended struct {
		session
		Reason string `json:"reason"`
	}
	if json.Unmarshal(e.Data, &ended) != nil || !ended.valid() {
		http.Error(w, "malformed event", http.StatusBadRequest)
		return
	}
	if err := a.destroy(ended.session); err != nil {
		slog.Error("could not save; the guard will retry", "user", ended.User, "session", ended.ID, "error", err)
		http.Error(w, "could not save the player", http.StatusInternalServerError)
		return
	}
	slog.Info("session destroyed", "user", ended.User, "session", ended.ID, "reason", ended.Reason)
	w.WriteHeader(http.StatusNoContent)
}
