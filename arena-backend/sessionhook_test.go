package main

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/coder/websocket"
)

func TestDestroySavesForfeitsAndUnlists(t *testing.T) {
	g := start(t)
	a, b := g.duel(alice, bob)
	a.score(1)
	a.send(a.aim()) // the last move, with the guard's close right behind it
	a.hangUp()
	g.destroy(alice)
	equal(t, "saved score", g.saved("alice").Score, 2)

	b.untilNotice("forfeit")
	equal(t, "bob's wins", b.Wins, 1)
	equal(t, "bob's duel", b.Duel, nil)
	equal(t, "others online", len(b.Players), 0)

	a = g.open(alice2)
	equal(t, "score and losses after the handover", [2]int{a.Score, a.Losses}, [2]int{2, 1})
}

func TestDestroyDuringAChallengeCostsNothing(t *testing.T) {
	g := start(t)
	a, b := g.open(alice), g.open(bob)
	b.send(command{Type: "challenge", User: "alice"})
	a.untilPhase("received")
	g.destroy(alice)
	b.untilNotice("alice left")
	equal(t, "bob's duel", b.Duel, nil)
	equal(t, "wins and losses", b.Wins+g.saved("alice").Losses, 0)
}

func TestADestroyedSessionCannotPlayOn(t *testing.T) {
	g := start(t)
	old, _ := g.duel(alice, bob)
	current := g.open(alice2)
	current.score(1)
	hit := current.aim()
	g.destroy(alice)
	old.send(hit)
	old.closedWith(websocket.StatusPolicyViolation)
	g.dial(alice).closedWith(websocket.StatusPolicyViolation)
	current.hangUp()

	g = g.restart()
	g.dial(alice).closedWith(websocket.StatusPolicyViolation)
	equal(t, "score", g.open(alice2).Score, 1)
}

func TestRepeatedAndUnknownEventsAreAccepted(t *testing.T) {
	g := start(t)
	g.destroy(alice)
	g.destroy(alice)
	g.dial(alice).closedWith(websocket.StatusPolicyViolation)

	a, _ := g.duel(alice2, bob)
	g.destroy(alice)
	g.destroy(session{"alice", "never joined", 30})
	a.score(1)

	equal(t, "unknown type", g.hook("/hooks/session", `{"type": "realm.renamed", "data": [7]}`).status, http.StatusNoContent)
}

func TestBadEventsChangeNothing(t *testing.T) {
	g := start(t)
	a, _ := g.duel(alice, bob)
	body := destroyedEvent(alice)
	for name, header := range map[string]http.Header{
		"unsigned":     nil,
		"other secret": sign("whsec_b3RoZXI=", time.Now(), body),
		"other body":   sign(testSecret, time.Now(), destroyedEvent(bob)),
		"too old":      sign(testSecret, time.Now().Add(-time.Hour), body),
	} {
		equal(t, name, g.do("POST /hooks/session", header, body).status, http.StatusBadRequest)
	}
	for name, body := range map[string]string{
		"not JSON":   "{",
		"no session": `{"type": "session.destroyed", "data": {"user": "alice"}}`,
		"too large":  body + strings.Repeat(" ", maxBodyBytes),
	} {
		equal(t, name, g.hook("/hooks/session", body).status, http.StatusBadRequest)
	}
	a.score(1)
}

func TestAFailedSaveIsRetriedAndLosesNothing(t *testing.T) {
	g := start(t)
	a, b := g.duel(alice, bob)
	a.score(3)
	must(t, os.Remove(g.saves.dir))
	for range 2 {
		equal(t, "status", g.hook("/hooks/session", destroyedEvent(alice)).status, http.StatusInternalServerError)
	}
	b.untilNotice("forfeit")
	equal(t, "others online", len(b.Players), 0)
	g.dial(alice).closedWith(websocket.StatusPolicyViolation)

	must(t, os.Mkdir(g.saves.dir, 0o700))
	g.destroy(alice)
	saved := g.saved("alice")
	equal(t, "score and losses", [2]int{saved.Score, saved.Losses}, [2]int{3, 1})
}

func TestANewSessionAdmittedBeforeTheOldOnesEvent(t *testing.T) {
	g := start(t)
	old, _ := g.duel(alice, bob)
	old.score(1)
	old.hangUp()

	current := g.open(alice2)
	equal(t, "unsaved score", current.Score, 1)
	current.score(1)
	g.destroy(alice)
	current.score(1)
	g.destroy(alice2)
	equal(t, "saved score", g.saved("alice").Score, 3)
}

func TestAnOlderSessionOutlivesANewerOne(t *testing.T) {
	g := start(t)
	older := g.open(alice)
	_, b := g.duel(alice2, bob)
	g.destroy(alice2)
	b.untilNotice("forfeit")
	equal(t, "others online", len(b.Players), 1)
	older.untilNotice("other session ended")
	older.hangUp()
	b.hangUp()

	a, _ := g.restart().duel(alice, bob)
	a.score(1)
}

func TestTheFenceStaysBounded(t *testing.T) {
	g := start(t)
	g.open(alice).hangUp()
	numbered := func(n int) session { return session{"alice", fmt.Sprint("s", n), int64(100 + n)} }
	const count = fenceSize + 5
	for n := range count {
		g.destroy(numbered(n))
	}
	equal(t, "listed sessions", len(g.saved("alice").Fence.Destroyed), fenceSize)
	for n := range count {
		g.dial(numbered(n)).closedWith(websocket.StatusPolicyViolation)
	}
	g.open(numbered(count))
	g.open(alice) // below the floor, but known to be live
}

func TestOfflinePlayersLeaveMemory(t *testing.T) {
	game, err := newArena(t.TempDir(), randomPause)
	must(t, err)
	sock := &socket{session: alice}
	p, err := game.join(sock)
	must(t, err)
	game.leave(p, sock)
	must(t, game.destroy(alice))
	must(t, game.destroy(bob))
	equal(t, "players in memory", len(game.players), 0)
}

func TestRacingHandoversLoseNoPoint(t *testing.T) {
	g := start(t)
	const rounds = 20
	var events sync.WaitGroup
	for n := range rounds {
		s := session{"alice", fmt.Sprint("s", n), int64(n)}
		// This join races the save of the session before.
		g.open(s).hangUp()
		events.Wait()
		a, _ := g.duel(s, session{fmt.Sprint("rival", n), "r", 1})
		a.score(1)
		for range 2 {
			events.Go(func() { g.hook("/hooks/session", destroyedEvent(s)) })
		}
	}
	events.Wait()
	saved := g.saved("alice")
	equal(t, "score and losses", [2]int{saved.Score, saved.Losses}, [2]int{rounds, rounds})
}
