package gate

import (
	"context"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/sessionguard/sessionguard/caddymodule/internal/filestore"
	"github.com/sessionguard/sessionguard/caddymodule/internal/realm"
	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
	"github.com/sessionguard/sessionguard/caddymodule/internal/storetest"
)

// The gate's behaviour is tested from outside, in tests/scenarios. Here are its parsers and its cost.

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type plainServer struct{}

func (plainServer) Original(r *http.Request) (string, *url.URL)       { return r.Method, r.URL }
func (plainServer) ClientIP(*http.Request) string                     { return "" }
func (plainServer) Secure(*http.Request) bool                         { return false }
func (plainServer) Host(r *http.Request) string                       { return r.Host }
func (plainServer) HasPublic() bool                                   { return false }
func (plainServer) Public(*http.Request, *url.URL) (bool, error)      { return false, nil }
func (plainServer) LoginPath(*http.Request, *url.URL) (bool, error)   { return false, nil }
func (plainServer) Expand(*http.Request, string) string               { return "" }
func (plainServer) Identify(*http.Request, string, map[string]string) {}
func (plainServer) Trail(*http.Request) *Trail                        { return nil }
func (plainServer) KeepTrail(*http.Request, *Trail)                   {}
func (plainServer) Retarget(*http.Request, string)                    {}
func (plainServer) KeepFromLog(*http.Request)                         {}
func (plainServer) Withheld(http.ResponseWriter) bool                 { return false }
func (plainServer) Unanswered(error) bool                             { return false }

type silentPortal struct{}

func (silentPortal) Route(Visit, string)                               {}
func (silentPortal) TurnAway(Visit, Standing)                          {}
func (silentPortal) AppLogin(Visit, AppAnswer) bool                    { return true }
func (silentPortal) SawPublic(Visit, int, bool)                        {}
func (silentPortal) Trusts(Server, *http.Request, string, string) bool { return true }

func nextFunc(see func(*http.Request)) Next {
	return func(w http.ResponseWriter, r *http.Request) error {
		see(r)
		w.WriteHeader(http.StatusNoContent)
		return nil
	}
}

func signedInGate(t testing.TB) (*Gate, string) {
	settings := &realm.Settings{Log: slog.New(slog.DiscardHandler), Audit: func(realm.Record) {}, Wait: time.Second}
	r := storetest.Must(realm.Open("default", settings, func(observer session.Observer) (session.Store, error) {
		return filestore.Open(filestore.Options{Path: filepath.Join(t.TempDir(), "db")}, observer)
	}))
	t.Cleanup(func() { _ = r.Close() })
	g := New(Config{Server: plainServer{}, BasePath: "/_session", Cookie: Cookie{Name: "session_guard"}}, silentPortal{})
	g.Bind(r)
	return g, string(storetest.Must(r.Admit(t.Context(), realm.Policy{MaxSessions: 1}, realm.Login{Identity: session.Identity{User: "alice"}})).Token)
}

// requestPath returns a function that passes one signed-in request through the gate.
func requestPath(t testing.TB) func() {
	g, token := signedInGate(t)
	r, w, cookie := httptest.NewRequestWithContext(context.Background(), http.MethodGet, "/", nil), httptest.NewRecorder(), []string{"session_guard=" + token}
	passed, fresh := false, *r
	next := nextFunc(func(*http.Request) { passed = true })
	return func() {
		passed, *r, r.Header["Cookie"] = false, fresh, cookie
		if err := g.Serve(w, r, next); err != nil || !passed {
			t.Fatal("the request did not pass")
		}
	}
}

func TestTheRequestPathAllocatesLittle(t *testing.T) {
	// The passage, and a cancelable context with its cancel function.
	if allocations := testing.AllocsPerRun(1000, requestPath(t)); allocations > 3 {
		t.Errorf("a request takes %v allocations", allocations)
	}
}

func BenchmarkRequest(b *testing.B) {
	request := requestPath(b)
	b.ReportAllocs()
	for b.Loop() {
		request()
	}
}

func FuzzCredentials(f *testing.F) {
	f.Add("a=1; session_guard=TOKEN; b=2", "Basic eA==")
	f.Add(`session_guard="TOKEN";;__Host-session_guard.ticket=x; =; other=TOKEN`, "")
	f.Add("session_guard=sg_", "bEaReR  TOKEN ")
	g, token := signedInGate(f)
	f.Fuzz(func(t *testing.T, cookie, authorization string) {
		r := httptest.NewRequest(http.MethodGet, "/", nil)
		r.Header["Cookie"] = []string{strings.ReplaceAll(cookie, "TOKEN", token)}
		r.Header["Authorization"] = []string{strings.ReplaceAll(authorization, "TOKEN", token)}
		sent := r.Cookies()
		_ = g.Serve(httptest.NewRecorder(), r, nextFunc(func(*http.Request) {
			if !strings.Contains(cookie+authorization, "TOKEN") {
				t.Error("passed without the token")
			}
		}))
		// net/http is the second opinion on what is a cookie.
		kept := r.Cookies()
		for _, c := range sent {
			_, isToken := session.ParseToken(strings.TrimSpace(c.Value))
			if survived := slices.ContainsFunc(kept, func(k *http.Cookie) bool { return k.Name == c.Name && k.Value == c.Value }); survived == (isToken || g.Cookie.owns(c.Name)) {
				t.Errorf("cookie %s=%s: survived is %v", c.Name, c.Value, survived)
			}
		}
	})
}

func FuzzPublicPath(f *testing.F) {
	for _, seed := range []string{"/public/a.css", "/public/%2e%2e/x", "/public/..;/x", "/public/%25%32%65./x", "/public/a%2Fb"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, target string) {
		u, err := url.ParseRequestURI(target)
		if err != nil || !strings.HasPrefix(u.Path, "/public/") {
			return
		}
		if _, plain := otherReadings(u); !plain {
			return
		}
		// A backend that decodes again, takes backslashes, and cleans the path.
		again, err := url.PathUnescape(u.Path)
		if err != nil {
			again = u.Path
		}
		if seen := path.Clean(strings.ReplaceAll(again, `\`, "/")); !strings.HasPrefix(seen+"/", "/public/") {
			t.Errorf("%q counts as public, but leads to %q", target, seen)
		}
	})
}
