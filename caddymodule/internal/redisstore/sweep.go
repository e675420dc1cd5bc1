package redisstore

import (
	"context"
	"encoding/json"
	"time"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

var sweepScript = newScript("sweep", "sessions", "closure")

type sweepReply struct {
	Cursor  string      `json:"cursor"`
	Recheck bool        `json:"recheck"`
	Lost    bool        `json:"lost"`
	Ended   [][2]string `json:"ended"`
	Overdue []string    `json:"overdue"`
	Events  bool        `json:"events"`
	More    bool        `json:"more"`
}

// Sweep implements session.Store. What it finds and cannot tell yet, it finds again the next time.
func (s *Store) Sweep(ctx context.Context, shard int, serveFor time.Duration) (session.Sweep, error) {
	s.serveFor.Store(int64(serveFor))
	state := &s.shards[shard]
	state.sweeping.Lock()
	defer state.sweeping.Unlock()
	heard := state.ends.takeHeard()
	r, err := s.runInConvoy(ctx, shard, sweepScript, s.waitReplicas > 0, state.cursor, state.settled, session.SweepBatch)
	state.readable.Store(err == nil)
	if err != nil {
		if len(heard) > 0 {
			state.mayHaveRevived.Store(true)
		}
		return session.Sweep{}, err
	}
	state.sweptAt.Store(r.now.UnixMilli())
	var found sweepReply
	if err := json.Unmarshal([]byte(r.values[0]), &found); err != nil {
		return session.Sweep{}, err
	}
	sweep := session.Sweep{LostWrites: found.Lost && r.doubted != state.warned, Unreplicated: s.lag(shard)}
	// An old master takes a game that goes on through the new one for idle, so timeouts wait too.
	if sweep.Unreplicated == nil && len(found.Ended)+len(found.Overdue) > 0 {
		sweep.Unreplicated = s.replicate(ctx, shard, r)
	}
	if sweep.Unreplicated != nil {
		state.warned = r.doubted
		return sweep, nil
	}
	if found.Recheck {
		state.mayHaveRevived.Store(true)
	}
	if sweep.Revived, err = s.revived(ctx, shard, notAmong(found.Ended, heard)); err != nil {
		return session.Sweep{}, err
	}
	// A revived session shows a loss that the count of visits has missed.
	sweep.LostWrites = sweep.LostWrites || len(sweep.Revived) > 0 && !found.Lost && !state.hadRevived
	state.hadRevived = len(sweep.Revived) > 0
	state.cursor, state.settled, state.warned = found.Cursor, r.doubted, r.doubted
	for _, end := range found.Ended {
		s.tellEnded(end[0], session.Reason(end[1]))
	}
	sweep.Overdue, sweep.EventsDue, sweep.More = found.Overdue, found.Events, found.More
	sweep.Closure = r.closure(1)
	sweep.Recheck = state.withheld.Swap(false) || found.Recheck
	return sweep, nil
}
