package scenarios

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	h "github.com/sessionguard/sessionguard/tests/harness"
)

func TestTheNewestSocketWinsOnceTheBackendHasReadTheOld(t *testing.T) {
	h.EachStore(t, func(t *testing.T, w *h.World) {
		first, second := w.TwoNodes("max_sockets 1")
		p := first.SignIn("alice")
		id, watch, other := p.Me().ID, p.Dial("/_session/watch"), first.SignIn("bob").Dial("/ws")
		old := p.Dial("/ws?lag=400ms")
		h.Check(t, old.Send("last move"))
		h.Eventually(t, "the move to leave", func() bool { return len(w.Backend.Moments(h.Framed, id)) == 1 })
		p.At(second).Dial("/ws").Echo("new")
		old.ExpectClose(4620, "superseded")
		closed, opened := w.Backend.Await(h.Closed, id, 1)[0], w.Backend.Await(h.Requested, id, 2)[1]
		// The backend notes the close a moment after it has answered it, and its lag is far longer than that.
		if closed.Detail != "4620 superseded" || closed.At.Sub(opened.At).Milliseconds() > 200 {
			t.Errorf("the backend saw %+v and %+v", closed, opened)
		}
		other.Echo("another session's socket stays")
		p.Logout().Expect(204)
		watch.ExpectClose(4602, "logout")
		if !w.Backend.Event(id, "logout").Data.Drained {
			t.Error("not drained")
		}
	})
}

func TestSocketsThatFightAreSlowedDownButReloadsAreNot(t *testing.T) {
	h.EachStore(t, func(t *testing.T, w *h.World) {
		first, second := w.TwoNodes("max_sockets 1")
		p := first.SignIn("alice")
		tabs := []*h.Player{p, p.At(second)}
		for i := range 8 {
			h.Check(t, tabs[i%2].Dial("/ws").Close(1001, ""))
			h.Eventually(t, "the socket to go", func() bool {
				return first.Metric(`caddy_session_guard_sockets{realm="default"}`)+second.Metric(`caddy_session_guard_sockets{realm="default"}`) == 0
			})
		}
		var winner *h.Socket
		for changes := 0; ; changes++ {
			socket, status := tabs[changes%2].TryDial("/ws")
			if socket != nil && changes < 50 {
				winner = socket
				continue
			}
			if status != 429 || changes < 6 {
				t.Fatalf("socket %d got %d", changes, status)
			}
			break
		}
		winner.Echo("a refused newcomer supersedes nobody")
	})
}

func TestARushOfSocketsLeavesNoMoreThanTheLimit(t *testing.T) {
	h.EachStore(t, func(t *testing.T, w *h.World) {
		first, second := w.TwoNodes("max_sockets 2")
		p := first.SignIn("alice")
		sockets := make([]*h.Socket, 30)
		var rush sync.WaitGroup
		for i := range sockets {
			rush.Go(func() { sockets[i], _ = p.At([]*h.Node{first, second}[i%2]).TryDial("/ws") })
		}
		rush.Wait()
		h.Eventually(t, "two sockets to remain", func() bool {
			sockets = slices.DeleteFunc(sockets, func(s *h.Socket) bool { return s == nil || s.Send("") != nil })
			return len(sockets) == 2
		})
	})
}

func TestOnlySocketsOnTheLimitsPathsCount(t *testing.T) {
	w := h.New(t)
	node := w.Node(strings.Replace(h.Site("max_sockets 1 /play /duel/*"), "$PROXY", "rewrite * /ws\n$PROXY", 1))
	p := node.SignIn("alice")
	chat, old := p.Dial("/chat"), p.Dial("/play")
	p.Dial("/chat")
	old.Echo("still there")
	for _, path := range []string{"/duel/1", "/PLAY", "/play;x"} {
		next := p.Dial(path)
		old.ExpectClose(4620, "superseded")
		old = next
	}
	chat.Echo("still there")
}

func TestAHalfDeadSocketOrNodeDoesNotBarTheNext(t *testing.T) {
	w := h.New(t).UseRedis()
	first, second := w.TwoNodes("max_sockets 1")
	p := first.SignIn("alice")
	first.RawSocket(p, "/ws", clientHello[:8])
	p.At(second).Dial("/ws").Echo("after a client that stopped in mid-frame")
	second.Kill()
	old := p.Dial("/ws")
	old.Echo("after a node that died")
	w.Redis.Freeze()
	late := p.Dial("/ws")
	late.Echo("without Redis, the node counts by itself")
	old.ExpectClose(4620, "superseded")
	w.Redis.Thaw()
	second.Start()
	p.At(second).Dial("/ws").Echo("the newest, also if the other is counted later")
	late.ExpectClose(4620, "superseded")
}

