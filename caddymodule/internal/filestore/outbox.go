package filestore

import (
	"context"
	"time"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

// change edits an event, if there is one. When edit returns true, the result is
// queued for the disk, and change returns true.
func (s *Store) change(id string, edit func(*queued) bool) (event session.Event, changed bool) {
	s.outbox.mu.Lock()
	defer s.outbox.mu.Unlock()
	q := s.outbox.byID[id]
	if q == nil || !edit(q) {
		return event, false
	}
	event = q.Event
	s.updateSoon(func(t *txn) { t.putEvent(&event) })
	return event, true
}

// Confirm implements session.Store.
func (s *Store) Confirm(_ context.Context, confirmations []session.Confirmation) error {
	for _, confirmation := range confirmations {
		s.release(confirmation)
	}
	return nil
}

func (s *Store) release(confirmation session.Confirmation) {
	event, released := s.change(confirmation.ID, func(q *queued) bool {
		if !q.held {
			return false
		}
		q.held, q.Drained = false, confirmation.Drained && q.Reason != session.Lost
		if active := time.Now().Add(-confirmation.ActiveAgo).Truncate(time.Millisecond); active.After(q.LastActiveAt) {
			q.LastActiveAt = active
		}
		s.outbox.setDue(q, 0)
		return true
	})
	if released {
		s.observer.OutboxChanged(event.User, true)
	}
}

// Lease implements session.Store.
func (s *Store) Lease(_ context.Context, shard int, lease session.Lease) (leased []session.Event, err error) {
	o := &s.outbox
	o.mu.Lock()
	defer o.mu.Unlock()
	for now := time.Now(); len(leased) < lease.Limit; {
		next := o.due[shard].due(now)
		if next == nil {
			break
		}
		leased = append(leased, o.take(next.value, lease))
	}
	return leased, nil
}

// LeaseUser implements session.Store.
func (s *Store) LeaseUser(_ context.Context, user string, lease session.Lease) (leased []session.Event, err error) {
	o := &s.outbox
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, q := range o.byUser[user] {
		if len(leased) < lease.Limit && !q.Parked && !q.busy() {
			leased = append(leased, o.take(q, lease))
		}
	}
	return leased, nil
}

// Extend implements session.Store.
func (s *Store) Extend(_ context.Context, id string, lease session.Lease) error {
	o := &s.outbox
	o.mu.Lock()
	defer o.mu.Unlock()
	if q := o.byID[id]; q != nil && q.lease == lease.Token {
		o.setDue(q, lease.Duration)
	}
	return nil
}

// Fail implements session.Store.
func (s *Store) Fail(_ context.Context, id string, lease session.Lease, failure session.Failure) error {
	event, changed := s.change(id, func(q *queued) bool {
		if q.lease != lease.Token {
			return false
		}
		q.lease, q.LastError = "", failure.Error
		q.Attempts++
		s.outbox.setDue(q, failure.RetryIn)
		if failure.Park {
			s.outbox.setParked(q, true)
		}
		return true
	})
	if changed && failure.Park {
		s.observer.OutboxChanged(event.User, false)
	}
	return nil
}

// Retry implements session.Store.
func (s *Store) Retry(_ context.Context, id string) (bool, error) {
	_, exists := s.change(id, func(q *queued) bool {
		if q.Parked {
			s.outbox.setParked(q, false)
		} else if !q.busy() {
			s.outbox.setDue(q, 0)
		}
		return true
	})
	return exists, nil
}

// Remove implements session.Store. It does not wait for the disk: the claim that
// follows a handover commits it along with the new session.
func (s *Store) Remove(_ context.Context, id string) (*session.Event, error) {
	o := &s.outbox
	o.mu.Lock()
	q := o.byID[id]
	if q == nil {
		o.mu.Unlock()
		return nil, nil
	}
	o.remove(q)
	event := q.snapshot()
	s.updateSoon(func(t *txn) {
		t.delete(events, id)
		t.delete(pending, event.User+"\x00"+id)
	})
	o.mu.Unlock()
	s.observer.OutboxChanged(event.User, false)
	return &event, nil
}

// Events implements session.Store.
func (s *Store) Events(_ context.Context, parked bool, limit int) (found []session.Event, err error) {
	o := &s.outbox
	o.mu.Lock()
	defer o.mu.Unlock()
	byAge := &o.pending
	if parked {
		byAge = &o.parked
	}
	for _, q := range byAge.earliest(limit) {
		found = append(found, q.snapshot())
	}
	return found, nil
}
