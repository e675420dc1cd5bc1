package realm

import (
	"cmp"
	"context"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

const (
	// drainWindow is how many events a drain lets wait for the backend. A player plays on
	// until there is room for theirs, so the drain goes as fast as the backend saves.
	drainWindow = 64
	// orderTime is longer than a store takes to write an order or give up.
	orderTime = 3 * time.Second
)

// knownClosure is a closure as it was at a moment.
type knownClosure struct {
	session.Closure
	at moment
}

// asOf returns the closure as it is at a later moment.
func (k *knownClosure) asOf(now moment) session.Closure {
	closure := k.Closure
	if closure.Closed {
		closure.In -= now - k.at
	}
	return closure
}

// Closure returns the newest that this node has seen.
func (r *Realm) Closure() session.Closure { return r.closure.Load().asOf(r.now()) }

// learnClosure ignores one that is not newer.
func (r *Realm) learnClosure(closure session.Closure) {
	for known := r.closure.Load(); closure.Version > known.Version; known = r.closure.Load() {
		if r.closure.CompareAndSwap(known, &knownClosure{closure, r.now()}) {
			r.checkListeners()
			nudge(r.drainSoon)
		}
	}
}

func (r *Realm) checkListeners() {
	for i := range r.shards {
		r.shards[i].listeners.checkAll()
	}
}

// undoubted reports a drain that can still succeed. Only the latest writes get lost, so a shard that has the copy
// which the order wrote still has each session or its event. Nothing else may write such a copy.
func undoubted(closure session.Closure) bool { return closure.Closed && !closure.LostWrites }

// doubtDrain gives up on a drain that a shard's copy lacks, if this node knew of the drain by the given
// moment. A new version takes the doubt to all shards and nodes.
func (r *Realm) doubtDrain(stored session.Closure, knownBy moment) {
	if known := r.closure.Load(); undoubted(known.Closure) && stored.Version < known.Version && known.at <= knownBy {
		doubted := known.asOf(r.now())
		doubted.Version, doubted.LostWrites = doubted.Version+1, true
		r.learnClosure(doubted)
	}
}

// heed takes the shard's copy of the closure, and mends one that has missed an order or lost it.
func (s *shard) heed(ctx context.Context, stored session.Closure, readAfter moment) error {
	s.realm.learnClosure(stored)
	s.realm.closureRead.Store(true)
	s.realm.doubtDrain(stored, readAfter-orderTime)
	if newest := s.realm.Closure(); newest.Version > stored.Version && !undoubted(newest) {
		return s.realm.store.SetClosure(ctx, s.index, newest)
	}
	return nil
}

// Drain closes the realm, and has its sessions end after a while. It replaces an earlier drain.
func (r *Realm) Drain(ctx context.Context, by string, in time.Duration, message string) error {
	return r.order(ctx, session.Closure{Closed: true, In: in, Message: message, By: by}, Record{Kind: KindDrain, Reason: "in " + in.String(), By: by})
}

// Reopen opens the realm, and calls off what is left of a drain.
func (r *Realm) Reopen(ctx context.Context, by string) error {
	return r.order(ctx, session.Closure{By: by}, Record{Kind: KindOpen, By: by})
}

// order may take effect in spite of an error: once a shard has it, the nodes pass it on to the others.
func (r *Realm) order(ctx context.Context, closure session.Closure, record Record) error {
	ctx = context.WithoutCancel(ctx)
	copies, err := r.store.Closures(ctx)
	if err != nil {
		return err
	}
	// The clock keeps versions rising after a wipe, the count if the clock is behind. It leaves one for doubtDrain.
	closure.Version = max(time.Now().UnixMicro(), r.Closure().Version+2, newest(copies).Version+2)
	r.Audit(record)
	var writes errgroup.Group
	for shard := range session.Shards {
		writes.Go(func() error { return r.store.SetClosure(ctx, shard, closure) })
	}
	if err = writes.Wait(); err == nil {
		r.learnClosure(closure)
	}
	return err
}

func newest(copies [session.Shards]session.Closure) session.Closure {
	return slices.MaxFunc(copies[:], func(a, b session.Closure) int { return cmp.Compare(a.Version, b.Version) })
}

// drain ends sessions while the closure is due. Every node does, and all begin with the same ones.
func (r *Realm) drain(ctx context.Context) {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		if closure := r.Closure(); closure.Due() {
			// After an error, which the shards' keepers log, the next tick tries again.
			if ended, _ := r.endSome(ctx, closure); ended > 0 {
				nudge(r.drainSoon)
			}
		}
		select {
		case <-ticker.C:
		case <-r.drainSoon:
		case <-ctx.Done():
			return
		}
	}
}

func (r *Realm) endSome(ctx context.Context, closure session.Closure) (int, error) {
	stats, err := r.store.Stats(ctx)
	room := session.SweepBatch
	if r.keepsEvents() {
		room = drainWindow - stats.Pending
	}
	if err != nil || room <= 0 || stats.Sessions == 0 {
		return 0, err
	}
	playing, err := r.unspared(ctx, room)
	if err != nil {
		return 0, err
	}
	return r.EndWith(ctx, session.End{Reason: session.Maintenance, By: closure.By, Message: closure.Message, IfDue: true}, idsOf(playing)...)
}

// unspared returns the first sessions that a drain has to end.
func (r *Realm) unspared(ctx context.Context, limit int) (found []session.Session, err error) {
	for after, size := "", limit; len(found) < limit; size = min(2*size, session.SweepBatch) {
		page, err := r.store.List(ctx, "", after, size)
		if err != nil {
			return nil, err
		}
		for _, s := range page {
			if after = s.SortKey(); len(found) < limit && !r.spares(s.User, s.Bypass) {
				found = append(found, s)
			}
		}
		if len(page) < size {
			break
		}
	}
	return found, nil
}
