package main

import (
	"embed"
	"io"
	"net/http"
)

//go:embed web
var web embed.FS

func routes(game *arena, cfg config) (http.Handler, error) {
	hooks, err := newVerifier(cfg.secret)
	if err != nil {
		return nil, err
	}

	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", guarded(func(w http.ResponseWriter, r *http.Request, _ session) {
		http.ServeFileFS(w, r, web, "web/game.html")
	}))
	mux.HandleFunc("GET /ws", guarded(game.serveSocket))
	mux.HandleFunc("GET /assets/{file}", func(w http.ResponseWriter, r *http.Request) {
		http.ServeFileFS(w, r, web, "web/assets/"+r.PathValue("file"))
	})
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, "ok\n")
	})
	mux.HandleFunc("POST /hooks/session", hooks.signed(game.serveSessionHook))

	if cfg.accounts {
		users, err := newAccounts(cfg.data)
		if err != nil {
			return nil, err
		}
		mux.HandleFunc("POST /hooks/login", hooks.signed(users.serveLoginHook))
		mux.HandleFunc("GET /register", serveRegisterPage)
		mux.HandleFunc("POST /register", users.serveRegister)
	}
	return withPagePolicy(http.NewCrossOriginProtection().Handler(mux)), nil
}

func withPagePolicy(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", "default-src 'self'; base-uri 'none'; frame-ancestors 'none'")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		// After a sign-out, the back button has to ask the guard again.
		w.Header().Set("Cache-Control", "no-store")
		next.ServeHTTP(w, r)
	})
}
