package redisstore

import (
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

var (
	endScript     = newScript("end", "sessions")
	loseScript    = newScript("lose", "sessions")
	sweepScript   = newScript("sweep", "sessions")
	endingsScript = newScript("endings")
)

// End implements session.Store.
func (s *Store) End(ctx context.Context, end session.End) ([]session.Ended, error) {
	if len(end.IDs) == 0 {
		return nil, nil
	}
	args := []any{string(end.Reason), end.By, end.KeepEvents}
	for _, id := range end.IDs {
		args = append(args, id)
	}
	return s.end(ctx, session.ShardOf(end.IDs[0]), endScript, args, end.KeepEvents)
}

// Lose implements session.Store.
func (s *Store) Lose(ctx context.Context, lost []session.Session, keepEvents bool) ([]session.Ended, error) {
	if len(lost) == 0 {
		return nil, nil
	}
	args := []any{session.ByGuard, keepEvents}
	for i := range lost {
		encoded, err := encode(&lost[i])
		if err != nil {
			return nil, err
		}
		args = append(args, encoded, session.UserPrefix(lost[i].User))
	}
	return s.end(ctx, session.ShardOf(lost[0].ID), loseScript, args, keepEvents)
}

func (s *Store) end(ctx context.Context, shard int, script *script, args []any, keepEvents bool) ([]session.Ended, error) {
	r, err := s.run(ctx, shard, script, args...)
	if err != nil {
		return nil, err
	}
	ended, err := decodeEndings(r)
	if err != nil || len(ended) == 0 {
		return nil, err
	}
	for _, e := range ended {
		if held := s.observer.Ended(e.ID, e.Reason); !held && keepEvents {
			s.observer.OutboxChanged(e.User, true) // released already, unless another node holds it
		}
	}
	return ended, s.replicate(ctx, shard, r)
}

type sweepReply struct {
	Cursor  string      `json:"cursor"`
	Recheck bool        `json:"recheck"`
	Ended   [][2]string `json:"ended"`
	Overdue []string    `json:"overdue"`
	Events  bool        `json:"events"`
	More    bool        `json:"more"`
}

// Sweep implements session.Store.
func (s *Store) Sweep(ctx context.Context, shard int, serveFor time.Duration) (session.Sweep, error) {
	s.serveFor.Store(int64(serveFor))
	state := &s.shards[shard]
	state.sweeping.Lock()
	defer state.sweeping.Unlock()
	r, err := s.run(ctx, shard, sweepScript, state.cursor, state.settled, session.SweepBatch)
	state.readable.Store(err == nil)
	if err != nil {
		return session.Sweep{}, err
	}
	var found sweepReply
	if err := json.Unmarshal([]byte(r.values[0]), &found); err != nil {
		return session.Sweep{}, err
	}
	state.cursor, state.settled = found.Cursor, r.doubted
	for _, end := range found.Ended {
		s.observer.Ended(end[0], session.Reason(end[1]))
	}
	return session.Sweep{Overdue: found.Overdue, EventsDue: found.Events, Recheck: found.Recheck, More: found.More}, nil
}

// Endings implements session.Store. It knows the last 100 of one user.
func (s *Store) Endings(ctx context.Context, user string, limit int) ([]session.Ended, error) {
	var err error
	replies := make([]reply, 1)
	if user == "" {
		replies, err = s.runEverywhere(ctx, endingsScript, "", limit)
	} else {
		replies[0], err = s.run(ctx, session.ShardOfUser(user), endingsScript, session.Digest(user), limit)
	}
	if err != nil {
		return nil, err
	}
	endings, err := decodeEndings(replies...)
	slices.SortStableFunc(endings, func(a, b session.Ended) int { return b.EndedAt.Compare(a.EndedAt) })
	return endings[:min(len(endings), limit)], err
}
