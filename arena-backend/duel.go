package main

import (
	"fmt"
	"math/rand/v2"
	"time"
)

const (
	pointsToWin = 5
	targetKeys  = "ASDFJKL"
)

// command is a message from the page.
type command struct {
	Type   string `json:"type"`   // challenge, accept, decline or hit
	User   string `json:"user"`   // whom to challenge
	Target int    `json:"target"` // the id of the target that was hit
}

// duel begins as a challenge from the first player to the second. Once it is
// accepted, targets appear one at a time and wait until somebody hits them.
type duel struct {
	players  [2]*player
	points   map[*player]int
	accepted bool
	target   *target     // nil between rounds
	timer    *time.Timer // reveals the next target
}

// target is immutable. X and Y are percentages of the field, and pressing Key
// counts as a hit.
type target struct {
	ID  int    `json:"id"`
	X   int    `json:"x"`
	Y   int    `json:"y"`
	Key string `json:"key"`
}

func randomPause() time.Duration {
	return 700*time.Millisecond + rand.N(1300*time.Millisecond)
}

// play applies a command from one of p's sessions. It ignores one that does not
// fit, since a page is always a little behind the game.
func (a *arena) play(p *player, sessionID string, cmd command) {
	a.mu.Lock()
	defer a.mu.Unlock()
	// This check shares a lock with destroy, so no move lands after the save.
	if a.closed || !p.sessions[sessionID] {
		return
	}
	switch d := p.duel; {
	case cmd.Type == "challenge" && d == nil:
		a.challenge(p, cmd.User)
	case cmd.Type == "accept" && d != nil && !d.accepted && p == d.players[1]:
		d.accepted = true
		a.nextRound(d)
		a.refreshAll()
	case cmd.Type == "decline" && d != nil && !d.accepted:
		d.opponent(p).notice = p.name + " declined."
		if p == d.players[0] {
			d.opponent(p).notice = p.name + " withdrew the challenge."
		}
		d.end()
		a.refreshAll()
	case cmd.Type == "hit" && d != nil && d.target != nil && d.target.ID == cmd.Target:
		a.hit(p)
	default:
		return
	}
	p.duelSession = sessionID
}

// The rest of this file runs with arena.mu held.

func (a *arena) challenge(p *player, name string) {
	other := a.players[name]
	if other == nil || other == p || !other.online() || other.duel != nil {
		p.notice = "That player is not free."
		p.refresh()
		return
	}
	d := &duel{players: [2]*player{p, other}, points: map[*player]int{}}
	for _, each := range d.players {
		each.duel, each.duelSession, each.notice = d, "", ""
	}
	a.refreshAll()
}

func (a *arena) nextRound(d *duel) {
	d.target = nil
	d.timer = time.AfterFunc(a.pause(), func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.lastTarget++
		key := targetKeys[rand.N(len(targetKeys))]
		d.target = &target{ID: a.lastTarget, X: rand.N(101), Y: rand.N(101), Key: string(key)}
		d.players[0].refresh()
		d.players[1].refresh()
	})
}

func (a *arena) hit(p *player) {
	d, other := p.duel, p.duel.opponent(p)
	p.Score++
	d.points[p]++
	if d.points[p] < pointsToWin {
		p.notice, other.notice = "Your point.", p.name+" was faster."
		a.nextRound(d)
		p.refresh()
		other.refresh()
		return
	}
	result := fmt.Sprintf("%d–%d.", d.points[p], d.points[other])
	p.Wins++
	other.Losses++
	p.notice, other.notice = "You won "+result, p.name+" won "+result
	d.end()
	a.refreshAll()
}

// forfeit ends p's duel because their session has ended. A challenge that was
// not accepted yet costs nothing.
func (a *arena) forfeit(p *player) {
	d, other := p.duel, p.duel.opponent(p)
	other.notice = p.name + " left."
	if d.accepted {
		other.Wins++
		p.Losses++
		other.notice += " You win by forfeit."
		p.notice = "Your other session ended, and the duel with it."
	}
	d.end()
}

func (d *duel) opponent(p *player) *player {
	if p == d.players[0] {
		return d.players[1]
	}
	return d.players[0]
}

func (d *duel) end() {
	if d.timer != nil {
		d.timer.Stop()
	}
	d.players[0].duel, d.players[1].duel = nil, nil
}
