package redisstore

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

// convoyWait is how long a call waits for those of the other shards.
const convoyWait = time.Millisecond

// convoys make one round trip of the calls that all shards make at the same moment,
// such as their sweeps. System calls are most of what those cost, on both sides.
type convoys struct {
	client  redis.UniversalClient
	wait    time.Duration
	mu      sync.Mutex
	forming *convoy
}

type convoy struct {
	pipe redis.Pipeliner
	// full is closed when each shard could have joined, and back when the commands have their results.
	full, back chan struct{}
	sent       time.Time
}

func (c *convoys) sender(script *script) sender {
	return func(ctx context.Context, keys []string, args []any) (*redis.Cmd, time.Time) {
		cmd, joined, leads := c.join(ctx, script, keys, args)
		if leads {
			c.lead(ctx, joined)
		}
		select {
		case <-joined.back:
		case <-ctx.Done():
			cmd = redis.NewCmd(ctx)
			cmd.SetErr(ctx.Err())
			return cmd, time.Time{}
		}
		// Sent by itself, a command loads its script, is repeated after the errors that pass, and needs no leader who stays.
		if _, refused := errors.AsType[redis.Error](cmd.Err()); refused || !leads && errors.Is(cmd.Err(), context.Canceled) {
			return alone(c.client, script)(ctx, keys, args)
		}
		return cmd, joined.sent
	}
}

func (c *convoys) join(ctx context.Context, script *script, keys []string, args []any) (cmd *redis.Cmd, joined *convoy, leads bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if leads = c.forming == nil; leads {
		c.forming = &convoy{pipe: c.client.Pipeline(), full: make(chan struct{}), back: make(chan struct{})}
	}
	joined = c.forming
	if cmd = script.EvalSha(ctx, joined.pipe, keys, args...); joined.pipe.Len() == session.Shards {
		c.forming = nil
		close(joined.full)
	}
	return cmd, joined, leads
}

func (c *convoys) lead(ctx context.Context, own *convoy) {
	defer close(own.back)
	select {
	case <-own.full:
	case <-time.After(c.wait):
	}
	c.mu.Lock()
	if c.forming == own {
		c.forming = nil
	}
	c.mu.Unlock()
	own.sent = time.Now()
	_, _ = own.pipe.Exec(ctx) // each command carries its own error
}
