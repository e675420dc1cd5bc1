package filestore

import (
	"context"
	"time"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

func (t *txn) lock(user string) *lockRecord {
	var record lockRecord
	if !t.getJSON(locks, user, &record) || !record.until().After(t.now) {
		return nil
	}
	return &record
}

// Lock implements session.Store.
func (s *Store) Lock(_ context.Context, user, by string, duration time.Duration) error {
	return s.update("lock", func(t *txn) {
		t.putJSON(locks, user, lockRecord{expiring: t.expireIn(locks, user, duration), By: by})
	})
}

// Unlock implements session.Store.
func (s *Store) Unlock(_ context.Context, user string) (wasLocked bool, err error) {
	err = s.update("unlock", func(t *txn) {
		wasLocked = t.lock(user) != nil
		t.forgetExpiring(locks, user)
	})
	return wasLocked, err
}

// Locks implements session.Store.
func (s *Store) Locks(context.Context) (found []session.Lock, err error) {
	err = s.view("locks", func(t *txn) {
		for user := range t.keys(locks, "", "") {
			if record := t.lock(user); record != nil {
				found = append(found, session.Lock{User: user, By: record.By, Until: record.until()})
			}
		}
	})
	return found, err
}
