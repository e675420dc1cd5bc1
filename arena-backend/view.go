package main

import (
	"cmp"
	"slices"
)

// view is the only message to the page: everything that it shows. A page that
// reconnects or falls behind therefore needs nothing but the latest one.
type view struct {
	Me      string      `json:"me"`
	Score   int         `json:"score"`
	Wins    int         `json:"wins"`
	Losses  int         `json:"losses"`
	Notice  string      `json:"notice"`
	Players []lobbyView `json:"players"` // everybody else who is online
	Duel    *duelView   `json:"duel"`
}

type lobbyView struct {
	User  string `json:"user"`
	Score int    `json:"score"`
	Busy  bool   `json:"busy"`
	Away  bool   `json:"away"` // online, but with no socket at the moment
}

type duelView struct {
	Phase    string  `json:"phase"` // sent, received or playing
	Opponent string  `json:"opponent"`
	Mine     int     `json:"mine"`
	Theirs   int     `json:"theirs"`
	Target   *target `json:"target"`
}

func (a *arena) view(p *player) view {
	a.mu.Lock()
	defer a.mu.Unlock()
	v := view{Me: p.name, Score: p.Score, Wins: p.Wins, Losses: p.Losses, Notice: p.notice, Players: []lobbyView{}}
	for _, other := range a.players {
		if other != p && other.online() {
			v.Players = append(v.Players, lobbyView{other.name, other.Score, other.duel != nil, len(other.sockets) == 0})
		}
	}
	slices.SortFunc(v.Players, func(a, b lobbyView) int { return cmp.Compare(a.User, b.User) })

	if d := p.duel; d != nil {
		phase := "received"
		if d.accepted {
			phase = "playing"
		} else if p == d.players[0] {
			phase = "sent"
		}
		other := d.opponent(p)
		v.Duel = &duelView{phase, other.name, d.points[p], d.points[other], d.target}
	}
	return v
}

// refresh has a new view sent to each of p's sockets. It never blocks, and the
// caller holds arena.mu.
func (p *player) refresh() {
	for sock := range p.sockets {
		select {
		case sock.stale <- struct{}{}:
		default:
		}
	}
}

func (a *arena) refreshAll() {
	for _, p := range a.players {
		p.refresh()
	}
}
