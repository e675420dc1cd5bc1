package realm

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

// ErrOutdated refuses a late socket whose place newer ones have taken.
var ErrOutdated = errors.New("a newer socket of the session has the place")

// ChurnError refuses a socket whose session's sockets have been taking each other's place.
type ChurnError struct{ RetryAfter time.Duration }

func (ChurnError) Error() string { return "the session's sockets supersede each other too often" }

// Berth is a socket's place among the limited number that a session may have. The methods accept nil.
type Berth struct {
	live   *Live
	socket session.Socket
	limit  int
	// outer is the same socket's place under an earlier limit.
	outer *Berth
	// gone is closed once the backend is done with the socket, and with those that made room for it.
	gone  chan struct{}
	leave sync.Once
	// The shard's berths lock guards the rest.
	stream     Stream
	superseded bool
}

// berths are a shard's, on this node.
type berths struct {
	mu     sync.Mutex
	byName map[string]*Berth
	groups map[groupKey]*group
	// uncounted are those of which a shared store has yet to hear.
	uncounted map[*Berth]bool
	// departed are the sockets that it has yet to forget.
	departed []session.Socket
	// polls lets all newcomers share each question about the superseded.
	polls singleflight.Group
}

type groupKey struct{ sessionID, name string }

// group is the sockets that count against one limit, oldest first, and when they last superseded each other.
type group struct {
	berths  []*Berth
	changes []moment
}

func (b *Berth) key() groupKey { return groupKey{b.socket.SessionID, b.socket.Group} }

// TakeBerth makes room for a socket in one of the session's groups, on any node. It returns once the backend
// has answered the close of those that had to go, or session.CutBound has passed. Leave must follow.
// It fills in the socket's SessionID and Name. A socket that has a berth in another group gives it as outer,
// and the new one then stands for both.
func (l *Live) TakeBerth(ctx context.Context, socket session.Socket, limit int, outer *Berth) (*Berth, error) {
	// Whoever supersedes this socket in turn relies on the wait, also if this client has left.
	ctx = context.WithoutCancel(ctx)
	s, all := l.shard, &l.shard.berths
	socket.SessionID, socket.Name = l.ID(), rand.Text()
	b := &Berth{live: l, socket: socket, limit: limit, gone: make(chan struct{})}
	all.mu.Lock()
	all.byName[b.socket.Name] = b
	all.mu.Unlock()

	older, refusedFor, counted := s.countSocket(ctx, b.socket, limit)
	if refusedFor == 0 {
		all.supersede(older) // first, or one of them that is entering too could take this one for the older
		older, refusedFor = all.enter(b, older, counted, s.realm.now())
	}
	if slices.Contains(older, socket.Name) {
		b.Leave()
		return nil, ErrOutdated
	}
	if len(older) > 0 {
		s.awaitGone(ctx, older)
	}
	all.mu.Lock()
	if b.superseded {
		refusedFor = time.Second
	}
	all.mu.Unlock()
	if refusedFor > 0 {
		b.Leave()
		return nil, ChurnError{refusedFor}
	}
	b.outer = outer // only now, as a refusal must leave it to its holder
	return b, nil
}

// Limit returns that under which the socket has a place in a group, or 0.
func (b *Berth) Limit(group string) int {
	for ; b != nil; b = b.outer {
		if b.socket.Group == group {
			return b.limit
		}
	}
	return 0
}

