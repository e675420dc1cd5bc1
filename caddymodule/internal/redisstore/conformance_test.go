package redisstore

import (
	"crypto/rand"
	"log/slog"
	"testing"
	"time"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
	"github.com/sessionguard/sessionguard/caddymodule/internal/storetest"
	"github.com/sessionguard/sessionguard/tests/harness"
)

func open(t *testing.T, options Options, observer session.Observer) *Store {
	options.KeyPrefix, options.Log = "test", slog.New(slog.DiscardHandler)
	s := storetest.Must(Open(options, observer))
	t.Cleanup(func() { harness.Check(t, s.Close()) })
	return s
}

func conform(t *testing.T, options Options) {
	storetest.Run(t, func(t *testing.T, retention time.Duration) func(session.Observer) session.Store {
		own := options
		own.Realm, own.Retention = rand.Text(), retention
		return func(observer session.Observer) session.Store { return open(t, own, observer) }
	})
}

func TestConformance(t *testing.T) {
	conform(t, Options{URL: harness.StartRedis(t).URL()})
}

func TestConformanceOnACluster(t *testing.T) {
	conform(t, Options{URL: harness.StartCluster(t)[0].URL(), Cluster: true})
}
