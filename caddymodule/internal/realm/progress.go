package realm

import (
	"context"
	"slices"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

// maxNamed bounds the players that a Progress names.
const maxNamed = 20

// Progress is how far a drain has come.
type Progress struct {
	session.Closure
	session.Stats
	// Playing are some of the sessions that it has yet to end.
	Playing []session.Session
	// Drained says that there are none, that none can begin, and that the backend has accepted every event.
	Drained bool
}

// Progress looks twice before it calls a drain done. A store that loses writes between two
// reads can show neither a session nor its event, but one loss cannot deceive both looks.
func (r *Realm) Progress(ctx context.Context) (Progress, error) {
	first, err := r.look(ctx)
	if !first.Drained {
		return first, err
	}
	second, err := r.look(ctx)
	second.Drained = second.Drained && second.Version == first.Version
	return second, err
}

// look reads in an order in which nothing can slip through: a realm that is closed throughout
// gains no session, and one that has gone from the list has left its event before the count.
func (r *Realm) look(ctx context.Context) (p Progress, err error) {
	if p.Stats, err = r.store.Stats(ctx); err != nil {
		return p, err
	}
	before, err := r.store.Closures(ctx)
	if err != nil && !r.closureRead.Load() {
		return p, err
	}
	// This node's word stands in while replicas lag, or until a store that has lost the closure is mended.
	if p.Closure = r.Closure(); err == nil && newest(before).Version >= p.Version {
		p.Closure = newest(before)
	}
	if !p.Closed {
		return p, nil
	}
	if p.Playing, err = r.unspared(ctx, maxNamed); err != nil {
		return p, err
	}
	after, err := r.store.Closures(ctx)
	if err != nil {
		return p, err
	}
	p.Stats, err = r.store.Stats(ctx)
	p.Drained = err == nil && !p.LostWrites && !p.Recovering && len(p.Playing)+p.Pending+p.Parked == 0 &&
		!slices.ContainsFunc(slices.Concat(before[:], after[:]), func(c session.Closure) bool { return c.Version != p.Version })
	return p, err
}
