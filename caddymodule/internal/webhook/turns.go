package webhook

import (
	"sync"
	"time"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

// turnsPerUser keeps one user's hanging events from filling a lane.
const turnsPerUser = 4

// delivery is a leased event.
type delivery struct {
	endpoint *Endpoint
	event    *session.Event
	lease    session.Lease
	leasedAt time.Time
}

// turns bounds each user's deliveries in flight. One that waits too long for its
// turn is forgotten: its lease lapses, and it is due again.
type turns struct {
	mu     sync.Mutex
	byUser map[string]*userTurns
}

type userTurns struct {
	taken   int
	waiting []*delivery
}

func (u *userTurns) forgetStale() {
	for len(u.waiting) > 0 && time.Since(u.waiting[0].leasedAt) > leaseTime-2*extendEvery {
		u.waiting = u.waiting[1:]
	}
}

// enter takes a turn, or queues the delivery and returns false.
func (t *turns) enter(d *delivery) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byUser == nil {
		t.byUser = map[string]*userTurns{}
	}
	u := t.byUser[d.event.User]
	if u == nil {
		u = &userTurns{}
		t.byUser[d.event.User] = u
	}
	if u.taken < turnsPerUser {
		u.taken++
		return true
	}
	u.forgetStale()
	u.waiting = append(u.waiting, d)
	return false
}

// pass hands a turn to the user's next delivery, or gives it up and returns nil.
func (t *turns) pass(user string) (next *delivery) {
	t.mu.Lock()
	defer t.mu.Unlock()
	u := t.byUser[user]
	if u.forgetStale(); len(u.waiting) > 0 {
		next, u.waiting = u.waiting[0], u.waiting[1:]
	} else if u.taken--; u.taken == 0 {
		delete(t.byUser, user)
	}
	return next
}
