package main

import (
	"strings"
	"testing"

	"github.com/coder/websocket"
)

func TestFirstToFiveWins(t *testing.T) {
	g := start(t)
	a, b := g.duel(alice, bob)
	b.score(2)
	a.until("bob's points", func() bool { return a.Duel.Theirs == 2 })
	a.score(5)
	b.untilNotice("alice won 5–2")
	equal(t, "alice's score, wins, losses", [3]int{a.Score, a.Wins, a.Losses}, [3]int{5, 1, 0})
	equal(t, "bob's score, wins, losses", [3]int{b.Score, b.Wins, b.Losses}, [3]int{2, 0, 1})
	equal(t, "duel", a.Duel, nil)
	equal(t, "bob's lobby", b.Players[0], lobbyView{User: "alice", Score: 5})
}

func TestATargetGivesOnePoint(t *testing.T) {
	g := start(t)
	a, b := g.duel(alice, bob)
	hit := a.aim()
	for _, page := range []*tab{a, b, a, b} {
		page.send(hit)
	}
	a.hangUp()
	b.hangUp()
	equal(t, "points", g.open(alice).Score+g.open(bob).Score, 1)
}

func TestChallenges(t *testing.T) {
	g := start(t)
	a, b := g.open(alice), g.open(bob)
	a.send(command{Type: "challenge", User: "bob"})
	b.untilPhase("received")

	for i, name := range []string{"bob", "alice", "nobody", "self"} {
		third := g.open(session{name + "'s rival", "id", int64(i)})
		third.send(command{Type: "challenge", User: strings.Replace(name, "self", third.Me, 1)})
		third.untilNotice("not free")
	}

	a.send(command{Type: "accept"}) // not hers to accept
	a.send(command{Type: "decline"})
	b.untilNotice("alice withdrew")

	a.send(command{Type: "challenge", User: "bob"})
	b.untilPhase("received")
	b.send(command{Type: "decline"})
	a.untilNotice("bob declined")
	equal(t, "duel", a.Duel, nil)
}

func TestADroppedSocketKeepsThePlayerAndTheDuel(t *testing.T) {
	g := start(t)
	a, b := g.duel(alice, bob)
	a.score(1)
	must(t, a.conn.CloseNow())
	b.until("alice to be away", func() bool { return b.Players[0].Away })
	equal(t, "phase", b.Duel.Phase, "playing")

	a = g.open(alice)
	a.score(1)
	equal(t, "points", a.Duel.Mine, 2)
}

func TestTabsShareThePlayer(t *testing.T) {
	g := start(t)
	first, _ := g.duel(alice, bob)
	second := g.open(alice)
	second.score(1)
	first.until("the other tab's point", func() bool { return first.Score == 1 })
	equal(t, "others online", len(g.open(carol).Players), 2)
}

func TestBadMessages(t *testing.T) {
	g := start(t)
	a := g.open(alice)
	for _, ignored := range []string{"", "dance", "accept", "decline", "hit"} {
		a.send(command{Type: ignored})
	}
	a.send(command{Type: "challenge", User: strings.Repeat("x", maxCommandBytes)})
	a.closedWith(websocket.StatusMessageTooBig)

	a = g.open(alice)
	must(t, a.conn.Write(a.ctx, websocket.MessageText, []byte("{")))
	a.closedWith(websocket.StatusInvalidFramePayloadData)
}

func TestASocketThatIsNeverReadDelaysNobody(t *testing.T) {
	game, err := newArena(t.TempDir(), randomPause)
	must(t, err)
	stuck := &socket{session: alice, stale: make(chan struct{}, 1)}
	p, err := game.join(stuck)
	must(t, err)
	for range 1000 {
		game.play(p, alice.ID, command{Type: "challenge", User: "nobody"})
	}
	equal(t, "views waiting", len(stuck.stale), 1)
}
