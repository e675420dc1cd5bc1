package bench

import (
	"context"
	"testing"
	"time"

	"github.com/coder/websocket"

	h "github.com/sessionguard/sessionguard/tests/harness"
)

const latencyTries = 500

// latencies times a kick and a replace of a player who has a socket on host, through other.
// The yardstick is a guarded request on a new connection, timed between them.
func (r *rig) latencies(title string, host, other *proxy) {
	var requests, kicks, replaces samples
	connect := func(token string) <-chan time.Time {
		conn, closed := r.dial(host, "/ws", token), make(chan time.Time, 1)
		go func() {
			if _, _, err := conn.Read(context.Background()); websocket.CloseStatus(err) < 4601 {
				r.Errorf("the socket ended with %v", err)
			}
			closed <- time.Now()
		}()
		time.Sleep(2 * time.Millisecond) // so that what came before is not timed
		return closed
	}
	for range latencyTries {
		token := host.login("duellist").Expect(200).Token
		closed := connect(token)
		request := host.client.With("Cookie", "session_guard="+token).Request("/", nil)
		request.Close = true
		host.client.Client.CloseIdleConnections()
		requests = append(requests, microseconds(func() { host.client.Do(request).Expect(200) }))

		ticket := other.login("duellist").Expect(409).Ticket
		replaces = append(replaces, microseconds(func() { token = other.client.Resolve(ticket, "replace").Expect(200).Token }))
		<-closed

		closed = connect(token)
		start := time.Now()
		other.admin.Post("/session_guard/kick", h.Fields{"user": "duellist"}).Expect(200)
		kicks = append(kicks, float64((<-closed).Sub(start).Microseconds()))
	}
	for _, c := range []struct {
		name  string
		times samples
	}{{"kick", kicks}, {"replace", replaces}} {
		report(title+", "+c.name, "%v µs, p99 %.0f; %.1f requests of %.0f µs", c.times, c.times.quantile(0.99), c.times.median()/requests.median(), requests.median())
	}
}

func BenchmarkLatency(b *testing.B) {
	r := newRig(b)
	upstream := r.static + "\nreverse_proxy /ws " + r.game
	for _, title := range []string{"file", "redis", "two nodes"} {
		host := r.guard(title, upstream)
		other := host
		if title == "two nodes" {
			other = r.guardOn(host.redis, upstream)
		}
		r.latencies(title+", idle", host, other)
		stop := r.inBackground(host, withToken(host.signIn(1)[0]))
		r.latencies(title+", saturated", host, other)
		stop()
		host.Kill()
		other.Kill()
	}
}
