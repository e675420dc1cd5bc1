package chaos

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"sync"
	"sync/atomic"

	h "github.com/sessionguard/sessionguard/tests/harness"
)

const (
	nodeCount   = 3
	clientCount = 12
)

// run is the nodes, the users, and what has been seen of them.
type run struct {
	*h.World
	nodes   []*node
	users   []string
	limits  map[string]int
	history *history
}

type node struct {
	*h.Node
	index int
	link  *h.Link
	site  string
}

// newRun gives every other user two seats.
func newRun(w *h.World, redisAddress string, users int) *run {
	r := &run{World: w, limits: map[string]int{}, history: newHistory()}
	for i := range users {
		r.users = append(r.users, fmt.Sprint("player", i))
		r.limits[r.users[i]] = 1 + i%2
	}
	w.Backend.OnLogin(func(_ http.ResponseWriter, call h.Call) (int, string) {
		return http.StatusOK, fmt.Sprintf(`{"user": %q, "max_sessions": %d}`, call.Data.Username, r.limits[call.Data.Username])
	})
	for i := range nodeCount {
		link := h.NewLink(w.T, redisAddress)
		site := h.Site(h.BackendLogin(), "store redis redis://"+link.Address, h.Webhook("wait 2s"), "idle_timeout off")
		r.nodes = append(r.nodes, &node{Node: w.Node(site), index: i, link: link, site: site})
	}
	return r
}

// play starts the clients. stop waits for their last answers.
func (r *run) play() (stop func()) {
	var stopped atomic.Bool
	var playing sync.WaitGroup
	for i := range clientCount {
		c := &client{run: r, random: rand.New(rand.NewPCG(*seed, uint64(1+i))), browser: h.NewPlayer(r.T, "")}
		playing.Go(func() {
			for !stopped.Load() {
				c.act()
			}
		})
	}
	stop = sync.OnceFunc(func() {
		stopped.Store(true)
		playing.Wait()
	})
	r.T.Cleanup(stop)
	return stop
}

// settle ends every session and waits for the outbox to empty, so that each
// session that there ever was must have had its event.
func (r *run) settle() {
	n, operator := r.nodes[0], h.NewPlayer(r.T, "http://"+r.nodes[0].AdminAddress)
	h.Eventually(r.T, "all sessions to end and their events to be accepted", func() bool {
		start := now()
		answer := operator.Post("/session_guard/kick", h.Fields{"all": true})
		for _, user := range r.users {
			r.history.mayEnd(cause{"kicked", user}, span{start, now()})
		}
		return answer.Status == http.StatusOK && answer.Ended == 0 && n.Metric(`caddy_session_guard_webhook_pending{realm="default"}`) == 0
	})
}
