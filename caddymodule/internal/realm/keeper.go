package realm

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

const (
	// tick is how often each shard is swept. Nothing that a player waits for depends on it.
	tick = 250 * time.Millisecond
	// reportBudget is how much of a tick may go on reports.
	reportBudget = 200 * time.Millisecond
	// farewellTimeout bounds the last report, at shutdown.
	farewellTimeout = 5 * time.Second
)

// keep is a shard's one standing goroutine. Each shard has its own, because in a
// Cluster one shard's server can be down while the others are well.
func (s *shard) keep(ctx context.Context) {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	// A timer of its own, because this goroutine may be stuck in a call when the grace runs out.
	grace := time.AfterFunc(time.Hour, func() { s.abandon() })
	renewGrace := func(since moment) {
		if limit := s.realm.settings.Load().OutageGrace; limit > 0 {
			grace.Reset(limit - (s.realm.now() - since))
		} else {
			grace.Stop()
		}
	}
	renewGrace(s.realm.now())

	for failing := false; ctx.Err() == nil; {
		start := s.realm.now()
		sweep, err := s.realm.store.Sweep(ctx, s.index, s.realm.settings.Load().OutageGrace)
		if err == nil {
			renewGrace(start)
			// Replicas that lag make the store fail, but use up no grace: known sessions play on.
			err = cmp.Or(s.follow(ctx, sweep, start), sweep.Unreplicated)
		}
		// Not before the node has caught up with the ends that it missed.
		if err == nil && !sweep.More && len(s.reports.doubted) == 0 {
			s.abandoned.Store(false)
		}
		if (err != nil) != failing && ctx.Err() == nil {
			failing = err != nil
			s.realm.noteHealth(err)
		}
		// A node that stops passes over some of what is overdue, and would be shown the same again.
		if err != nil || !sweep.More || s.realm.stopping() {
			select {
			case <-ticker.C:
			case <-s.sweepSoon:
			case <-ctx.Done():
			}
		}
	}
	grace.Stop()
	s.farewell()
}

// follow does what a sweep has found.
func (s *shard) follow(ctx context.Context, sweep session.Sweep, began moment) error {
	if sweep.EventsDue {
		s.realm.dispatcher.Wake(s.index)
	}
	if sweep.LostWrites {
		s.realm.noteLoss()
		s.realm.doubtDrain(sweep.Closure, s.realm.now())
		s.berths.doubt()
	}
	if sweep.Recheck {
		s.mu.Lock()
		s.rechecks++
		s.mu.Unlock()
		s.reports.doubted = s.all()
	}
	if s.realm.stopping() {
		// The other sessions are left to the nodes that can hear them, or to the next start.
		sweep.Overdue = slices.DeleteFunc(sweep.Overdue, func(id string) bool { return s.held(id) == nil })
		s.excuseSilence()
	}
	// Before the timeouts, which would give them another reason.
	if err := s.realm.endAgain(ctx, sweep.Revived); err != nil {
		return err
	}
	if err := s.timeOut(ctx, sweep.Overdue); err != nil {
		return err
	}
	if err := s.makeRoom(ctx); err != nil {
		return err
	}
	now := s.realm.now()
	s.reports.collect(now, s.realm.sockets != nil && s.reports.earlyIsDue(now))
	for _, list := range []*[]*Live{&s.reports.backlog, &s.reports.doubted} {
		if err := s.work(ctx, list, now+reportBudget); err != nil {
			return err
		}
	}
	if sweep.Unreplicated != nil {
		return nil
	}
	return cmp.Or(s.heed(ctx, sweep.Closure, began), s.endOrphans(ctx))
}

// excuseSilence is for a node that stops. Its listeners close first, so its players cannot reach it.
func (s *shard) excuseSilence() {
	for _, live := range s.all() {
		live.Alive()
	}
}

// timeOut ends overdue sessions, after reporting any activity that would save them.
func (s *shard) timeOut(ctx context.Context, overdue []string) error {
	var unreported []*Live
	for _, id := range overdue {
		if live := s.held(id); live != nil && live.booked.Load() {
			unreported = append(unreported, live)
		}
	}
	if err := s.report(ctx, unreported); err != nil {
		return err
	}
	_, err := s.realm.End(ctx, "", session.ByGuard, overdue...)
	return err
}

// noteHealth logs the first shard to fail and the last to recover.
func (r *Realm) noteHealth(err error) {
	if err != nil && r.failingShards.Add(1) == 1 {
		r.Log().Error("the session store is failing", "realm", r.name, "error", err.Error())
	} else if err == nil && r.failingShards.Add(-1) == 0 {
		r.Log().Info("the session store works again", "realm", r.name)
	}
}

// abandon stops serving the shard's sessions, without ending them, and waits for the cuts.
func (s *shard) abandon() {
	s.abandoned.Store(true)
	var cuts sync.WaitGroup
	for _, live := range s.all() {
		cuts.Add(1)
		live.cut("", func(bool) { cuts.Done() })
	}
	cuts.Wait()
}

func (s *shard) farewell() {
	s.abandon()
	s.confirms.wait()
	s.excuseSilence()
	ctx, cancel := context.WithTimeout(context.Background(), farewellTimeout)
	defer cancel()
	now := s.realm.now()
	s.reports.collect(now, true)
	// If this fails, the latest activity is forgotten as in a crash.
	_ = s.work(ctx, &s.reports.backlog, now+farewellTimeout)
}
