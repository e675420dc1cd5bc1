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

func (r *rig) roundTrip(conn *websocket.Conn, message []byte) {
	h.Check(r, conn.Write(context.Background(), websocket.MessageBinary, message))
	_, reply, err := conn.Reader(context.Background())
	h.Check(r, err)
	_, err = io.Copy(io.Discard, reply)
	h.Check(r, err)
}

// connect opens a socket for each of count players.
func (r *rig) connect(p *proxy, tokens []string) []*websocket.Conn {
	conns := make([]*websocket.Conn, len(tokens))
	inParallel(len(conns), func(i int) { conns[i] = r.dial(p, tokens[i]) })
	return conns
}

func (r *rig) socketProxy(name string, players int) (p *proxy, tokens []string) {
	if name == "bare" {
		return r.caddy(name, "", r.game), make([]string, players)
	}
	p = r.guard(name, r.game)
	return p, p.signIn(players)
}

var socketProxies = []string{"bare", "file", "redis"}

func BenchmarkMessages(b *testing.B) {
	const sockets = 16
	r := newRig(b)
	var proxies []*proxy
	conns := map[*proxy][]*websocket.Conn{}
	for _, name := range socketProxies {
		p, tokens := r.socketProxy(name, sockets)
		proxies, conns[p] = append(proxies, p), r.connect(p, tokens)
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
			report(fmt.Sprintf("%s, CPU per message of %d B", name, c.size), "%v ns; of bare %v", costs[name], costs[name].over(costs["bare"]))
		}
	}
}

func BenchmarkIdleSockets(b *testing.B) {
	const sockets = 4000
	r := newRig(b)
	costs := map[string]samples{}
	for range *rounds / 3 {
		for _, name := range socketProxies {
			p, tokens := r.socketProxy(name, sockets)
			resident := func() float64 {
				p.node.LiveHeap()
				time.Sleep(2 * time.Second) // for the runtime to give memory back
				return p.Memory("VmRSS")
			}
			before, conns := resident(), r.connect(p, tokens)
			inParallel(sockets, func(i int) { r.roundTrip(conns[i], make([]byte, 100)) })
			costs[name] = append(costs[name], (resident()-before)/sockets)
			p.Kill()
			for _, conn := range conns {
				_ = conn.CloseNow()
			}
		}
	}
	for _, name := range socketProxies {
		report(name+", resident per idle socket", "%v B; of bare %v", costs[name], costs[name].over(costs["bare"]))
	}
}
