// Command go is the smallest backend for Session Guard. It counts each session's
// clicks in memory, and saves them when the guard says that the session has ended.
package main

import (
	"cmp"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"html"
	"io"
	"log"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"sync"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
)

const page = `<!doctype html><html lang="en"><meta charset="utf-8"><title>Clicker</title>
<script src="/_session/client.js"></script>
<h1>Clicker</h1><p>%s has %d clicks in this session.</p>
<form method="post"><button>Click</button> <button formaction="/_session/logout">Sign out</button></form>`

type game struct {
	webhook *standardwebhooks.Webhook
	mu      sync.Mutex
	clicks  map[string]int // by session id
}

func main() {
	secret := os.Getenv("WEBHOOK_SECRET")
	webhook, err := standardwebhooks.NewWebhook(secret)
	if secret == "" || err != nil {
		log.Fatal("set WEBHOOK_SECRET to the guard's webhook secret")
	}
	if err := os.MkdirAll("saves", 0o700); err != nil {
		log.Fatal(err)
	}
	g := &game{webhook: webhook, clicks: map[string]int{}}
	http.HandleFunc("/{$}", g.play)
	http.HandleFunc("POST /hooks/session", g.destroy)
	// Loopback only: whoever reaches this port can claim to be any player.
	server := http.Server{Addr: "127.0.0.1:" + cmp.Or(os.Getenv("PORT"), "9000"), ReadTimeout: 10 * time.Second}
	log.Fatal(server.ListenAndServe())
}

// savePath uses hex, which is safe as a file name everywhere.
func savePath(sessionID string) string {
	return filepath.Join("saves", hex.EncodeToString([]byte(sessionID))+".json")
}

// destroyed goes by the save itself, so the answer outlasts a restart.
func destroyed(sessionID string) bool {
	_, err := os.Stat(savePath(sessionID))
	return err == nil
}

func (g *game) play(w http.ResponseWriter, r *http.Request) {
	user, err := url.PathUnescape(r.Header.Get("X-Session-User"))
	id := r.Header.Get("X-Session-Id")
	g.mu.Lock()
	defer g.mu.Unlock()
	switch {
	case err != nil || id == "" || destroyed(id):
		http.Error(w, "no live session", http.StatusUnauthorized)
	case r.Method == http.MethodPost:
		g.clicks[id]++
		http.Redirect(w, r, "/", http.StatusSeeOther)
	default:
		fmt.Fprintf(w, page, html.EscapeString(user), g.clicks[id])
	}
}

func (g *game) destroy(w http.ResponseWriter, r *http.Request) {
	// The signature covers the exact bytes, so verify before parsing.
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, 64<<10))
	if err != nil || g.webhook.Verify(body, r.Header) != nil {
		http.Error(w, "bad signature", http.StatusBadRequest)
		return
	}
	var event struct {
		Type string `json:"type"`
		Data struct {
			User      string `json:"user"`
			SessionID string `json:"session_id"`
		} `json:"data"`
	}
	// Another type's data need not fit these fields, so its error does not count.
	if err = json.Unmarshal(body, &event); event.Type != "session.destroyed" {
		w.WriteHeader(http.StatusNoContent)
		return
	}
	if err == nil {
		err = g.save(event.Data.User, event.Data.SessionID)
	}
	if err != nil {
		log.Print("not saved; the guard will try again: ", err)
		http.Error(w, "not saved", http.StatusInternalServerError)
		return
	}
	w.WriteHeader(http.StatusNoContent)
}

// save shares a lock with play, so no click lands after it. A repeat changes
// nothing, and a session that was never seen is saved with no clicks.
func (g *game) save(user, sessionID string) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if destroyed(sessionID) {
		return nil
	}
	file, err := os.Create(savePath(sessionID) + ".new")
	if err != nil {
		return err
	}
	err = json.NewEncoder(file).Encode(map[string]any{"user": user, "clicks": g.clicks[sessionID]})
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := os.Rename(file.Name(), savePath(sessionID)); err != nil {
		return err
	}
	delete(g.clicks, sessionID)
	return nil
}
