package flight

import (
	"errors"
	"net/http"
	"time"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

const (
	// A cut request's handler has chaseRounds of chasePause to return. Then the client is dealt with behind its back.
	chasePause  = 50 * time.Millisecond
	chaseRounds = 10
)

var (
	errCut  = errors.New("the session has ended")
	longAgo = time.Unix(1, 0)
)

// cut is what only a flight that has been cut needs. The flight's lock guards it.
type cut struct {
	// reason is "" if the session lives. failure is then why the owner refused the response, if it did.
	reason  session.Reason
	failure error
	waiting []func(drained bool)
	// decoy is the header that the handler gets once the response is no longer its own.
	decoy http.Header
	// answered is the status that the client was given while the handler was stuck.
	answered int
}

// markCut needs the lock.
func (f *Flight) markCut() *cut {
	if f.cut == nil {
		f.cut = &cut{}
	}
	return f.cut
}

// Cut implements realm.Stream.
func (f *Flight) Cut(reason session.Reason, done func(drained bool)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.finished {
		done(f.drained)
		return
	}
	if f.spared {
		done(true) // the backend has answered
		return
	}
	again := f.cut != nil
	f.markCut().reason = reason
	if f.tunnel != nil {
		f.cutTunnel(done)
		return
	}
	f.cut.waiting = append(f.cut.waiting, done)
	if !f.upgrading && !again {
		f.cancel()
		go f.chase(0)
	}
}

// Spare lets the response that is about to begin outlast the session, which that response ends. A socket is cut all the same.
func (f *Flight) Spare() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.spared = f.status != http.StatusSwitchingProtocols && !f.upgrading
}

// withdraw takes back a response of which nothing has been sent, and treats it as cut.
func (f *Flight) withdraw(failure error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.status, f.upgrading, f.spared, f.markCut().failure = 0, false, false, failure
	f.cancel()
	go f.chase(0)
}

// chase frees a handler that is stuck on a client that neither sends nor reads. It comes
// back until the handler is out of the server's writer, which may renew its deadline.
func (f *Flight) chase(round int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case f.finished:
	case f.hijacked != nil:
		go f.hijacked.Close()
	case round >= chaseRounds && f.writing.Load() == 0:
		f.leaveBehind()
	default:
		// Where deadlines are not supported, the backend's side is cut all the same.
		if f.status != 0 || f.writing.Load() > 0 && round >= chaseRounds {
			_ = http.NewResponseController(bare(f.w)).SetWriteDeadline(longAgo)
		}
		f.stopUpload()
		time.AfterFunc(chasePause, func() { f.chase(round + 1) })
	}
}

// stopUpload goes through Caddy's wrapper, which would otherwise lift the
// deadline and let the server wait for the rest of the body.
func (f *Flight) stopUpload() {
	if f.upload {
		_ = http.NewResponseController(f.w).SetReadDeadline(longAgo)
	}
}

// bare skips Caddy's wrappers, which are not for other goroutines to use.
func bare(w http.ResponseWriter) http.ResponseWriter {
	for {
		wrapper, ok := w.(interface{ Unwrap() http.ResponseWriter })
		if !ok {
			return w
		}
		w = wrapper.Unwrap()
	}
}

func (f *Flight) cancelUnlessCut() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.cancel != nil && (f.cut == nil || f.tunnel == nil) {
		f.cancel()
	}
}