// enter adds to older those of this node's sockets that are over the limit without them. Among the sockets
// that a shared store has counted, only its order holds: they may come here in any other.
func (all *berths) enter(b *Berth, older []string, counted bool, now moment) (_ []string, refusedFor time.Duration) {
	all.mu.Lock()
	defer all.mu.Unlock()
	if b.superseded {
		return older, 0
	}
	g := all.groups[b.key()]
	if g == nil {
		g = &group{}
		all.groups[b.key()] = g
	}
	g.berths = slices.DeleteFunc(g.berths, func(old *Berth) bool { return old.superseded || slices.Contains(older, old.socket.Name) })
	if b.socket.Late && len(g.berths) >= b.limit && g.berths[len(g.berths)-b.limit].socket.Opened > b.socket.Opened {
		return append(older, b.socket.Name), 0
	}
	excess := slices.DeleteFunc(slices.Clone(g.berths), func(old *Berth) bool { return counted && !all.uncounted[old] })
	if excess = excess[:min(len(excess), max(len(g.berths)+1-b.limit, 0))]; len(excess) > 0 {
		g.changes = slices.DeleteFunc(g.changes, func(at moment) bool { return now-at >= session.SupersessionWindow })
		if !counted && len(g.changes) >= session.MaxSupersessions {
			return nil, g.changes[0] + session.SupersessionWindow - now
		}
		for _, old := range excess {
			older = append(older, old.socket.Name)
		}
		g.berths = slices.DeleteFunc(g.berths, func(old *Berth) bool { return slices.Contains(excess, old) })
		g.changes = append(g.changes, now)
	}
	if g.berths = append(g.berths, b); !counted && b.live.shard.realm.sockets != nil {
		all.uncounted[b] = true
	}
	return older, 0
}

// supersede cuts those of the sockets that are on this node, and returns them and the names of the others.
func (all *berths) supersede(names []string) (here []*Berth, elsewhere []string) {
	for _, name := range names {
		all.mu.Lock()
		b := all.byName[name]
		var stream Stream
		if b != nil && !b.superseded {
			b.superseded, stream = true, b.stream
		}
		all.mu.Unlock()
		if stream != nil {
			b.cut(stream)
		}
		if b == nil {
			elsewhere = append(elsewhere, name)
		} else {
			here = append(here, b)
		}
	}
	return here, elsewhere
}

func (b *Berth) cut(stream Stream) { stream.Cut(session.Superseded, func(bool) { go b.Leave() }) }

func (s *shard) awaitGone(ctx context.Context, names []string) {
	ctx, cancel := context.WithTimeout(ctx, session.CutBound)
	defer cancel()
	here, elsewhere := s.berths.supersede(names)
	for _, b := range here {
		select {
		case <-b.gone:
		case <-ctx.Done():
		}
	}
	for len(elsewhere) > 0 && s.realm.sockets != nil {
		select {
		case poll := <-s.berths.polls.DoChan("", s.pollSuperseded):
			if open := poll.Val.(map[string]bool); poll.Err == nil {
				elsewhere = slices.DeleteFunc(elsewhere, func(name string) bool { return !open[name] })
			}
		case <-ctx.Done():
			return
		}
	}
}

// Bind names the stream that is to be cut if the socket is superseded, or has been.
func (b *Berth) Bind(stream Stream) {
	if b == nil {
		return
	}
	all := &b.live.shard.berths
	all.mu.Lock()
	b.stream = stream
	superseded := b.superseded
	all.mu.Unlock()
	if superseded {
		b.cut(stream)
	}
	b.outer.Bind(stream)
}

// Leave gives the place up.
func (b *Berth) Leave() {
	if b != nil {
		b.outer.Leave() // first, so that whoever waits for this place finds that one free too
		b.leave.Do(b.vacate)
	}
}

func (b *Berth) vacate() {
	all := &b.live.shard.berths
	all.mu.Lock()
	delete(all.byName, b.socket.Name)
	delete(all.uncounted, b)
	if g := all.groups[b.key()]; g != nil {
		if g.berths = slices.DeleteFunc(g.berths, func(other *Berth) bool { return other == b }); len(g.berths) == 0 {
			delete(all.groups, b.key())
		}
	}
	all.mu.Unlock()
	close(b.gone)
	if _, ended := b.live.state(); !ended && b.live.shard.realm.sockets != nil {
		_ = b.live.shard.uncount(context.Background(), b.socket) // a sweep tries again
	}
}
