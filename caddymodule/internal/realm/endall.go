package realm

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

const (
	// wave is how many sessions EndAll has a store of this node's own end at once, so that they share a commit.
	// With 2,500, a busy core has read some of the peers' answers only after the cut's bound.
	wave = 2 * session.SweepBatch
	// cutsFirstFor is the longest that EndAll keeps events waiting. Posting one costs nearly as much CPU as a cut.
	cutsFirstFor = 2 * time.Second
)

// EndAll ends every session that is live throughout the call, but one.
func (r *Realm) EndAll(ctx context.Context, end session.End, except string) (int, error) {
	defer r.dispatcher.Hold(cutsFirstFor)()
	room := semaphore.NewWeighted(wave)
	if r.sockets != nil {
		room = semaphore.NewWeighted(session.SweepBatch) // Redis runs one script at a time, and all nodes wait for it
	}
	var count atomic.Int64
	// A caller who hangs up must not leave it half done.
	shards, ctx := errgroup.WithContext(context.WithoutCancel(ctx))
	for shard := range session.Shards {
		shards.Go(func() error {
			for cursor := ""; ; {
				ids, next, err := r.store.Walk(ctx, shard, cursor)
				if len(ids) == 0 || err != nil {
					return err
				}
				size := int64(min(len(ids), session.SweepBatch))
				if err := room.Acquire(ctx, size); err != nil {
					return err
				}
				ended, err := r.EndWith(ctx, end, slices.DeleteFunc(ids, func(id string) bool { return id == except })...)
				room.Release(size)
				if count.Add(int64(ended)); err != nil {
					return err
				}
				cursor = next
			}
		})
	}
	err := shards.Wait()
	return int(count.Load()), err
}
