package redisstore

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
	"github.com/sessionguard/sessionguard/caddymodule/internal/storetest"
	"github.com/sessionguard/sessionguard/tests/harness"
)

// tripCounter counts the round trips that carry scripts.
type tripCounter struct{ trips chan int }

func (tripCounter) DialHook(next redis.DialHook) redis.DialHook { return next }

func (c tripCounter) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		c.count(cmd)
		return next(ctx, cmd)
	}
}

func (c tripCounter) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		c.count(cmds...)
		return next(ctx, cmds)
	}
}

func (c tripCounter) count(cmds ...redis.Cmder) {
	if cmds[0].Name() == "evalsha" {
		c.trips <- len(cmds)
	}
}

// patient returns a store whose convoys leave only when they are full, and which has learnt Redis's clock.
func patient(t *testing.T, server *harness.Redis) *Store {
	s := openURL(t, server.URL())
	sweepAll(t, s)
	s.convoys.wait = time.Hour
	return s
}

func sweepAll(t *testing.T, s *Store) {
	storetest.Must(eachShard(func(shard int) (reply, error) {
		_, err := s.Sweep(t.Context(), shard, time.Minute)
		return reply{}, err
	}))
}

func TestAllShardsAreSweptInOneRoundTrip(t *testing.T) {
	s := patient(t, harness.StartRedis(t))
	counter := tripCounter{make(chan int, 4*session.Shards)}
	s.client.AddHook(counter)
	sweepAll(t, s)
	if trips, scripts := len(counter.trips), <-counter.trips; trips != 1 || scripts != session.Shards {
		t.Errorf("%d round trips, the first with %d scripts", trips, scripts)
	}
}

func TestAConvoyOutlivesLostScriptsAndABrokenConnection(t *testing.T) {
	server := harness.StartRedis(t)
	s := patient(t, server)
	id := seat(t, s, storetest.NewClaim("alice")).ID
	server.Do("SCRIPT", "FLUSH")
	server.Do("CLIENT", "KILL", "TYPE", "normal")
	harness.Expect(t, storetest.Must(s.Stats(t.Context())).Sessions == 1, "%s was not counted", id)
	sweepAll(t, s)
}

func TestOneShardsErrorIsNotTheConvoys(t *testing.T) {
	server := harness.StartRedis(t)
	s := patient(t, server)
	const newer = 5
	server.Do("HSET", s.shards[newer].keys[0], "version", 2)
	_, _ = eachShard(func(shard int) (reply, error) {
		if _, err := s.Sweep(t.Context(), shard, time.Minute); (err != nil) != (shard == newer) {
			t.Errorf("shard %d: %v", shard, err)
		}
		return reply{}, nil
	})
}

func TestALeaderWhoGivesUpFailsNobodyElse(t *testing.T) {
	s := patient(t, harness.StartRedis(t))
	gone, giveUp := context.WithCancel(t.Context())
	led := make(chan error)
	go func() {
		_, err := s.Sweep(gone, 0, time.Minute)
		led <- err
	}()
	harness.Eventually(t, "a convoy to form", func() bool {
		s.convoys.mu.Lock()
		defer s.convoys.mu.Unlock()
		return s.convoys.forming != nil
	})
	giveUp()
	storetest.Must(eachShard(func(shard int) (_ reply, err error) {
		if shard != 0 {
			_, err = s.Sweep(t.Context(), shard, time.Minute)
		}
		return reply{}, err
	}))
	if err := <-led; !errors.Is(err, context.Canceled) {
		t.Errorf("the leader got %v", err)
	}
}
