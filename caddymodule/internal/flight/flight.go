// Package flight is one guarded request or socket from its start to its end, and its cut.
package flight

import (
	"context"
	"net"
	"net/http"
	"sync"
	"sync/atomic"

	"github.com/sessionguard/sessionguard/caddymodule/internal/httpio"
	"github.com/sessionguard/sessionguard/caddymodule/internal/realm"
	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
	"github.com/sessionguard/sessionguard/caddymodule/internal/tunnel"
)

// StatusClientGone is what reverse_proxy writes for a cancelled request.
const StatusClientGone = 499

// Owner is whoever started a flight.
type Owner interface {
	// Responding may change the headers of the response that is about to begin. An error has it refused instead.
	Responding(status int, header http.Header) error
	// Unanswered reports whether a handler's error may mean that a backend got the request and is still at it.
	Unanswered(err error) bool
	// Refuse answers in place of a flight that may not start, or is cut before its
	// response. It gets the reason of the session's end, or else why this node cannot
	// serve it. The handler may still be running, so it must not touch the request.
	Refuse(w http.ResponseWriter, reason session.Reason, err error)
}

// Flight is a guarded request from its start to its end, and its response writer.
// The zero value is ready for one call of Forward or Watch.
type Flight struct {
	// Berth, if set, is the socket's place among its session's. The flight leaves it at the end.
	Berth *realm.Berth
	// MayDetach lets a WebSocket outlive its request. No other flight may be around this one.
	MayDetach bool
	// Passive makes the request, and what its socket carries, no more than a sign of life.
	Passive bool
	// Outdated has Watch close its socket as superseded at once. A script cannot read a refused handshake.
	Outdated bool
	// Outermost says that no other writer of the guard's is around this one, and may take the header map away.
	Outermost bool

	// socket marks a WebSocket handshake; streamed, one by extended CONNECT; watch, one that the guard serves.
	socket, streamed, watch bool
	upload, http1, head     bool
	// writing counts the handler's calls that are inside the server's writer.
	writing atomic.Int32
	w       http.ResponseWriter
	// header is w's, if the flight is outermost.
	header  http.Header
	owner   Owner
	live    *realm.Live
	link    realm.Link
	earlier httpio.HeaderCopy
	// stream is set where streamed is.
	stream *streamConn

	mu     sync.Mutex
	cancel context.CancelFunc
	// status is 0 until the response has begun.
	status int
	// upgrading lasts from the handshake's answer until the tunnel is there.
	upgrading, finished, drained bool
	// detached says that the tunnel is no longer this flight's.
	detached bool
	// spared says that a cut lets the response finish.
	spared bool
	tunnel *tunnel.Tunnel
	// hijacked is a connection that was taken from the server, other than for a WebSocket.
	hijacked net.Conn
	cut      *cut
}

// Forward runs serve, which must write to f, in such a way that the session's end cuts it.
func (f *Flight) Forward(w http.ResponseWriter, r *http.Request, live *realm.Live, owner Owner, serve func() error) error {
	f.w, f.live, f.owner = w, live, owner
	return f.fly(r, serve)
}

// Outcome reports, after Forward, whether the handler began a response, and whether it was cut.
func (f *Flight) Outcome() (begun, cut bool) { return f.status != 0, f.cut != nil }

func (f *Flight) fly(r *http.Request, serve func() error) error {
	parent := r.Context()
	ctx := f.prepare(r)
	defer f.handBack(parent, r)
	if !f.attach() {
		return nil
	}
	return f.conclude(f.run(ctx, serve))
}

// prepare gives the request a context that a cut can cancel, and returns that.
func (f *Flight) prepare(r *http.Request) context.Context {
	ctx := r.Context()
	f.socket, f.streamed = IsWebSocket(r), IsExtendedConnect(r)
	f.upload, f.http1, f.head = r.ContentLength != 0, r.ProtoMajor == 1, r.Method == http.MethodHead
	if f.Outermost {
		f.header = f.w.Header()
	}
	f.earlier.Take(f.ServerHeader())
	if f.streamed {
		// A client that resets its stream during a cut must not cost the backend its close frame.
		f.stream = &streamConn{ReadCloser: r.Body, w: f.w, unwatch: context.AfterFunc(ctx, f.cancelUnlessCut)}
		ctx, r.Body = context.WithoutCancel(ctx), streamBody{f}
	}
	f.mu.Lock()
	ctx, f.cancel = context.WithCancel(ctx)
	f.mu.Unlock()
	setContext(r, ctx)
	return ctx
}

