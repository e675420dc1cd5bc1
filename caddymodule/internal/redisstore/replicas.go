package redisstore

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
)

// With WaitReplicas, a script's reply is passed on only once the replicas have
// all that the script wrote or read. That holds for a repeat or a refusal as for
// a change: each may rest on an earlier write that a failover can still undo.
//
// The script leaves a witness key. A barrier then finds that key, which shows that
// it runs on the same master or on a successor with the same history, and WAITs.

// replicaTimeout is shorter than tryTimeout, so that WAIT answers before the read gives up.
const replicaTimeout = 700 * time.Millisecond

var barrierScript = newScript("barrier")

var errUndone = errors.New("redis wait: a failover may have undone the write")

// replication is what a node knows of one shard's replicas. Calls share
// barriers, so that absent replicas tie up one connection per shard.
type replication struct {
	mu sync.Mutex
	// next is the barrier that callers can still join. wanted tells the shard's goroutine of it.
	next   *barrier
	wanted chan struct{}
	// lag is set from a barrier that too few replicas passed until one that enough did, at caughtUp.
	lag      error
	caughtUp time.Time
}

type barrier struct {
	witnesses []any
	done      chan struct{}
	// missing are the witnesses that the master did not have.
	missing []string
	err     error
}

func (r *replication) state() (caughtUp time.Time, lag error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.caughtUp, r.lag
}

// run calls a script, and returns once its reply may be told to anybody. A reply
// that comes with an error is in force on the master, but the replicas may lack it.
// While they are known to lag, the script is not run at all.
func (s *Store) run(ctx context.Context, shard int, script *script, args ...any) (reply, error) {
	if s.waitReplicas == 0 || shard < 0 {
		return s.runOnMaster(ctx, shard, script, args...)
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout+replicaTimeout)
	defer cancel()
	if _, lag := s.shards[shard].replication.state(); lag != nil {
		if err := s.await(ctx, s.joinBarrier(shard, "")); err != nil {
			return reply{}, err
		}
	}
	r, err := s.runWitnessed(ctx, shard, script, args...)
	if err != nil {
		return r, err
	}
	return r, s.replicate(ctx, shard, r)
}

// replicate waits until enough replicas have all that a witnessed reply rests on.
func (s *Store) replicate(ctx context.Context, shard int, r reply) error {
	if s.waitReplicas == 0 {
		return nil
	}
	b := s.joinBarrier(shard, r.witness)
	if err := s.await(ctx, b); err != nil {
		return err
	}
	if slices.Contains(b.missing, r.witness) {
		return errUndone
	}
	return nil
}

// replicateUnlessLagging is for callers that others queue behind. It gives up at once if the replicas are known to lag.
func (s *Store) replicateUnlessLagging(ctx context.Context, shard int, r reply) error {
	if err := s.lag(shard); err != nil {
		return err
	}
	return s.replicate(ctx, shard, r)
}

// lag says why the shard's replicas are known to lag, if they are, and then has them asked again.
func (s *Store) lag(shard int) error {
	_, lag := s.shards[shard].replication.state()
	if lag != nil {
		s.joinBarrier(shard, "")
	}
	return lag
}

func (s *Store) await(ctx context.Context, b *barrier) error {
	select {
	case <-b.done:
		return b.err
	case <-s.open.Done():
		return redis.ErrClosed
	case <-ctx.Done():
		return fmt.Errorf("redis wait: %w", ctx.Err())
	}
}

// joinBarrier returns a barrier that has not begun yet.
func (s *Store) joinBarrier(shard int, witness string) *barrier {
	r := &s.shards[shard].replication
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.next == nil {
		r.next = &barrier{done: make(chan struct{})}
	}
	if witness != "" {
		r.next.witnesses = append(r.next.witnesses, witness)
	}
	select {
	case r.wanted <- struct{}{}:
	default:
	}
	return r.next
}

// take returns the next barrier, if there is one, which nobody can join any more.
func (r *replication) take() *barrier {
	r.mu.Lock()
	defer r.mu.Unlock()
	b := r.next
	r.next = nil
	return b
}

// noteLag reports whether a lag has just ended.
func (r *replication) noteLag(lag error) (caughtUp bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if caughtUp = r.lag != nil && lag == nil; caughtUp {
		r.caughtUp = time.Now()
	}
	r.lag = lag
	return caughtUp
}

// passBarriers is a shard's goroutine.
func (s *Store) passBarriers(shard int) {
	for r := &s.shards[shard].replication; ; {
		select {
		case <-s.open.Done():
			return
		case <-r.wanted:
		}
		b := r.take()
		if b == nil {
			continue
		}
		var replicas int
		if replicas, b.missing, b.err = s.passBarrier(shard, b.witnesses); b.err == nil {
			if replicas < s.waitReplicas {
				b.err = fmt.Errorf("redis wait: %d of %d replicas have the write", replicas, s.waitReplicas)
			}
			if r.noteLag(b.err) && shard != queueShard {
				s.observer.SweepSoon(shard)
			}
		}
		if b.err != nil {
			if queued := r.take(); queued != nil { // spared a second timeout
				queued.err = b.err
				close(queued.done)
			}
		}
		close(b.done)
	}
}

func (s *Store) passBarrier(shard int, witnesses []any) (replicas int, missing []string, err error) {
	ctx, cancel := context.WithTimeout(s.open, callTimeout)
	defer cancel()
	master := redis.Cmdable(s.client)
	if cluster, ok := s.client.(*redis.ClusterClient); ok {
		if master, err = cluster.MasterForKey(ctx, s.shards[shard].keys[0]); err != nil {
			return 0, nil, fmt.Errorf("redis wait: %w", err)
		}
	}
	var wait *redis.Cmd
	r, err := s.runWith(ctx, shard, "wait", false, witnesses, func(ctx context.Context, keys []string, args []any) (*redis.Cmd, time.Time) {
		pipe, sent := master.Pipeline(), time.Now()
		barrier := barrierScript.Eval(ctx, pipe, keys, args...)
		wait = pipe.Do(ctx, "WAIT", s.waitReplicas, millis(replicaTimeout))
		_, _ = pipe.Exec(ctx) // each command carries its own error
		return barrier, sent
	})
	if err != nil {
		return 0, nil, err
	}
	if replicas, err = wait.Int(); err != nil {
		return 0, nil, fmt.Errorf("redis wait: %w", err)
	}
	return replicas, r.values, nil
}
