package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/coder/websocket"
	"github.com/coder/websocket/wsjson"
	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
	"go.uber.org/goleak"
)

const (
	testSecret = "whsec_dGhlIGFyZW5hJ3Mgb3duIHRlc3Qgc2VjcmV0"
	patience   = 20 * time.Second
)

var (
	alice  = session{"alice", "a1", 10}
	alice2 = session{"alice", "a2", 20}
	bob    = session{"bob", "b1", 10}
	carol  = session{"carol", "c1", 10}

	client = &http.Client{
		Transport:     &http.Transport{DisableKeepAlives: true},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
)

func TestMain(m *testing.M) {
	slog.SetDefault(slog.New(slog.DiscardHandler))
	goleak.VerifyTestMain(m)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

// guard plays Session Guard's part against an arena on a real socket.
type guard struct {
	t     *testing.T
	url   string
	cfg   config
	saves store[save]
	stop  func() error
}

func start(t *testing.T) *guard {
	return startWith(t, config{data: t.TempDir()})
}

func startWith(t *testing.T, cfg config) *guard {
	t.Helper()
	cfg.secret, cfg.pause = testSecret, func() time.Duration { return 0 }
	listener, err := listenLoopback("127.0.0.1:0")
	must(t, err)
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error, 1)
	go func() { done <- serve(ctx, listener, cfg) }()
	g := &guard{
		t: t, url: "http://" + listener.Addr().String(), cfg: cfg,
		saves: store[save]{filepath.Join(cfg.data, "players")},
		stop:  sync.OnceValue(func() error { cancel(); return <-done }),
	}
	t.Cleanup(func() { _ = g.stop() })
	equal(t, "/healthz", g.do("GET /healthz", nil, "").status, http.StatusOK)
	return g
}

func (g *guard) restart() *guard {
	g.t.Helper()
	must(g.t, g.stop())
	return startWith(g.t, g.cfg)
}

type reply struct {
	status int
	header http.Header
	body   string
}

// do may be called from any goroutine.
func (g *guard) do(route string, header http.Header, body string) reply {
	method, path, _ := strings.Cut(route, " ")
	req, err := http.NewRequest(method, g.url+path, strings.NewReader(body))
	if err != nil {
		g.t.Error(err)
		return reply{}
	}
	req.Header = header
	res, err := client.Do(req)
	if err != nil {
		g.t.Error(err)
		return reply{}
	}
	defer res.Body.Close()
	text, _ := io.ReadAll(res.Body)
	return reply{res.StatusCode, res.Header, string(text)}
}

func sign(secret string, at time.Time, body string) http.Header {
	webhook, _ := standardwebhooks.NewWebhook(secret)
	signature, _ := webhook.Sign("msg_1", at, []byte(body))
	return http.Header{
		"Webhook-Id":        {"msg_1"},
		"Webhook-Timestamp": {strconv.FormatInt(at.Unix(), 10)},
		"Webhook-Signature": {signature},
	}
}

func (g *guard) hook(path, body string) reply {
	return g.do("POST "+path, sign(testSecret, time.Now(), body), body)
}

func destroyedEvent(s session) string {
	user, _ := json.Marshal(s.User)
	return fmt.Sprintf(`{"type": "session.destroyed", "data": {"realm": "default", "user": %s,
		"session_id": %q, "seq": %d, "reason": "replaced", "added_later": [1]}}`, user, s.ID, s.Seq)
}

func (g *guard) destroy(s session) {
	g.t.Helper()
	equal(g.t, "destroy", g.hook("/hooks/session", destroyedEvent(s)).status, http.StatusNoContent)
}

func (g *guard) saved(user string) save {
	g.t.Helper()
	saved, err := g.saves.read(user)
	must(g.t, err)
	return saved
}

func headers(s session) http.Header {
	return http.Header{
		"X-Session-User": {url.PathEscape(s.User)},
		"X-Session-Id":   {s.ID},
		"X-Session-Seq":  {strconv.FormatInt(s.Seq, 10)},
	}
}

// tab is a page's socket and the last view that was read from it.
type tab struct {
	view
	t    *testing.T
	ctx  context.Context
	conn *websocket.Conn
}

func (g *guard) dial(s session) *tab {
	g.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	g.t.Cleanup(cancel)
	conn, _, err := websocket.Dial(ctx, g.url+"/ws", &websocket.DialOptions{HTTPHeader: headers(s)})
	must(g.t, err)
	g.t.Cleanup(func() { _ = conn.CloseNow() })
	return &tab{t: g.t, ctx: ctx, conn: conn}
}

func (g *guard) open(s session) *tab {
	g.t.Helper()
	page := g.dial(s)
	page.until("the first view", func() bool { return page.Me == s.User })
	return page
}

// duel opens a tab for each session, with the two in a running duel.
func (g *guard) duel(first, second session) (*tab, *tab) {
	g.t.Helper()
	a, b := g.open(first), g.open(second)
	a.send(command{Type: "challenge", User: second.User})
	b.untilPhase("received")
	b.send(command{Type: "accept"})
	a.untilPhase("playing")
	b.untilPhase("playing")
	return a, b
}

func (p *tab) send(cmd command) {
	p.t.Helper()
	must(p.t, wsjson.Write(p.ctx, p.conn, cmd))
}

func (p *tab) until(what string, done func() bool) {
	p.t.Helper()
	for !done() {
		var next view
		if err := wsjson.Read(p.ctx, p.conn, &next); err != nil {
			p.t.Fatalf("waiting for %s: %v; last view: %+v", what, err, p.view)
		}
		p.view = next
	}
}

func (p *tab) untilPhase(phase string) {
	p.t.Helper()
	p.until(phase, func() bool { return p.Duel != nil && p.Duel.Phase == phase })
}

func (p *tab) untilNotice(text string) {
	p.t.Helper()
	p.until(text, func() bool { return strings.Contains(p.Notice, text) })
}

func (p *tab) aim() command {
	p.t.Helper()
	p.until("a target", func() bool { return p.Duel != nil && p.Duel.Target != nil })
	return command{Type: "hit", Target: p.Duel.Target.ID}
}

func (p *tab) score(points int) {
	p.t.Helper()
	for range points {
		before := p.Score
		p.send(p.aim())
		p.until("a point", func() bool { return p.Score > before })
	}
}

// hangUp closes as the guard does, and so returns once the arena has applied
// everything sent before.
func (p *tab) hangUp() {
	p.t.Helper()
	must(p.t, p.conn.Close(4601, "replaced"))
}

func (p *tab) closedWith(want websocket.StatusCode) {
	p.t.Helper()
	for {
		if _, _, err := p.conn.Read(p.ctx); err != nil {
			equal(p.t, "close code", websocket.CloseStatus(err), want)
			return
		}
	}
}
