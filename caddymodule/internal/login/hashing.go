package login

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

const (
	maxHashQueue = 1024
	maxHashWait  = 30 * time.Second
)

var errHashingBusy = errors.New("too many passwords wait to be checked")

// hashing is shared by all realms, because the processors are.
var hashing hashPool

// hashPool gives password hashing half of the processors at most, so that a
// flood of logins leaves the rest to the players' sockets.
type hashPool struct {
	once    sync.Once
	turns   chan struct{}
	waiting atomic.Int32
}

func (p *hashPool) run(ctx context.Context, hash func()) error {
	// Not at package initialization: Caddy sets GOMAXPROCS from the container's quota later.
	p.once.Do(func() { p.turns = make(chan struct{}, max(runtime.GOMAXPROCS(0)/2, 1)) })
	defer p.waiting.Add(-1)
	if p.waiting.Add(1) > maxHashQueue {
		return errHashingBusy
	}
	select {
	case p.turns <- struct{}{}:
		defer func() { <-p.turns }()
		hash()
		return nil
	case <-time.After(maxHashWait):
		return errHashingBusy
	case <-ctx.Done():
		return ctx.Err()
	}
}
