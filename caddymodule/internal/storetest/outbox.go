package storetest

import (
	"sync/atomic"
	"time"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

func eventsAwaitTheCut(f *fixture) {
	seated := f.seat("alice", session.Timeouts{})
	ended := f.end(session.Replaced, seated.ID)[0]
	early := append(f.lease("alice", NewLease(time.Hour)), Must(f.b.LeaseUser(f.Context(), "alice", NewLease(time.Hour)))...)
	if len(early) > 0 { // only on a machine that stalled for the whole bound
		f.expect(early[0].Age >= session.CutBound, "leased %v after the end, unconfirmed", early[0].Age)
		return
	}
	time.Sleep(5 * time.Millisecond) // so that the last activity differs from the first
	f.check(f.a.Confirm(f.Context(), []session.Confirmation{{ID: seated.ID, Drained: true}}))
	f.check(f.a.Confirm(f.Context(), []session.Confirmation{{ID: seated.ID, Drained: false}}))
	f.expect(f.sweep(session.ShardOf(seated.ID)).EventsDue, "the sweep sees no event")
	events := f.lease("alice", NewLease(time.Hour))
	f.expect(len(events) == 1 && events[0].Drained && events[0].EndedAt.Equal(ended.EndedAt), "leased %+v", events)
	f.expect(events[0].LastActiveAt.After(seated.LastActiveAt), "the holder's last activity is not in the event")
}

func unconfirmedEventsGoUndrained(f *fixture) {
	id := f.seat("alice", session.Timeouts{}).ID
	f.end(session.Kicked, id)
	lease := NewLease(time.Hour)
	var events []session.Event
	f.eventually("the hold to lapse", func() bool {
		events = f.lease("alice", lease)
		return len(events) > 0
	})
	f.expect(!events[0].Drained && events[0].Age >= session.CutBound, "leased %+v", events[0])

	f.check(f.a.Confirm(f.Context(), []session.Confirmation{{ID: id, Drained: true}}))
	f.check(f.b.Fail(f.Context(), id, lease, session.Failure{}))
	f.expect(!f.lease("alice", lease)[0].Drained, "a late confirmation changed the event between tries")
}

func handover(f *fixture) {
	id := f.released("alice")
	f.claim(NewClaim("alice"), session.Pending)
	f.claim(NewClaim("bob"), session.Seated)
	for rule, early := range map[session.Handover]bool{session.AdmitEarly: true, session.IgnoreEvents: false} {
		claim := NewClaim("alice")
		claim.Handover, claim.Limit = rule, 5
		f.claim(claim, session.Seated)
		f.expect(Must(f.b.Load(f.Context(), claim.ID)).Session.EarlyAdmit == early, "%s: EarlyAdmit is not %v", rule, early)
	}
	f.expect(Must(f.b.Remove(f.Context(), id)).User == "alice" && Must(f.b.Remove(f.Context(), id)) == nil, "Remove misreports")
	claim := NewClaim("alice")
	claim.Limit = 5
	f.expect(!f.claim(claim, session.Seated).Sessions[0].EarlyAdmit, "marked early with nothing pending")
}

func leases(f *fixture) {
	id := f.released("alice")
	first := NewLease(time.Hour)
	var leased atomic.Int32
	f.race(10, func(store session.Store) {
		leased.Add(int32(len(Must(store.Lease(f.Context(), session.ShardOf(id), first)))))
		leased.Add(int32(len(Must(store.LeaseUser(f.Context(), "alice", first)))))
	})
	f.expect(leased.Load() == 1, "leased %d times", leased.Load())

	first.Duration = 50 * time.Millisecond
	f.check(f.a.Extend(f.Context(), id, first))
	second := NewLease(time.Hour)
	f.eventually("the lease to lapse", func() bool { return len(f.lease("alice", second)) == 1 })
	first.Duration = 0
	f.check(f.a.Extend(f.Context(), id, first))
	f.check(f.a.Fail(f.Context(), id, first, session.Failure{Error: "stale"}))
	f.expect(Must(f.a.Retry(f.Context(), id)), "Retry does not know the event")
	f.expect(len(f.lease("alice", NewLease(time.Hour))) == 0, "a lease in force was broken")

	for range 2 {
		f.check(f.b.Fail(f.Context(), id, second, session.Failure{Error: "boom", RetryIn: time.Hour}))
	}
	f.expect(len(f.lease("alice", NewLease(time.Hour))) == 0, "leased before the retry time")
	hurried := Must(f.a.LeaseUser(f.Context(), "alice", NewLease(time.Hour)))
	f.expect(len(hurried) == 1 && hurried[0].Attempts == 1 && hurried[0].LastError == "boom", "hurried %+v", hurried)
}

func parking(f *fixture) {
	id, lease := f.released("alice"), NewLease(time.Hour)
	f.lease("alice", lease)
	f.check(f.b.Fail(f.Context(), id, lease, session.Failure{Error: "gone", Park: true}))
	f.expectStats(session.Stats{Parked: 1})
	parked := Must(f.a.Events(f.Context(), true, 10))
	f.expect(len(parked) == 1 && parked[0].Parked && len(Must(f.a.Events(f.Context(), false, 10))) == 0, "parked are %+v", parked)
	f.expect(len(f.lease("alice", lease))+len(Must(f.a.LeaseUser(f.Context(), "alice", lease))) == 0, "a parked event was leased")
	f.claim(NewClaim("alice"), session.Seated)

	f.expect(Must(f.a.Retry(f.Context(), id)) && !Must(f.a.Retry(f.Context(), NewClaim("bob").ID)), "Retry misreports")
	f.expectStats(session.Stats{Sessions: 1, Pending: 1})
	f.expect(len(f.lease("alice", lease)) == 1, "the retried event is not due")

	time.Sleep(5 * time.Millisecond) // so that the ages differ
	f.released("bob")
	oldest := Must(f.a.Events(f.Context(), false, 1))
	f.expect(len(oldest) == 1 && oldest[0].ID == id && Must(f.a.Stats(f.Context())).OldestPending > 0, "the oldest is %+v", oldest)
}
