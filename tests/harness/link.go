package harness

import (
	"bytes"
	"net"
	"sync"
	"testing"
)

// Link is a TCP relay that fails on request, to put between a node and Redis.
type Link struct {
	// Address is where to connect.
	Address string

	mu         sync.Mutex
	pairs      map[*pair]struct{}
	stalled    bool
	loseMarker []byte
	lost       int
}

type pair struct {
	client, server net.Conn
	// swallowing makes bytes vanish, with neither side told. doomed ends the pair at the next reply.
	swallowing, doomed, subscribed bool
}

// NewLink relays to the target until the test ends.
func NewLink(t testing.TB, target string) *Link {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Check(t, err)
	l := &Link{Address: listener.Addr().String(), pairs: map[*pair]struct{}{}}
	var accepting, copying sync.WaitGroup
	accepting.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			server, err := net.Dial("tcp", target)
			if err != nil {
				_ = client.Close()
				continue
			}
			l.mu.Lock()
			p := &pair{client: client, server: server, swallowing: l.stalled}
			l.pairs[p] = struct{}{}
			l.mu.Unlock()
			copying.Go(func() { l.relay(p, client, server) })
			copying.Go(func() { l.relay(p, server, client) })
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		accepting.Wait()
		l.Cut()
		copying.Wait()
	})
	return l
}

func (l *Link) relay(p *pair, from, to net.Conn) {
	defer func() {
		_, _ = from.Close(), to.Close()
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.pairs, p)
	}()
	for buffer := make([]byte, 32<<10); ; {
		n, err := from.Read(buffer)
		pass, end := l.judge(p, from == p.client, buffer[:n])
		if err != nil || end {
			return
		}
		if pass {
			if _, err := to.Write(buffer[:n]); err != nil {
				return
			}
		}
	}
}

func (l *Link) judge(p *pair, request bool, data []byte) (pass, end bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if request {
		p.subscribed = p.subscribed || bytes.Contains(data, []byte("\r\nsubscribe\r\n"))
		if l.loseMarker != nil && bytes.Contains(data, l.loseMarker) {
			p.doomed, l.loseMarker = true, nil
		}
	} else if p.doomed {
		l.lost++
		return false, true
	}
	return !p.swallowing, false
}

func (l *Link) each(do func(*pair)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for p := range l.pairs {
		do(p)
	}
}

// Cut closes every connection. New ones work.
func (l *Link) Cut() { l.each(func(p *pair) { _, _ = p.client.Close(), p.server.Close() }) }

// Stall makes every connection, old or new, swallow its bytes without closing.
func (l *Link) Stall() {
	l.mu.Lock()
	l.stalled = true
	l.mu.Unlock()
	l.each(func(p *pair) { p.swallowing = true })
}

// Heal lets new connections work. The stalled ones stay silent, as after a firewall has forgotten them.
func (l *Link) Heal() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.stalled = false
}

// StallSubscriptions stalls the open Pub/Sub connections, and returns how many they are.
func (l *Link) StallSubscriptions() (count int) {
	l.each(func(p *pair) {
		if p.subscribed {
			p.swallowing = true
			count++
		}
	})
	return count
}

// LoseReply lets the next request that holds the marker through, and closes its connection in place of the reply.
func (l *Link) LoseReply(marker string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.loseMarker = []byte(marker)
}

// Lost counts the replies that were lost.
func (l *Link) Lost() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.lost
}