func TestASocketThatClosedDuringAnOutageCostsNoOtherItsPlace(t *testing.T) {
	w := h.New(t).UseRedis()
	link := h.NewLink(t, h.Address(w.Redis.Port))
	node := w.Guard("max_sockets 2", "store redis redis://"+link.Address)
	p := node.SignIn("alice")
	id, steady, dropped := p.Me().ID, p.Dial("/ws"), p.Dial("/ws")
	record := func() string {
		return fmt.Sprint(w.Redis.Do("GET", w.Redis.Client.Keys(t.Context(), "*:session:"+id).Val()[0]))
	}
	names := regexp.MustCompile(`[A-Z2-7]{26}`)
	before := names.FindAllString(record(), -1)

	link.Stall()
	h.Check(t, dropped.Close(1001, ""))
	w.Backend.Await(h.Closed, id, 1)
	again := p.Dial("/ws")
	node.AwaitLog("counted a socket on this node only")
	link.Heal()
	h.Eventually(t, "Redis to count the new socket", func() bool {
		return slices.ContainsFunc(names.FindAllString(record(), -1), func(name string) bool { return !slices.Contains(before, name) })
	})
	h.Equal(t, "superseded sockets", w.Redis.Client.Keys(t.Context(), "*:superseded").Val(), []string{})
	steady.Echo("still there")
	again.Echo("and so is the new one")
}

func TestATabThatReconnectsGivesWayToANewerOne(t *testing.T) {
	h.EachStore(t, func(_ *testing.T, w *h.World) {
		first, second := w.TwoNodes()
		p := first.SignIn("alice")
		const watch = "/_session/watch?tab=1&opened="
		older := p.Dial(watch + "1000")
		newer := p.At(second).Dial(watch + "2000")
		older.ExpectClose(4620, "superseded")
		p.Dial(watch+"1000&again=1").ExpectClose(4620, "superseded")
		overItsOwn := p.Dial(watch + "2000&again=1")
		newer.ExpectClose(4620, "superseded")
		withASlowClock := p.At(second).Dial(watch + "500")
		overItsOwn.ExpectClose(4620, "superseded")
		p.Logout().Expect(204)
		withASlowClock.ExpectClose(4602, "logout")
	})
}

// nested is a site whose /play has a guard of its own inside the site's.
func nested(outer, inner string) string {
	return strings.Replace(h.Site(outer), "$PROXY", `handle /play {
		route {
			session_guard {
				login htpasswd $USERS
				`+inner+`
			}
			rewrite * /ws
			$PROXY
		}
	}
	handle {
		rewrite * /ws
		$PROXY
	}`, 1)
}

func TestTheSocketLimitOfAnInnerGuardHolds(t *testing.T) {
	for _, limits := range [][2]string{
		{"", "max_sockets 1"},
		{"max_sockets 3", "max_sockets 1"},
		{"max_sockets 3", "max_sockets 1 /play"},
		{"max_sockets 1 /play", "max_sockets 1 /play"},
		{"max_sockets 1 /play", "max_sockets 5 /play"},
	} {
		t.Run(limits[1]+" inside "+limits[0], func(t *testing.T) {
			h.EachStore(t, func(_ *testing.T, w *h.World) {
				p := w.Node(nested(limits[0], limits[1])).SignIn("alice")
				chat, old := p.Dial("/chat"), p.Dial("/play")
				for range 3 {
					next := p.Dial("/play")
					old.ExpectClose(4620, "superseded")
					old = next
				}
				old.Echo("the newest")
				chat.Echo("still there")
			})
		})
	}
}

func TestASocketUnderAnInnerLimitCountsAgainstTheOuterToo(t *testing.T) {
	p := h.New(t).Node(nested("max_sockets 2", "max_sockets 1")).SignIn("alice")
	play, chat := p.Dial("/play"), p.Dial("/chat")
	p.Dial("/chat")
	play.ExpectClose(4620, "superseded")
	chat.Echo("still there")
}
