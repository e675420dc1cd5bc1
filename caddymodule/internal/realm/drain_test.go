package realm

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/sessionguard/sessionguard/caddymodule/internal/redisstore"
	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
	"github.com/sessionguard/sessionguard/caddymodule/internal/storetest"
	"github.com/sessionguard/sessionguard/caddymodule/internal/webhook"
	h "github.com/sessionguard/sessionguard/tests/harness"
)

// interrupted is a store that runs the functions which a call's context has for these points.
type interrupted struct{ session.Store }

type point int

const (
	beforeEachRead point = iota
	beforeClosingShardZero
)

func interrupt(ctx context.Context, at point) {
	if interruption, ok := ctx.Value(at).(func()); ok {
		interruption()
	}
}

func (s interrupted) Stats(ctx context.Context) (session.Stats, error) {
	interrupt(ctx, beforeEachRead)
	return s.Store.Stats(ctx)
}

func (s interrupted) List(ctx context.Context, user, after string, limit int) ([]session.Session, error) {
	interrupt(ctx, beforeEachRead)
	return s.Store.List(ctx, user, after, limit)
}

func (s interrupted) Closures(ctx context.Context) ([session.Shards]session.Closure, error) {
	interrupt(ctx, beforeEachRead)
	return s.Store.Closures(ctx)
}

func (s interrupted) SetClosure(ctx context.Context, shard int, closure session.Closure) error {
	if shard == 0 {
		interrupt(ctx, beforeClosingShardZero)
	}
	return s.Store.SetClosure(ctx, shard, closure)
}

// onRedis returns a realm whose backend accepts no event.
func onRedis(t *testing.T) (*rig, *h.Redis) {
	server := h.StartRedis(t)
	backend := httptest.NewServer(http.NotFoundHandler())
	t.Cleanup(backend.Close)
	log := slog.New(slog.DiscardHandler)
	settings := &Settings{Log: log, Audit: func(Record) {}, OutageGrace: time.Minute, Webhook: storetest.Must(webhook.NewEndpoint(backend.URL, []string{h.Secret}))}
	r := &rig{t: t, Realm: storetest.Must(Open("default", settings, func(observer session.Observer) (session.Store, error) {
		store, err := redisstore.Open(redisstore.Options{URL: server.URL(), KeyPrefix: "session_guard", Realm: "default", Log: log}, observer)
		return interrupted{store}, err
	}))}
	t.Cleanup(r.close)
	return r, server
}

func TestNoLossBetweenTwoReadsPassesForADoneDrain(t *testing.T) {
	for loss, keeps := range map[string]string{"wipe": "nothing", "rollback": "*"} {
		for read, struck := 1, true; struck; read++ {
			struck = false
			t.Run(fmt.Sprint(loss, " before read ", read), func(t *testing.T) {
				r, server := onRedis(t)
				_, alice := r.signIn("alice", session.Timeouts{})
				h.Check(t, r.Drain(t.Context(), "tester", time.Hour, ""))
				server.Do("EVAL", "for _, key in ipairs(redis.call('KEYS', ARGV[1])) do redis.call('COPY', key, key, 'DB', 1) end return 0", 0, keeps)
				storetest.Must(r.End(t.Context(), session.Logout, session.ByPlayer, alice.ID()))

				reads := 0
				p := storetest.Must(r.Progress(context.WithValue(t.Context(), beforeEachRead, func() {
					if reads++; reads == read {
						struck = true
						server.Do("SWAPDB", 0, 1)
					}
				})))
				h.Expect(t, reads > 0 && !p.Drained, "alice is not saved, but %d reads gave %+v", reads, p)
			})
		}
	}
}

// As when a node that started after the loss is the first to come by.
func TestMendingADrainDoesNotHideThatItWasLost(t *testing.T) {
	r, server := onRedis(t)
	h.Check(t, r.Drain(t.Context(), "tester", 0, "Soon"))
	server.Do("HDEL", "session_guard:default:{0.13}:meta", "closure")
	var mended session.Closure
	h.Eventually(t, "the shard to be closed again", func() bool {
		mended = storetest.Must(r.Realm.store.Closures(t.Context()))[0]
		return mended.Closed
	})
	p := storetest.Must(r.Progress(t.Context()))
	h.Expect(t, mended.Message == "Soon" && p.LostWrites && !p.Drained, "the shard has %+v, and the drain is at %+v", mended, p)
}

func TestADrainThatReachesAShardLateIsNotDoubted(t *testing.T) {
	r, _ := onRedis(t)
	late := context.WithValue(t.Context(), beforeClosingShardZero, func() { time.Sleep(3 * tick) })
	h.Check(t, r.Drain(late, "tester", 0, ""))
	p := storetest.Must(r.Progress(t.Context()))
	h.Expect(t, p.Drained, "the drain is at %+v", p)
}
