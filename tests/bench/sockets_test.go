package bench

import (
	"context"
	"fmt"
	"io"
	"sync"
	"testing"
	"time"

	"github.com/coder/websocket"

	h "github.com/sessionguard/sessionguard/tests/harness"
)

// timeToRest is long enough for a quiet detached socket to give up its goroutines and buffers.
const timeToRest = 2500 * time.Millisecond

func (r *rig) roundTrip(conn *websocket.Conn, message []byte) {
	h.Check(r, conn.Write(context.Background(), websocket.MessageBinary, message))
	_, reply, err := conn.Reader(context.Background())
	h.Check(r, err)
	_, err = io.Copy(io.Discard, reply)
	h.Check(r, err)
}

// connect opens a socket for each player.
func (r *rig) connect(p *proxy, path string, tokens []string) []*websocket.Conn {
	conns := make([]*websocket.Conn, len(tokens))
	inParallel(len(conns), func(i int) { conns[i] = r.dial(p, path, tokens[i]) })
	return conns
}

func BenchmarkMessages(b *testing.B) {
	const sockets = 16
	r := newRig(b)
	var proxies []*proxy
	conns := map[*proxy][]*websocket.Conn{}
	for _, name := range socketProxies {
		p, tokens := r.socketProxy(name, sockets, false)
		proxies, conns[p] = append(proxies, p), r.connect(p, "/ws", tokens)
	}
	for _, c := range []struct{ size, trips int }{{100, 800}, {64 << 10, 60}} {
		message := make([]byte, c.size)
		costs := alternate(proxies, 3**rounds, func(p *proxy) float64 {
			before := p.cpu()
			var all sync.WaitGroup
			for _, conn := range conns[p] {
				all.Go(func() {
					for range c.trips {
						r.roundTrip(conn, message)
					}
				})
			}
			all.Wait()
			return float64(p.cpu()-before) / float64(2*sockets*c.trips)
		})
		for _, name := range socketProxies {
			report(fmt.Sprintf("%s, CPU per message of %d B", name, c.size), "%v ns; of nginx %v; of tuned %v",
				costs[name], costs[name].over(costs["nginx"]), costs[name].over(costs["tuned"]))
		}
	}
}

func closeAll(conns []*websocket.Conn) {
	for _, conn := range conns {
		_ = conn.CloseNow()
	}
}

func BenchmarkIdleSockets(b *testing.B) {
	r := newRig(b)
	for _, secure := range []bool{false, true} {
		costs, busy, watches := map[string]samples{}, samples{}, samples{}
		for range max(*rounds/15, 1) {
			for _, name := range socketProxies {
				p, tokens := r.socketProxy(name, *sockets, secure)
				before, conns := p.atRest(), r.connect(p, "/ws", tokens)
				inParallel(len(conns), func(i int) { r.roundTrip(conns[i], make([]byte, 100)) })
				costs[name] = append(costs[name], (p.atRest()-before)/float64(len(conns)))
				if name == "detached" {
					busy = append(busy, (r.whileBusy(p, conns)-before)/float64(len(conns)))
				}
				p.Kill()
				closeAll(conns)
			}
			watches = append(watches, r.watchCost(secure))
		}
		for _, name := range socketProxies {
			report(fmt.Sprintf("%s, resident per idle socket, TLS %v", name, secure), "%v B; of nginx %v", costs[name], costs[name].over(costs["nginx"]))
		}
		report(fmt.Sprintf("detached, resident per busy socket, TLS %v", secure), "%v B", busy)
		report(fmt.Sprintf("resident per watch socket, TLS %v", secure), "%v B", watches)
	}
}

// atRest returns the resident memory once detached sockets have had the time to rest.
func (p *proxy) atRest() float64 {
	time.Sleep(timeToRest)
	return p.settle()
}

// watchCost returns the resident memory of the socket that client.js opens with data-one-tab, in a guard without detach_sockets.
func (r *rig) watchCost(secure bool) float64 {
	p, tokens := r.socketProxy("attached", *sockets, secure)
	before, conns := p.atRest(), r.connect(p, "/_session/watch?notices=1&tab=1", tokens)
	defer closeAll(conns)
	defer p.Kill()
	return (p.atRest() - before) / float64(len(conns))
}

// whileBusy returns the proxy's resident memory while no socket is quiet for long enough to rest.
func (r *rig) whileBusy(p *proxy, conns []*websocket.Conn) float64 {
	for end := time.Now().Add(5 * time.Second); time.Now().Before(end); {
		inParallel(len(conns), func(i int) { r.roundTrip(conns[i], make([]byte, 100)) })
	}
	return p.Memory("VmRSS")
}

func BenchmarkMassKick(b *testing.B) {
	r := newRig(b)
	var kicks, requests samples
	for range *rounds {
		p, tokens := r.socketProxy("detached", *kicked, false)
		start := time.Now()
		inParallel(len(tokens), func(i int) {
			request := p.client.With("Authorization", "Bearer "+tokens[i]).Request("/nothing", nil)
			request.Close = true
			p.client.Do(request).Expect(404)
		})
		requests = append(requests, float64(time.Since(start).Milliseconds()))

		var closed sync.WaitGroup
		for _, conn := range r.connect(p, "/ws", tokens) {
			closed.Go(func() {
				if _, _, err := conn.Read(context.Background()); websocket.CloseStatus(err) != 4603 {
					b.Errorf("a socket ended with %v", err)
				}
			})
		}
		time.Sleep(timeToRest)
		start = time.Now()
		answer := p.admin.Go("/session_guard/kick", h.Fields{"all": true})
		closed.Wait()
		kicks = append(kicks, float64(time.Since(start).Milliseconds()))
		answer().Expect(200)
		h.Eventually(b, "all events", func() bool { return r.events.CompareAndSwap(int64(len(tokens)), 0) })
		p.Kill()
	}
	report(fmt.Sprintf("kicking %d players", *kicked), "%v ms; of as many requests on new connections %v; %d events not drained",
		kicks, kicks.over(requests), r.undrained.Load())
}
