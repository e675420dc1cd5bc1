package flight

import (
	"errors"
	"io"
	"net"
	"reflect"
	"strings"
	"sync"
	"syscall"

	"github.com/sessionguard/sessionguard/caddymodule/internal/realm"
	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
	"github.com/sessionguard/sessionguard/caddymodule/internal/tunnel"
)

// errDetached ends both of the proxy's copy loops. After a clean end it would send half-closes.
var errDetached = errors.New("the guard carries this socket from here on")

// detached is a socket that has outlived its request. It must not refer to the Flight, which holds all of that.
type detached struct {
	tunnel *tunnel.Tunnel
	live   *realm.Live
	berth  *realm.Berth
	link   realm.Link
	watch  bool
}

// Cut implements realm.Stream.
func (d *detached) Cut(reason session.Reason, done func(drained bool)) {
	cutSocket(d.tunnel, d.live, reason, d.watch, done)
}

func (d *detached) land() {
	d.live.Detach(&d.link, d.watch || d.tunnel.Drained())
	d.berth.Leave()
}

// detach moves the flight's tunnel to a stream of its own, which the caller must have carried. It returns nil during a cut.
func (f *Flight) detach() *detached {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.cut != nil {
		return nil
	}
	d := &detached{tunnel: f.tunnel, live: f.live, berth: f.Berth, watch: f.watch}
	if reason, err := f.live.Attach(&d.link, d); reason != "" || err != nil {
		return nil
	}
	f.detached = true
	f.live.Upgrade(&d.link)
	d.berth.Bind(d)
	return d
}

// handoff is the connection that a proxy gets for a socket that may be detached. Its copy
// loops bring the backend's connection. If that cannot be taken over, they run as usual.
type handoff struct {
	tunnelConn
	flight *Flight
	decide sync.Once
	taken  bool
}

func (h *handoff) take(backend any) bool {
	h.decide.Do(func() {
		original, own := duplicate(backend)
		if own == nil {
			return
		}
		d := h.flight.detach()
		if h.taken = d != nil; !h.taken {
			_ = own.Close()
			return
		}
		// Past its deadline, the proxy's connection yields only what came with the handshake.
		_ = original.SetReadDeadline(longAgo)
		early, _ := io.ReadAll(backend.(io.Reader))
		h.Carry(tunnel.NewConn(own, socketUnder(own)), early, d.land)
	})
	return h.taken
}

func (h *handoff) ReadFrom(backend io.Reader) (int64, error) {
	if h.take(backend) {
		return 0, errDetached
	}
	return h.Tunnel.ReadFrom(backend)
}

func (h *handoff) WriteTo(backend io.Writer) (int64, error) {
	if h.take(backend) {
		return 0, errDetached
	}
	return h.Tunnel.WriteTo(backend)
}

func (h *handoff) Close() error {
	if h.take(nil) {
		return nil
	}
	return h.Tunnel.Close()
}

// duplicate returns the plain socket behind the body of a 101 response, and a second descriptor for it, or nils.
func duplicate(body any) (original, own net.Conn) {
	switch conn := embedded(body, "net/http", "ReadWriteCloser").(type) {
	case *net.TCPConn:
		return conn, secondDescriptor(conn)
	case *net.UnixConn:
		return conn, secondDescriptor(conn)
	}
	return nil, nil
}

// socketUnder looks through TLS, the PROXY protocol and Caddy's own wrappers. It returns nil for any other.
func socketUnder(conn any) syscall.Conn {
	for {
		switch c := conn.(type) {
		case nil:
			return nil
		case syscall.Conn:
			return c
		case interface{ NetConn() net.Conn }:
			conn = c.NetConn()
		case interface{ Raw() net.Conn }:
			conn = c.Raw()
		default:
			conn = embedded(c, "github.com/caddyserver/caddy/", "Conn")
		}
	}
}

// embedded returns an exported field of a struct from the given packages, or nil. Neither
// net/http nor Caddy has a method that unwraps; the tests show when a release changes the field.
func embedded(wrapper any, packages, name string) any {
	value := reflect.Indirect(reflect.ValueOf(wrapper))
	if value.Kind() != reflect.Struct || !strings.HasPrefix(value.Type().PkgPath(), packages) {
		return nil
	}
	if field := value.FieldByName(name); field.IsValid() && field.CanInterface() {
		return field.Interface()
	}
	return nil
}
