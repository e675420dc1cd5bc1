package realm

import (
	"context"
	"log/slog"
	"path/filepath"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sessionguard/sessionguard/caddymodule/internal/filestore"
	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
	"github.com/sessionguard/sessionguard/caddymodule/internal/storetest"
	"github.com/sessionguard/sessionguard/caddymodule/internal/webhook"
	h "github.com/sessionguard/sessionguard/tests/harness"
)

func TestEndAllTakesSeveralWavesAndOutlastsItsCaller(t *testing.T) {
	inFakeTime(t, func(r *rig) {
		all := make([]*Live, wave+wave/4)
		var logins sync.WaitGroup
		for i := range all {
			logins.Go(func() { _, all[i] = r.signIn(strconv.Itoa(i), session.Timeouts{}) })
		}
		logins.Wait()
		gone, hangUp := context.WithCancel(r.t.Context())
		hangUp()
		if count := storetest.Must(r.EndAll(gone, session.End{Reason: session.Kicked}, all[0].ID())); count != len(all)-1 {
			t.Errorf("%d of %d ended", count, len(all))
		}
		for i, live := range all {
			if _, ended := live.state(); ended != (i > 0) {
				t.Fatalf("player %d: ended is %v", i, ended)
			}
		}
	})
}

// dawdling is slow to find the end of a shard, and notes each call for events instead of handing any out.
type dawdling struct {
	session.Store
	delay time.Duration
	asked chan time.Time
}

func (d dawdling) Walk(ctx context.Context, shard int, cursor string) ([]string, string, error) {
	if cursor != "" {
		time.Sleep(d.delay)
	}
	return d.Store.Walk(ctx, shard, cursor)
}

func (d dawdling) Lease(context.Context, int, session.Lease) ([]session.Event, error) {
	select {
	case d.asked <- time.Now():
	default:
	}
	return nil, nil
}

func TestEndAllKeepsEventsWaitingUntilItIsDoneButNotForLong(t *testing.T) {
	for takes, waits := range map[time.Duration]time.Duration{cutsFirstFor / 2: cutsFirstFor / 2, time.Minute: cutsFirstFor} {
		synctest.Test(t, func(t *testing.T) {
			asked := make(chan time.Time, 1)
			settings := &Settings{Log: slog.New(slog.DiscardHandler), Audit: func(Record) {}, Webhook: storetest.Must(webhook.NewEndpoint("http://127.0.0.1/", []string{h.Secret}))}
			r := &rig{t: t, Realm: storetest.Must(Open("test", settings, func(observer session.Observer) (session.Store, error) {
				store, err := filestore.Open(filestore.Options{Path: filepath.Join(t.TempDir(), "sessions.db")}, observer)
				return dawdling{store, takes, asked}, err
			}))}
			defer r.close()
			r.signIn("alice", session.Timeouts{})
			start := time.Now()
			storetest.Must(r.EndAll(t.Context(), session.End{Reason: session.Kicked}, ""))
			if waited := (<-asked).Sub(start); waited != waits {
				t.Errorf("the kick took %v, and the event waited %v", takes, waited)
			}
		})
	}
}
