// Package redisstore is the session.Store that many nodes share, on a single
// Redis server, Sentinel or Redis Cluster. Each transition is one Lua script on one shard.
package redisstore

import (
	"context"
	"crypto/rand"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

// Store implements session.Store.
type Store struct {
	client       redis.UniversalClient
	observer     session.Observer
	log          *slog.Logger
	node         string
	channel      string
	retention    time.Duration
	waitReplicas int
	serveFor     atomic.Int64
	// convoys is nil where shards must not wait for each other.
	convoys *convoys
	shards  [len(hashTags)]shardState

	// open is done once the store closes.
	open       context.Context
	stop       context.CancelFunc
	background sync.WaitGroup
}

var _ session.Store = (*Store)(nil)

// Open does not wait for Redis: calls fail until it can be reached.
func Open(options Options, observer session.Observer) (*Store, error) {
	connect, err := options.connector()
	if err != nil {
		return nil, err
	}
	stem := options.KeyPrefix + ":" + options.Realm + ":"
	s := &Store{
		client:       connect(),
		observer:     observer,
		log:          options.Log,
		node:         rand.Text()[:12],
		channel:      stem + "notices",
		retention:    options.Retention,
		waitReplicas: options.WaitReplicas,
	}
	if options.inConvoys() {
		s.convoys = &convoys{client: s.client, wait: convoyWait}
	}
	if s.retention == 0 {
		s.retention = session.Retention
	}
	for shard := range s.shards {
		tagged := stem + "{" + hashTags[shard] + "}:"
		s.shards[shard].keys = []string{tagged + "meta", tagged + "absent"}
	}
	s.open, s.stop = context.WithCancel(context.Background())
	for shard := 0; shard < len(s.shards) && s.waitReplicas > 0; shard++ {
		s.shards[shard].replication.wanted = make(chan struct{}, 1)
		s.background.Go(func() { s.passBarriers(shard) })
	}
	s.background.Go(func() { s.listen(s.open) })
	s.background.Go(func() { s.warnOfEviction(s.open) })
	return s, nil
}

var leaveScript = newScript("leave")

// Close implements session.Store. The node must have let go of its sessions.
func (s *Store) Close() error {
	s.stop()
	ctx, cancel := context.WithTimeout(context.Background(), tryTimeout)
	defer cancel()
	// If this fails, the node's keys expire by themselves.
	_, _ = eachShard(func(shard int) (reply, error) { return s.runOnMaster(ctx, shard, leaveScript) })
	err := s.client.Close()
	s.background.Wait()
	return err
}

var statsScript = newScript("stats")

// Stats implements session.Store.
func (s *Store) Stats(ctx context.Context) (stats session.Stats, err error) {
	replies, err := eachShard(func(shard int) (reply, error) { return s.runInConvoy(ctx, shard, statsScript, false) })
	for _, r := range replies {
		stats.Sessions += int(r.number(0))
		stats.Pending += int(r.number(1))
		stats.Parked += int(r.number(2))
		stats.OldestPending = max(stats.OldestPending, r.duration(3))
		stats.Recovering = stats.Recovering || r.number(4) == 1
	}
	return stats, err
}

// pause waits for a while, and reports whether the context is still alive.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