// handBack undoes prepare, for the error routes. The context of a plain request that
// was not cut stays: it is as good as its parent, and ends with it.
func (f *Flight) handBack(parent context.Context, r *http.Request) {
	if f.streamed {
		f.stream.unwatch()
		r.Body = f.stream.ReadCloser
	}
	if f.cut != nil || f.socket {
		f.cancel()
		setContext(r, parent)
	}
}

// attach returns false after refusing a flight whose session is over.
func (f *Flight) attach() bool {
	if reason, err := f.live.Attach(&f.link, f); reason != "" || err != nil {
		f.mu.Lock()
		f.markCut()
		f.mu.Unlock()
		f.Berth.Leave()
		f.owner.Refuse(f.w, reason, err)
		return false
	}
	f.Berth.Bind(f)
	f.signs().Active()
	return true
}

// conclude takes the handler's error, and gives the client what a cut has left it without.
func (f *Flight) conclude(err error) error {
	switch {
	case f.cut == nil:
		return err
	case f.cut.answered != 0:
		f.w.WriteHeader(f.cut.answered) // only the access log sees it
	case f.tunnel != nil || f.hijacked != nil:
		return err
	case f.status != 0:
		// A response that was cut short must not look complete.
		panic(http.ErrAbortHandler)
	default:
		f.stopUpload()
		f.refuse(f.w)
	}
	return nil
}

func (f *Flight) signs() tunnel.Signs {
	if f.Passive {
		return passive{f.live}
	}
	return f.live
}

// setContext works in place, as Caddy's own handlers change requests: a copy would double what a request allocates here.
func setContext(r *http.Request, ctx context.Context) { *r = *r.WithContext(ctx) } //nolint:revive // ctx is the value to set

// run calls serve and then lands the flight, also if serve panics. After it, no field changes.
func (f *Flight) run(ctx context.Context, serve func() error) (err error) {
	aborted := true
	defer func() {
		f.land(aborted, ctx.Err() != nil, err)
		// A proxy aborts a response that it has begun, though a handler in between may have kept all of it back.
		if aborted && f.cut != nil && f.status == 0 {
			AllowAbort(recover())
		}
	}()
	err = serve()
	if t := f.ownTunnel(); t != nil && !f.streamed && !f.watch {
		t.Wait() // a handler may keep a hijacked connection after it returns
	}
	aborted = false
	return err
}

// AllowAbort takes what recover returned, and panics again unless a handler has merely given its response up.
func AllowAbort(cause any) {
	if cause != nil && cause != http.ErrAbortHandler { //nolint:errorlint // net/http compares it so
		panic(cause)
	}
}

func (f *Flight) land(aborted, cancelled bool, err error) {
	if t := f.ownTunnel(); t != nil {
		_ = t.Close()
	}
	f.mu.Lock()
	switch {
	case f.watch || f.detached:
		f.drained = true
	case f.tunnel != nil:
		f.drained = f.tunnel.Drained()
	case f.cut != nil || f.hijacked != nil:
	case f.status == 0 || f.status == StatusClientGone:
		f.drained = !aborted && !cancelled && (err == nil || !f.owner.Unanswered(err))
	default: // the backend has answered, but may have done so before it had read the body
		f.drained = !aborted || !f.upload
	}
	f.finished = true
	var waiting []func(drained bool)
	if f.cut != nil {
		waiting = f.cut.waiting
	}
	f.mu.Unlock()
	f.live.Detach(&f.link, f.drained)
	for _, done := range waiting {
		done(f.drained)
	}
	if !f.detached {
		f.Berth.Leave()
	}
}

// ownTunnel is nil also once the socket is detached.
func (f *Flight) ownTunnel() *tunnel.Tunnel {
	if !f.socket {
		return nil
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.detached {
		return nil
	}
	return f.tunnel
}

func (f *Flight) currentTunnel() *tunnel.Tunnel {
	if !f.socket {
		return nil
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.tunnel
}
