package realm

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

const (
	// maxReportPeriod, or a quarter of a timeout, is the most activity that a crash can forget.
	maxReportPeriod = 30 * time.Second
	// reportLead is how long before a stored deadline the activity that moves it is reported.
	reportLead = time.Second
	// With up to fewBookings in a shard, all are reported to a shared store each second:
	// that costs little, and keeps other nodes' view of "last active" fresh.
	fewBookings = 32
)

// reports are the sessions of which the store has yet to hear.
type reports struct {
	mu sync.Mutex
	// booked are sessions with new activity, by the tick at which to report it.
	booked   map[int64][]*Live
	bookings int
	// soon are reported at the next tick.
	soon map[*Live]struct{}

	// Only the keeper uses the rest. It takes from the end of backlog, and then of doubted.
	backlog, doubted []*Live
	lastEarly        moment
}

// book enters a session for a report. It runs once per report, not per request.
func (s *shard) book(l *Live) {
	if !l.booked.CompareAndSwap(false, true) {
		return
	}
	r := &s.reports
	r.mu.Lock()
	defer r.mu.Unlock()
	timeouts := l.terms.Value().Timeouts
	period, latest := maxReportPeriod, moment(1<<62)
	if timeouts.Idle > 0 {
		period, latest = min(period, timeouts.Idle/4), l.storedActive+timeouts.Idle-reportLead
	}
	if timeouts.Heartbeat > 0 {
		period, latest = min(period, timeouts.Heartbeat/4), min(latest, l.storedSeen+timeouts.Heartbeat-reportLead)
	}
	// A shard's sessions are reported together, which lets the file store rewrite
	// each page once, and the shards take turns.
	period = max(period-2*tick, tick)
	now, phase := s.realm.now(), period*time.Duration(s.index)/session.Shards
	at := min(now+period-(now+phase)%period, latest)
	slot := int64(max(at, now) / tick)
	r.booked[slot] = append(r.booked[slot], l)
	r.bookings++
}

func (s *shard) reportSoon(l *Live) {
	s.reports.mu.Lock()
	defer s.reports.mu.Unlock()
	s.reports.soon[l] = struct{}{}
}

// earlyIsDue is for a shared store. See fewBookings.
func (r *reports) earlyIsDue(now moment) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if now-r.lastEarly < time.Second || r.bookings > fewBookings {
		return false
	}
	r.lastEarly = now
	return true
}

// collect moves the bookings that are due, or all of them, to the backlog.
func (r *reports) collect(now moment, all bool) {
	r.mu.Lock()
	var due []*Live
	for slot, booked := range r.booked {
		if all || slot <= int64(now/tick) {
			due = append(due, booked...)
			r.bookings -= len(booked)
			delete(r.booked, slot)
		}
	}
	if len(r.soon) > 0 {
		due = slices.AppendSeq(due, maps.Keys(r.soon))
		r.soon = map[*Live]struct{}{}
	}
	r.mu.Unlock()
	slices.SortFunc(due, func(a, b *Live) int { return strings.Compare(a.ID(), b.ID()) })
	r.backlog = append(r.backlog, slices.Compact(due)...)
}

// work reports from a list until it is empty or the time is up.
func (s *shard) work(ctx context.Context, list *[]*Live, until moment) error {
	for len(*list) > 0 && s.realm.now() < until {
		rest := max(len(*list)-session.SweepBatch, 0)
		if err := s.report(ctx, (*list)[rest:]); err != nil {
			return err
		}
		if *list = (*list)[:rest]; rest == 0 {
			*list = nil
		}
	}
	return nil
}

// report tells the store of the sessions, and acts on those that it says are gone.
func (s *shard) report(ctx context.Context, sessions []*Live) error {
	type sent struct {
		*Live
		active, seen moment
	}
	var batch []sent
	var touches []session.Touch
	for _, l := range sessions {
		connected, ended := l.state()
		if ended {
			continue
		}
		active, seen, now := moment(l.active.Load()), moment(l.seen.Load()), s.realm.now()
		batch = append(batch, sent{l, active, seen})
		touches = append(touches, session.Touch{ID: l.ID(), ActiveAgo: now - active, SeenAgo: now - seen, Connected: connected})
	}
	if len(touches) == 0 {
		return nil
	}
	gone, err := s.realm.store.Touch(ctx, touches)
	if err != nil {
		return err
	}
	s.reports.mu.Lock()
	for _, l := range batch {
		l.storedActive, l.storedSeen = l.active, max(l.seen, l.active)
	}
	s.reports.mu.Unlock()
	for _, l := range batch {
		l.booked.Store(false)
		if moment(l.Live.active.Load()) != l.active || moment(l.Live.seen.Load()) != l.seen {
			s.book(l.Live)
		}
	}
	return s.bury(ctx, gone)
}

// bury cuts sessions whose end this node missed, and ends those that the store has lost.
func (s *shard) bury(ctx context.Context, gone []session.Gone) error {
	var lost []session.Session
	for _, g := range gone {
		if g.Reason != "" {
			s.ended(g.ID, g.Reason)
		} else if live := s.held(g.ID); live != nil {
			lost = append(lost, live.Session())
		}
	}
	if len(lost) == 0 {
		return nil
	}
	ended, err := s.realm.store.Lose(ctx, lost, s.realm.keepsEvents())
	s.realm.account(ended)
	return err
}
