package main

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"log/slog"
	"maps"
	"path/filepath"
	"slices"
	"sync"
	"time"
)

var (
	errDestroyed = errors.New("session is destroyed")
	errClosed    = errors.New("arena is shutting down")
)

// save is the part of a player that outlives their sessions.
type save struct {
	Score  int   `json:"score"`
	Wins   int   `json:"wins"`
	Losses int   `json:"losses"`
	Fence  fence `json:"fence"`
}

// player is a user in memory. All their sessions share it, so one that the
// guard lets in before the last is saved (on_timeout admit), or beside another
// (max_sessions above 1), never loads a stale save.
type player struct {
	save
	name string
	// sessions holds the ids of the sessions that have joined and are not yet
	// destroyed. The player is online while there is one, connected or not.
	sessions map[string]bool
	sockets  map[*socket]bool
	duel     *duel
	// duelSession is the session that last acted in duel. Its end is a forfeit.
	duelSession string
	notice      string
}

func (p *player) online() bool { return len(p.sessions) > 0 }

// arena holds each player from their first socket until their last session is
// destroyed and saved.
type arena struct {
	saves store[save]
	pause func() time.Duration

	// userLocks order the loads and saves of one user, so that mu is never held
	// across the disk and a slow save stalls no duel. Take one before mu.
	userLocks [256]sync.Mutex
	// joined counts the sockets between join and leave.
	joined sync.WaitGroup

	mu         sync.Mutex // guards the fields below, and every player and duel
	players    map[string]*player
	lastTarget int
	closed     bool
}

func newArena(dir string, pause func() time.Duration) (*arena, error) {
	saves, err := openStore[save](filepath.Join(dir, "players"))
	if err != nil {
		return nil, err
	}
	return &arena{saves: saves, pause: pause, players: map[string]*player{}}, nil
}

func (a *arena) lockUser(name string) (unlock func()) {
	lock := &a.userLocks[crc32.ChecksumIEEE([]byte(name))%uint32(len(a.userLocks))]
	lock.Lock()
	return lock.Unlock
}

// find returns the player in memory, or else one made from their save, which it
// does not add to the arena. The caller holds the user's lock.
func (a *arena) find(name string) (p *player, inMemory bool, err error) {
	a.mu.Lock()
	p = a.players[name]
	a.mu.Unlock()
	if p != nil {
		return p, true, nil
	}
	saved, err := a.saves.read(name)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, false, err
	}
	return &player{save: saved, name: name, sessions: map[string]bool{}, sockets: map[*socket]bool{}}, false, nil
}

// join brings the socket's player online. After a success, call leave.
func (a *arena) join(sock *socket) (*player, error) {
	s := sock.session
	defer a.lockUser(s.User)()
	p, _, err := a.find(s.User)
	if err != nil {
		return nil, err
	}

	a.mu.Lock()
	defer a.mu.Unlock()
	if a.closed {
		return nil, errClosed
	}
	if !p.sessions[s.ID] && p.Fence.blocks(s) {
		return nil, errDestroyed
	}
	a.players[p.name] = p
	p.sessions[s.ID] = true
	p.sockets[sock] = true
	a.joined.Add(1)
	a.refreshAll()
	return p, nil
}

// leave forgets a socket and nothing more. A reload or a bad connection is not
// the end of a session: only the guard decides that.
func (a *arena) leave(p *player, sock *socket) {
	a.mu.Lock()
	defer a.mu.Unlock()
	delete(p.sockets, sock)
	a.joined.Done()
	a.refreshAll()
}

// destroy takes a session out of the game and saves its player. It is safe to
// repeat, and after an error the player is still in memory for the next try.
// A session that never joined is fenced off too: its socket may be on the way.
func (a *arena) destroy(s session) error {
	defer a.lockUser(s.User)()
	p, inMemory, err := a.find(s.User)
	switch {
	case errors.Is(err, errUnusable):
		// Nobody can have played on this save, and no retry would mend it.
		slog.Error("nothing to save", "user", s.User, "error", err)
		return nil
	case err != nil:
		return err
	case !inMemory && p.Fence.blocks(s):
		return nil
	}

	a.mu.Lock()
	p.Fence = p.Fence.with(s)
	delete(p.sessions, s.ID)
	if p.duel != nil && (p.duelSession == s.ID || !p.online()) {
		a.forfeit(p)
	}
	// As a rule the guard has cut these already, but a node that has lost its
	// store may still be forwarding them.
	for sock := range p.sockets {
		if sock.session.ID == s.ID {
			sock.dismiss(errDestroyed)
		}
	}
	a.players[p.name] = p
	a.refreshAll()
	a.mu.Unlock()

	return a.persist(p)
}

// persist saves p, and only then lets go of a player who is offline. The caller
// holds the user's lock.
func (a *arena) persist(p *player) error {
	a.mu.Lock()
	snapshot, current := p.save, a.players[p.name] == p
	a.mu.Unlock()
	if !current {
		return nil
	}
	if err := a.saves.write(p.name, snapshot); err != nil {
		return fmt.Errorf("saving %q: %w", p.name, err)
	}

	a.mu.Lock()
	defer a.mu.Unlock()
	if !p.online() {
		delete(a.players, p.name)
	}
	return nil
}

// close stops play, saves everybody and waits for the sockets to close. The
// sessions live on in the guard, so a running duel is dropped, not forfeited.
func (a *arena) close() error {
	a.mu.Lock()
	a.closed = true
	players := slices.Collect(maps.Values(a.players))
	for _, p := range players {
		if p.duel != nil {
			p.duel.end()
		}
		for sock := range p.sockets {
			sock.dismiss(errClosed)
		}
	}
	a.mu.Unlock()

	var errs []error
	for _, p := range players {
		unlock := a.lockUser(p.name)
		errs = append(errs, a.persist(p))
		unlock()
	}
	a.joined.Wait()
	return errors.Join(errs...)
}
