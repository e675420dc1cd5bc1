package redisstore

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
	"github.com/sessionguard/sessionguard/caddymodule/internal/storetest"
	"github.com/sessionguard/sessionguard/tests/harness"
)

// In a synctest bubble the store's process believes that it is the year 2000, or
// any later time, while the real Redis keeps the real one.
func TestANodesClockDoesNotMatter(t *testing.T) {
	t.Parallel()
	const year, lifetime = 365 * 24 * time.Hour, 1500 * time.Millisecond
	for name, since2000 := range map[string]time.Duration{"decades slow": 0, "decades fast": 150 * year} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server, shard := harness.StartRedis(t), session.ShardOfUser("alice")
			steady := storetest.NewClaim("alice")
			steady.Profile.Timeouts = session.Timeouts{Idle: time.Hour, Lifetime: time.Hour, Heartbeat: time.Hour}
			right := openURL(t, server.URL())
			before := seat(t, right, steady)

			var ended []session.Ended
			synctest.Test(t, func(t *testing.T) {
				time.Sleep(since2000)
				harness.Expect(t, time.Since(before.CreatedAt).Abs() > 20*year, "the clock is not wrong")
				s, brief := openURL(t, server.URL()), storetest.NewClaim("alice")
				s.convoys.wait = 0 // the bubble's clock stands still while the store listens to Redis
				brief.Limit, brief.Profile.Lifetime = 2, lifetime
				seat(t, s, brief)
				storetest.Must(s.Touch(t.Context(), []session.Touch{{ID: steady.ID}}))
				for tries := 0; len(ended) == 0 && tries < 300; tries++ {
					_ = s.client.Do(t.Context(), "BLPOP", "nothing", "0.1") // a pause in real time
					harness.Expect(t, !slices.Contains(sweep(t, s, shard).Overdue, steady.ID), "a session is overdue an hour early")
					ended = storetest.Must(s.End(t.Context(), session.End{IDs: []string{steady.ID, brief.ID}}))
				}
			})

			harness.Expect(t, len(ended) == 1 && ended[0].Reason == session.Expired, "these ended: %+v", ended)
			e, touched := ended[0], storetest.Must(right.Load(t.Context(), steady.ID)).Session
			harness.Expect(t, e.EndedAt.Sub(e.CreatedAt) >= lifetime && e.Seq > before.Seq, "early or out of order: %+v", e)
			for _, at := range []time.Time{e.CreatedAt, e.EndedAt, touched.LastActiveAt, time.UnixMicro(e.Seq)} {
				harness.Expect(t, !at.Before(before.CreatedAt) && !at.After(time.Now()), "%v is not by Redis's clock", at)
			}
		})
	}
}
