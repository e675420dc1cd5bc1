package filestore

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

// downAfter is the gap between sweeps that shows the guard to have been stopped or paused.
const downAfter = 2 * time.Second

// uptime knows since when silence can be held against a client.
type uptime struct {
	mu      sync.Mutex
	visited time.Time
	resumed time.Time
}

// resumedAt records that the guard runs at now, and returns since when it has.
func (u *uptime) resumedAt(now time.Time) time.Time {
	u.mu.Lock()
	defer u.mu.Unlock()
	if now.Sub(u.visited) > downAfter {
		u.resumed = now
	}
	u.visited = now
	return u.resumed
}

func (u *uptime) interrupt() {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.visited = time.Time{}
}

func shardPrefix(shard int) string { return string([]byte{byte(shard)}) }

func deadlineKey(id string, at time.Time) string {
	return shardPrefix(session.ShardOf(id)) + timeKey(at) + id
}

func (t *txn) unfile(id string, times activityRecord) {
	if times.filed != 0 {
		t.delete(deadlines, deadlineKey(id, time.UnixMilli(times.filed)))
	}
}

// file stores a session's activity and enters it under its deadline, if it has one.
func (t *txn) file(id string, times activityRecord, deadline time.Time) {
	t.unfile(id, times)
	times.filed = 0
	if !deadline.IsZero() {
		times.filed = deadline.UnixMilli()
		t.put(deadlines, deadlineKey(id, deadline), nil)
	}
	t.putActivity(id, times)
}

// timedTable is an index in whose keys a time follows the prefix. A key is a chore once that time and the delay have passed.
type timedTable struct {
	in     table
	prefix string
	delay  time.Duration
}

func (s *Store) timedTables(shard int) []timedTable {
	timed := []timedTable{{deadlines, shardPrefix(shard), 0}}
	if shard == 0 { // the other tables are not sharded
		timed = append(timed, timedTable{endOrder, "", s.retention}, timedTable{expiries, "", 0}, timedTable{lapses, "", 0})
	}
	return timed
}

// chores returns, by table, the keys whose time has come, and whether there may be more.
func (s *Store) chores(t *txn, shard int) (due [tableCount][]string, more bool) {
	for _, timed := range s.timedTables(shard) {
		due[timed.in] = t.keysBefore(timed.in, timed.prefix, t.now.Add(-timed.delay), session.SweepBatch)
		more = more || len(due[timed.in]) == session.SweepBatch
	}
	return due, more
}

// nextChore returns the time of the shard's first chore, or a time far ahead.
func (s *Store) nextChore(t *txn, shard int) time.Time {
	next := t.now.Add(24 * time.Hour)
	for _, timed := range s.timedTables(shard) {
		for key := range t.keys(timed.in, timed.prefix, "") {
			if at := keyTime(key[len(timed.prefix):]).Add(timed.delay); at.Before(next) {
				next = at
			}
			break
		}
	}
	return next
}

// rest lets a sweep skip the file: as of so many commits, the shard has no chore until then.
type rest struct{ commits, until atomic.Int64 }

// Sweep implements session.Store. It fails for as long as the disk refuses writes.
func (s *Store) Sweep(_ context.Context, shard int, _ time.Duration) (sweep session.Sweep, err error) {
	now, rest := time.Now(), &s.rests[shard]
	s.uptime.resumedAt(now)
	if s.failure() != nil || s.commits.Load() != rest.commits.Load() || now.UnixMilli() >= rest.until.Load() {
		sweep, err = s.sweepFile(shard)
		now = time.Now()
	}
	sweep.EventsDue, sweep.Closure = s.outbox.hasDue(shard), s.closure.Load().at(now)
	return sweep, err
}

// sweepFile writes only if there is a chore, or to learn whether the disk takes writes again.
func (s *Store) sweepFile(shard int) (sweep session.Sweep, err error) {
	busy, commits, rest := s.failure() != nil, s.commits.Load(), &s.rests[shard]
	err = s.view("sweep", func(t *txn) {
		next := s.nextChore(t, shard)
		busy = busy || next.Before(t.now)
		rest.until.Store(next.UnixMilli())
		rest.commits.Store(commits)
	})
	if err != nil || !busy {
		return sweep, err
	}
	err = s.update("sweep", func(t *txn) {
		t.wrote = t.wrote || s.failure() != nil
		sweep = s.sweep(t, shard)
	})
	// Sweeps are how the realm learns of the store's health, so one fails even if its own commit went through.
	return sweep, cmp.Or(err, s.failure())
}

func (s *Store) sweep(t *txn, shard int) session.Sweep {
	due, more := s.chores(t, shard)
	sweep := session.Sweep{More: more}
	resumed := s.uptime.resumedAt(t.now)
	for _, key := range due[deadlines] {
		live := t.session(session.IDAtEnd(key))
		if live == nil {
			t.delete(deadlines, key)
		} else if deadline, _ := live.Deadline(resumed); deadline.Before(t.now) {
			sweep.Overdue = append(sweep.Overdue, live.ID)
		} else {
			// A touch leaves the index alone, so a busy session moves once per timeout.
			times, _ := t.activity(live.ID)
			t.file(live.ID, times, deadline)
		}
	}
	for _, place := range due[endOrder] {
		t.forgetEnding(place)
	}
	for _, index := range []table{expiries, lapses} {
		for _, key := range due[index] {
			t.forgetExpiring(table(key[timeBytes]), key[timeBytes+1:])
			t.delete(index, key)
		}
	}
	return sweep
}
