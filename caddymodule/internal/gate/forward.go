package gate

import (
	"context"
	"errors"
	"net/http"

	"github.com/sessionguard/sessionguard/caddymodule/internal/realm"
	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

var errLetGo = errors.New("this node has let go of the session")

// forward passes a request with a live session to the backend.
func (x exchange) forward(live *realm.Live, next Next) error {
	f := &flight{ResponseWriter: x.w, live: live, signs: live}
	return x.fly(f, func() error {
		live.Active()
		f.identify(x.r.Header)
		x.Server.Identify(x.r, live.User(), live.Attributes())
		return next.ServeHTTP(f, x.r)
	})
}

// fly runs serve in such a way that the session's end cuts it.
func (x exchange) fly(f *flight, serve func() error) error {
	ctx := x.r.Context()
	if x.chained {
		x.shown.passed = f.live
		ctx = x.shown.stash(ctx)
	}
	f.socket, f.streamed = isWebSocket(x.r), isExtendedConnect(x.r)
	if f.streamed {
		// A client that resets its stream during a cut must not cost the backend its close frame.
		defer context.AfterFunc(ctx, f.cancelUnlessCut)()
		ctx = context.WithoutCancel(ctx)
	}
	f.mu.Lock()
	ctx, f.cancel = context.WithCancel(ctx)
	f.mu.Unlock()
	defer f.cancel()
	// In place, as Caddy's own handlers change requests: a copy would double what a request allocates here.
	defer setContext(x.r, x.r.Context())
	setContext(x.r, ctx)
	if f.body, f.upload = x.r.Body, x.r.ContentLength != 0; f.streamed {
		x.r.Body = streamBody{f}
	}

	if reason, err := f.live.Attach(&f.link, f); reason != "" || err != nil {
		x.turnAway(standing{reason: reason, err: err})
		return nil
	}
	err := f.run(serve)
	switch {
	case !f.cut || f.tunnel != nil || f.hijacked != nil:
		return err
	case f.begun:
		// A response that was cut short must not look complete.
		panic(http.ErrAbortHandler)
	}
	x.answerCut(f)
	return nil
}

func setContext(r *http.Request, ctx context.Context) { *r = *r.WithContext(ctx) } //nolint:revive // ctx is the value to set

// answerCut replaces a response that had not begun.
func (x exchange) answerCut(f *flight) {
	header := x.w.Header()
	if f.muted {
		clear(header) // the backend's, for a response that is not sent
	}
	if x.r.ProtoMajor == 1 && f.upload {
		f.stopUpload()
		header.Set("Connection", "close")
	}
	if f.reason == "" {
		x.turnAway(standing{err: errLetGo})
	} else {
		x.turnAway(standing{reason: f.reason})
	}
}

// identify sets the headers that the backend goes by.
func (f *flight) identify(header http.Header) {
	values := &f.headerValues
	*values = [...]string{percentEncode(f.live.User(), safeInUserHeader), f.live.ID(), f.live.Seq()}
	header["X-Session-User"], header["X-Session-Id"], header["X-Session-Seq"] = values[0:1:1], values[1:2:2], values[2:3:3]
	if f.live.EarlyAdmit() {
		header.Set("X-Session-Handover", "pending")
	} else {
		delete(header, "X-Session-Handover") // an earlier gate's
	}
}

func safeInUserHeader(b byte) bool {
	return 'a' <= b|0x20 && b|0x20 <= 'z' || '0' <= b && b <= '9' ||
		b == '-' || b == '.' || b == '_' || b == '~' || b == '@' || b == ':'
}

// closeFrame returns the code and text with which sockets are closed for a reason.
func closeFrame(reason session.Reason) (uint16, string) {
	const tryAgainLater = 1013
	if reason == "" {
		return tryAgainLater, "unavailable"
	}
	return reason.CloseCode(), string(reason)
}
