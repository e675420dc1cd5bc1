package realm

import (
	"runtime"
	"strconv"
	"testing"
	"time"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

// A proxy makes garbage fast, so what the collector spends on the live table is a cost of every request.
func BenchmarkCollectingAMillionSessions(b *testing.B) {
	r := &Realm{origin: time.Now()}
	for i := range r.shards {
		r.shards[i].init(r, i)
	}
	for i := range 1_000_000 {
		s := session.Session{Seq: time.Now().UnixMicro()}
		s.User, s.IP = "player"+strconv.Itoa(i), "203.0.113."+strconv.Itoa(i%256)
		s.ID = session.DeriveToken(s.User, "", s.User).SessionID()
		r.shardOf(s.ID).learn(s.ID, func() (session.Lookup, error) { return session.Lookup{Session: &s}, nil })
	}
	for b.Loop() {
		runtime.GC()
	}
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	b.ReportMetric(float64(memory.HeapAlloc)/1e6, "B/session")
	runtime.KeepAlive(r)
}
