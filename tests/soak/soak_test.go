// Package soak churns sessions and sockets, and watches for anything that grows.
package soak

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	h "github.com/sessionguard/sessionguard/tests/harness"
)

var long = flag.Bool("long", false, "churn for ten minutes, not ten seconds")

const (
	players = 8
	pace    = 100 * time.Millisecond
)

// buildForgetful builds a Caddy that remembers an ended session for 30 seconds
// and not 65 minutes, so that the store reaches its steady size within the run.
func buildForgetful(t *testing.T) string {
	dir, path := t.TempDir(), filepath.Join(h.Root(t), "caddymodule/internal/session/store.go")
	source, err := os.ReadFile(path)
	h.Check(t, err)
	before, after, found := strings.Cut(string(source), "Retention = 65 * time.Minute")
	if !found {
		t.Fatal("the retention is no longer where this test looks for it")
	}
	changed, overlay, binary := filepath.Join(dir, "store.go"), filepath.Join(dir, "overlay.json"), filepath.Join(dir, "caddy")
	h.Check(t, os.WriteFile(changed, []byte(before+"Retention = 30 * time.Second"+after), 0o600))
	h.Check(t, os.WriteFile(overlay, fmt.Appendf(nil, `{"Replace": {%q: %q}}`, path, changed), 0o600))
	if output, err := exec.Command("go", "build", "-C", h.Root(t), "-overlay", overlay, "-o", binary, "./tests/cmd/caddy").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return binary
}

// churn lives one session, and ends it in one of four ways.
func churn(t *testing.T, node *h.Node, random *rand.Rand, user string) {
	p, other := node.Player(), node.Player()
	defer p.Client.CloseIdleConnections()
	defer other.Client.CloseIdleConnections()
	p.Login(user).Expect(200)
	superseded := p.Dial("/ws")
	socket, dropped, watch := p.Dial("/ws"), p.Dial("/ws"), p.Dial("/_session/watch")
	superseded.Closure()
	socket.Echo("a move")
	_ = dropped.CloseNow()
	stream, err := p.Client.Get(node.URL + "/events")
	h.Check(t, err)
	defer stream.Body.Close()
	switch random.IntN(20) {
	case 0: // the idle timeout
	case 1, 2, 3, 4, 5, 6:
		node.Kick(h.Fields{"user": user})
	case 7, 8, 9, 10, 11, 12:
		p.Logout().Expect(204)
	default:
		other.Resolve(other.Login(user).Expect(409).Ticket, "continue").Expect(204)
		other.Replace(user).Expect(200)
		other.Logout().Expect(204)
	}
	socket.Closure()
	watch.Closure()
}

type reading struct{ heap, resident, goroutines, files, store, ended float64 }

func TestSoak(t *testing.T) {
	// By the settled phase, pools and caches are full; in the long run, tickets and endings too.
	phases, settled, phaseTime := 3, 0, 3*time.Second
	if *long {
		phases, settled, phaseTime = 10, 2, time.Minute
		h.Check(t, os.Setenv("SESSION_GUARD_CADDY", buildForgetful(t)))
	}
	h.EachStore(t, func(t *testing.T, w *h.World) {
		node := w.Guard(h.BackendLogin(), "idle_timeout 4s", "heartbeat_timeout 20s", "max_sockets 2")
		var readings []reading
		for phase := range phases {
			var all sync.WaitGroup
			for i := range players {
				all.Go(func() {
					random := rand.New(rand.NewPCG(uint64(phase), uint64(i)))
					for end := time.Now().Add(phaseTime); time.Now().Before(end) && !t.Failed(); time.Sleep(pace) {
						churn(t, node, random, "player"+strconv.Itoa(random.IntN(1000)*players+i))
					}
				})
			}
			if all.Wait(); t.Failed() {
				return
			}
			h.Eventually(t, "the guard to come to rest", func() bool {
				gauge := func(name string) float64 { return node.Metric("caddy_session_guard_" + name + `{realm="default"}`) }
				return gauge("sessions") == 0 && gauge("sockets") == 0 && gauge("webhook_pending") == 0
			})
			readings = append(readings, read(t, w, node))
			t.Logf("%+.0f", readings[phase])
		}

		// The file grows by doubling, so it may take one more step.
		first, last := readings[settled], readings[phases-1]
		if last.ended == first.ended || last.heap-first.heap > 2<<20 || last.goroutines-first.goroutines > 20 ||
			last.files-first.files > 30 || (*long && last.store > 2*first.store) {
			t.Errorf("something grows, or nothing happened: from %+.0f to %+.0f", first, last)
		}
	})
}

func read(t *testing.T, w *h.World, node *h.Node) reading {
	r := reading{
		heap: node.LiveHeap(), resident: node.Memory("RssAnon"), goroutines: math.Inf(1), files: math.Inf(1),
		ended: float64(len(w.Backend.Moments(h.Accepted, ""))),
	}
	// Each sweep of the shards brings goroutines for a moment. One that has leaked is in every sample.
	for range 10 {
		goroutines, files := node.Usage()
		r.goroutines, r.files = min(r.goroutines, float64(goroutines)), min(r.files, float64(files))
		time.Sleep(pace / 3)
	}
	if w.Redis != nil {
		r.store, _ = strconv.ParseFloat(w.Redis.Info("used_memory"), 64)
	} else {
		info, err := os.Stat(node.StorePath())
		h.Check(t, err)
		r.store = float64(info.Size())
	}
	return r
}
