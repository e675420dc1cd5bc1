package flight

import (
	"bufio"
	"bytes"
	"io"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/sessionguard/sessionguard/caddymodule/internal/realm"
	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
	"github.com/sessionguard/sessionguard/caddymodule/internal/tunnel"
)

// pingsPerHeartbeat lets a quiet client miss one ping and still be in time.
const pingsPerHeartbeat = 4

// IsWebSocket reports a WebSocket handshake, over any version of HTTP.
func IsWebSocket(r *http.Request) bool {
	return httpguts.HeaderValuesContainsToken(r.Header["Upgrade"], "websocket") || IsExtendedConnect(r)
}

// IsExtendedConnect reports a WebSocket on one stream of HTTP/2 or HTTP/3.
func IsExtendedConnect(r *http.Request) bool {
	return r.Method == http.MethodConnect && (r.Header.Get(":protocol") == "websocket" || r.Proto == "websocket")
}

// Hijack puts a tunnel in the place of a WebSocket's connection.
func (f *Flight) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	if !f.enter(http.StatusSwitchingProtocols) {
		return nil, nil, errCut
	}
	defer f.leave()
	w, detachable := f.w, f.socket && f.MayDetach
	if detachable {
		w = bare(w) // Caddy's log would wrap the connection, and so keep the request in memory
	}
	conn, buffers, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return nil, nil, err
	}
	if !f.socket {
		f.mu.Lock()
		defer f.mu.Unlock()
		if f.hijacked = conn; f.cut != nil {
			_ = conn.Close()
		}
		return conn, buffers, nil
	}
	_ = buffers.Flush() // a broken connection shows again in the tunnel
	buffered, _ := buffers.Peek(buffers.Reader.Buffered())
	var guarded net.Conn
	if detachable {
		t := f.open(tunnel.NewConn(conn, socketUnder(conn)), tunnel.Options{Buffered: bytes.Clone(buffered)})
		guarded = &handoff{tunnelConn: tunnelConn{t, conn}, flight: f}
	} else {
		// The server keeps its write buffer for as long as the handler runs, so the tunnel may as well use it.
		scratch := buffers.AvailableBuffer()
		guarded = tunnelConn{f.open(conn, tunnel.Options{Buffered: buffered, Scratch: scratch[:cap(scratch)]}), conn}
	}
	const smallBuffer = 128
	return guarded, bufio.NewReadWriter(bufio.NewReaderSize(guarded, smallBuffer), bufio.NewWriterSize(guarded, smallBuffer)), nil
}

func (f *Flight) open(client io.ReadWriteCloser, options tunnel.Options) *tunnel.Tunnel {
	options.Signs, options.PingEvery, options.NoBackend = f.signs(), f.live.Heartbeat()/pingsPerHeartbeat, f.watch
	t := tunnel.New(client, options)
	f.live.Upgrade(&f.link)
	f.mu.Lock()
	defer f.mu.Unlock()
	f.tunnel, f.upgrading = t, false
	if f.cut != nil {
		for _, done := range f.cut.waiting {
			f.cutTunnel(done)
		}
		f.cut.waiting = nil
	}
	return t
}

func (f *Flight) cutTunnel(done func(drained bool)) {
	t := f.tunnel
	cutSocket(t, f.live, f.cut.reason, f.watch, done)
	go func() {
		t.Wait()
		f.cancel()
	}()
}

// tunnelConn is a tunnel with the rest of net.Conn.
type tunnelConn struct {
	*tunnel.Tunnel
	conn net.Conn
}

func (c tunnelConn) LocalAddr() net.Addr                { return c.conn.LocalAddr() }
func (c tunnelConn) RemoteAddr() net.Addr               { return c.conn.RemoteAddr() }
func (c tunnelConn) SetDeadline(t time.Time) error      { return c.conn.SetDeadline(t) }
func (c tunnelConn) SetReadDeadline(t time.Time) error  { return c.conn.SetReadDeadline(t) }
func (c tunnelConn) SetWriteDeadline(t time.Time) error { return c.conn.SetWriteDeadline(t) }

// openStream puts a tunnel between an extended CONNECT's stream and the handler,
// which goes on using the request body and the response writer.
func (f *Flight) openStream() {
	if f.currentTunnel() == nil {
		_ = http.NewResponseController(f.w).Flush() // a broken stream shows again in the tunnel
		f.open(f.stream, tunnel.Options{})
	}
}

// streamBody is the request body of an extended CONNECT, as the handler sees it.
type streamBody struct{ f *Flight }

func (b streamBody) current() io.ReadCloser {
	if t := b.f.currentTunnel(); t != nil {
		return t
	}
	return b.f.stream.ReadCloser
}

func (b streamBody) Read(data []byte) (int, error) { return b.current().Read(data) }
func (b streamBody) Close() error                  { return b.current().Close() }

// streamConn is one HTTP/2 or HTTP/3 stream as a connection. Its siblings are not affected by Close.
type streamConn struct {
	io.ReadCloser
	w http.ResponseWriter
	// unwatch stops following the context of the stream's request.
	unwatch func() bool
	writing sync.Mutex
	closed  atomic.Bool
	once    sync.Once
}

func (c *streamConn) Write(data []byte) (int, error) {
	c.writing.Lock()
	defer c.writing.Unlock()
	if c.closed.Load() {
		return 0, net.ErrClosed
	}
	n, err := c.w.Write(data)
	if err == nil {
		err = http.NewResponseController(c.w).Flush()
	}
	return n, err
}

// Close resets the stream only if a write is stuck. Otherwise it ends cleanly when the handler returns.
func (c *streamConn) Close() (err error) {
	c.once.Do(func() {
		c.closed.Store(true)
		if c.writing.TryLock() {
			c.writing.Unlock()
		} else {
			_ = http.NewResponseController(bare(c.w)).SetWriteDeadline(longAgo)
		}
		err = c.ReadCloser.Close()
	})
	return err
}

func cutSocket(t *tunnel.Tunnel, live *realm.Live, reason session.Reason, watch bool, done func(drained bool)) {
	const goingAway, tryAgainLater = 1001, 1013
	if watch {
		done(true) // the backend has no part in it
		done = func(bool) {}
	}
	switch {
	case reason != "":
		t.Cut(reason.CloseCode(), string(reason), done)
	case live.NodeStopping():
		t.Cut(goingAway, "stopping", done)
	default:
		t.Cut(tryAgainLater, "unavailable", done)
	}
}
