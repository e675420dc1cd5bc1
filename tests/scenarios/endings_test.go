package scenarios

import (
	"context"
	"strconv"
	"testing"
	"time"

	"github.com/coder/websocket"

	h "github.com/sessionguard/sessionguard/tests/harness"
)

func TestEachReasonClosesBothSides(t *testing.T) {
	for _, c := range []struct {
		reason string
		code   int
		option string
		end    func(*h.World, *h.Node, *h.Player)
	}{
		{"replaced", 4601, "", func(_ *h.World, n *h.Node, _ *h.Player) { n.Player().Replace("alice").Expect(200) }},
		{"logout", 4602, "", func(_ *h.World, _ *h.Node, p *h.Player) { p.Logout().Expect(204) }},
		{"kicked", 4603, "", func(_ *h.World, n *h.Node, _ *h.Player) { n.Kick(h.Fields{"user": "alice"}) }},
		{"idle", 4604, "idle_timeout 3s", nil},
		{"expired", 4605, "max_lifetime 3s", nil},
		{"revoked", 4607, "", func(w *h.World, _ *h.Node, _ *h.Player) { w.WriteFile("users.htpasswd", h.UserLines("bob")) }},
	} {
		t.Run(c.reason, func(t *testing.T) {
			h.EachStore(t, func(t *testing.T, w *h.World) {
				node := w.Guard(c.option)
				p := node.SignIn("alice")
				id, token := p.Me().ID, p.Token()
				socket, watch := p.Dial("/ws"), p.Dial("/_session/watch")
				if c.end != nil {
					c.end(w, node, p)
				}
				socket.ExpectClose(c.code, c.reason)
				watch.ExpectClose(c.code, c.reason)
				event := w.Backend.Event(id, c.reason)
				if got := w.Backend.Await(h.Closed, id, 1)[0].Detail; got != strconv.Itoa(c.code)+" "+c.reason {
					t.Errorf("the backend saw the close %q", got)
				}
				if age := event.Timestamp.Sub(event.Data.CreatedAt); c.end == nil && age < 3*time.Second {
					t.Errorf("timed out after %v", age)
				}

				stale := node.Player().With("Cookie", "session_guard="+token)
				stale.Get("/").ExpectEnded(c.reason)
				stale.Get("/_session/me").ExpectEnded(c.reason)
				stale.ExpectRefusal("/ws", 401)
				stale.Open("/lobby").ExpectRedirect("/_session/login?next=%2Flobby&reason=" + c.reason)
				stale.Open("/_session/login").Expect(200).ExpectText(`data-reason="` + c.reason + `"`)
			})
		})
	}
}

// repeat calls do every 100 ms for a while.
func repeat(duration time.Duration, do func()) {
	for end := time.Now().Add(duration); time.Now().Before(end); time.Sleep(100 * time.Millisecond) {
		do()
	}
}

func TestOnlyActivityHoldsOffTheIdleTimeout(t *testing.T) {
	h.EachStore(t, func(t *testing.T, w *h.World) {
		node := w.Guard("idle_timeout 3s")
		player, watcher := node.SignIn("alice"), node.SignIn("bob")
		id := watcher.Me().ID
		moves, pings, watch := player.Dial("/ws"), watcher.Dial("/ws"), watcher.Dial("/_session/watch")
		h.Eventually(t, "the passive session to idle out", func() bool {
			repeat(time.Second, func() {
				moves.Echo("a move")
				// These fail once the session has ended.
				_, _ = pings.Ping(t.Context()), watch.Send("hello")
				watcher.Get("/_session/me")
				watcher.Post("/_session/heartbeat", "")
			})
			return len(w.Backend.Moments(h.Accepted, id)) > 0
		})
		pings.ExpectClose(4604, "idle")
		repeat(2*time.Second, func() { moves.Echo("still playing") })
		moves.ExpectClose(4604, "idle")
	})
}

func TestHeartbeat(t *testing.T) {
	h.EachStore(t, func(t *testing.T, w *h.World) {
		node := w.Guard("heartbeat_timeout 3s", "max_sessions 4")
		quiet, polling, asleep, closed := node.SignIn("alice"), node.SignIn("alice"), node.SignIn("alice"), node.SignIn("alice")
		asleepID, closedID := asleep.Me().ID, closed.Me().ID
		answersPings := quiet.Dial("/ws")
		// Nobody reads this one, as on a laptop whose lid is shut.
		silent, _, err := websocket.Dial(t.Context(), node.URL+"/ws", &websocket.DialOptions{HTTPClient: asleep.Client})
		h.Check(t, err)
		defer silent.CloseNow() //nolint:errcheck // the guard has closed it
		h.Check(t, closed.Dial("/_session/watch").Close(websocket.StatusGoingAway, ""))

		h.Eventually(t, "both silent sessions to end", func() bool {
			repeat(time.Second, func() { polling.Post("/_session/heartbeat", "").Expect(204) })
			return len(w.Backend.Moments(h.Accepted, "")) == 2
		})
		repeat(time.Second, func() { polling.Post("/_session/heartbeat", "").Expect(204) })
		answersPings.Echo("alive")
		w.Backend.Event(closedID, "disconnected")
		w.Backend.Event(asleepID, "disconnected")
		if got := w.Backend.Await(h.Closed, asleepID, 1)[0].Detail; got != "4606 disconnected" {
			t.Errorf("the backend saw the close %q", got)
		}

		watch := polling.Dial("/_session/watch")
		h.Check(t, watch.Ping(context.Background()))
		asleep.Post("/_session/heartbeat", "").ExpectEnded("disconnected")
	})
}

func TestWithoutAWebhookNoEventIsKept(t *testing.T) {
	h.EachStore(t, func(t *testing.T, w *h.World) {
		node := w.Node("$SITE {\nsession_guard {\nlogin htpasswd $USERS\n$STORE\n}\n$PROXY\n}")
		socket := node.SignIn("alice").Dial("/ws")
		node.Player().Replace("alice").Expect(200)
		socket.ExpectClose(4601, "replaced")
		if pending := node.Metric(`caddy_session_guard_webhook_pending{realm="default"}`); pending != 0 {
			t.Errorf("%v events are pending", pending)
		}
	})
}
