package realm

import (
	"context"
	"slices"
	"time"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
	"github.com/sessionguard/sessionguard/caddymodule/internal/webhook"
)

// Seats returns the user's live sessions, oldest first.
func (r *Realm) Seats(ctx context.Context, user string) ([]session.Session, error) {
	seats, err := r.store.Seats(ctx, user)
	return r.freshen(seats), err
}

// List returns live sessions as session.Store's List does.
func (r *Realm) List(ctx context.Context, prefix, after string, limit int) ([]session.Session, error) {
	found, err := r.store.List(ctx, prefix, after, limit)
	return r.freshen(found), err
}

// Session returns nil unless the session is live.
func (r *Realm) Session(ctx context.Context, id string) (*session.Session, error) {
	if !session.ValidID(id) {
		return nil, nil
	}
	// Through learn, because the store counts whoever loads a session as a holder.
	found := r.shardOf(id).learn(id, func() (session.Lookup, error) { return r.store.Load(ctx, id) })
	if found.live == nil {
		return nil, found.err
	}
	known := found.live.Session()
	return &known, nil
}

// EndSeats ends those of a user's sessions that match.
func (r *Realm) EndSeats(ctx context.Context, end session.End, user string, match func(*session.Session) bool) (int, error) {
	seats, err := r.store.Seats(ctx, user)
	if err != nil {
		return 0, err
	}
	return r.EndWith(ctx, end, idsOf(slices.DeleteFunc(seats, func(s session.Session) bool { return !match(&s) }))...)
}

// Endings returns recently ended sessions, newest first; one user's unless user is "".
func (r *Realm) Endings(ctx context.Context, user string, limit int) ([]session.Ended, error) {
	return r.store.Endings(ctx, user, limit)
}

// Lock keeps a user from signing in, and takes their place in the queue. It ends no session.
func (r *Realm) Lock(ctx context.Context, user, by string, duration time.Duration) error {
	err := r.store.Lock(ctx, user, by, duration)
	if err == nil {
		r.Audit(Record{Kind: KindLock, User: user, Reason: "for " + duration.String(), By: by})
		r.leaveQueue(ctx, user)
	}
	return err
}

// Unlock reports whether the user was locked.
func (r *Realm) Unlock(ctx context.Context, user, by string) (bool, error) {
	wasLocked, err := r.store.Unlock(ctx, user)
	if wasLocked {
		r.Audit(Record{Kind: KindUnlock, User: user, By: by})
	}
	return wasLocked, err
}

// Locks returns the locks in force.
func (r *Realm) Locks(ctx context.Context) ([]session.Lock, error) { return r.store.Locks(ctx) }

// Events returns the oldest parked, or pending, events.
func (r *Realm) Events(ctx context.Context, parked bool, limit int) ([]session.Event, error) {
	return r.store.Events(ctx, parked, limit)
}

// Retry has a session's event tried at once, and reports whether there is one.
func (r *Realm) Retry(ctx context.Context, id, by string) (bool, error) {
	exists, err := r.store.Retry(ctx, id)
	if exists {
		r.dispatcher.Wake(session.ShardOf(id))
		r.Audit(Record{Kind: KindRetry, SessionID: id, By: by})
	}
	return exists, err
}

// Discard drops a session's event undelivered, and reports whether there was one.
func (r *Realm) Discard(ctx context.Context, id, by string) (bool, error) {
	event, err := r.store.Remove(ctx, id)
	if event != nil {
		r.Audit(Record{Kind: KindDiscard, User: event.User, SessionID: id, Reason: string(event.Reason), By: by})
	}
	return event != nil, err
}

// Webhook returns nil if the realm has none.
func (r *Realm) Webhook() *webhook.Endpoint { return r.settings.Load().Webhook }
