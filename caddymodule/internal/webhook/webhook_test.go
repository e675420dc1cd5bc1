package webhook

import (
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/sessionguard/sessionguard/caddymodule/internal/filestore"
	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
	"github.com/sessionguard/sessionguard/caddymodule/internal/storetest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// inProcess is a backend without a network, which fake time cannot reach into.
type inProcess http.HandlerFunc

func (handler inProcess) RoundTrip(r *http.Request) (*http.Response, error) {
	recorder := httptest.NewRecorder()
	handler(recorder, r)
	return recorder.Result(), r.Context().Err()
}

type rig struct {
	*Dispatcher
	t     *testing.T
	store session.Store
}

// newRig wakes the dispatcher as a realm's sweeps would, at the given interval.
func newRig(t *testing.T, sweepEvery time.Duration, backend inProcess) *rig {
	r := &rig{t: t, store: storetest.Must(filestore.Open(filestore.Options{Path: filepath.Join(t.TempDir(), "db")}, &storetest.Observer{}))}
	endpoint := storetest.Must(NewEndpoint("http://backend", []string{"whsec_AAAA"}))
	endpoint.client.Transport = backend
	r.Dispatcher = NewDispatcher(Options{
		Outbox: r.store, Endpoint: func() *Endpoint { return endpoint },
		Log: func() *slog.Logger { return slog.New(slog.DiscardHandler) }, Observe: func(Result, time.Duration) {},
	})
	go func() {
		for {
			select {
			case <-t.Context().Done():
				return
			case <-time.After(sweepEvery):
				for shard := range session.Shards {
					r.Wake(shard)
				}
			}
		}
	}()
	t.Cleanup(func() {
		r.Close()
		_ = r.store.Close()
	})
	return r
}

func (r *rig) end(user string) {
	claim := storetest.NewClaim(user)
	claim.Handover = session.IgnoreEvents
	storetest.Must(r.store.Claim(r.t.Context(), claim))
	storetest.Must(r.store.End(r.t.Context(), session.End{IDs: []string{claim.ID}, Reason: session.Logout, KeepEvents: true}))
	r.Wake(session.ShardOfUser(user))
}

func (r *rig) stats() session.Stats {
	synctest.Wait()
	return storetest.Must(r.store.Stats(r.t.Context()))
}

func TestRetriesBackOffWithJitter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tries := make(chan time.Time, 100)
		newRig(t, 250*time.Millisecond, func(w http.ResponseWriter, _ *http.Request) {
			tries <- time.Now()
			w.WriteHeader(http.StatusInternalServerError)
		}).end("alice")
		last, pauses := <-tries, map[time.Duration]bool{}
		for i := range 20 {
			try := <-tries
			pause, least := try.Sub(last), min(100*time.Millisecond<<i, 20*time.Second)
			if pause < least || pause > least*3/2+250*time.Millisecond {
				t.Errorf("pause %d is %v", i, pause)
			}
			last, pauses[pause] = try, true
		}
		if len(pauses) < 12 {
			t.Errorf("only %d different pauses", len(pauses))
		}
	})
}

func TestAnEventIsParkedAfter72HoursAndNeverDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var tries atomic.Int32
		r := newRig(t, time.Minute, func(w http.ResponseWriter, _ *http.Request) {
			tries.Add(1)
			w.Header().Set("Retry-After", time.Now().Add(1000*time.Hour).UTC().Format(http.TimeFormat))
			w.WriteHeader(http.StatusServiceUnavailable)
		})
		r.end("alice")
		time.Sleep(72*time.Hour - time.Minute)
		if stats := r.stats(); stats.Pending != 1 || tries.Load() < 70 || tries.Load() > 72 {
			t.Fatalf("%d tries, then %+v", tries.Load(), stats)
		}
		time.Sleep(2 * time.Hour)
		before := tries.Load()
		time.Sleep(24 * time.Hour)
		if stats := r.stats(); stats.Parked != 1 || stats.Pending != 0 || tries.Load() != before || r.Hurry("alice") {
			t.Errorf("%d more tries, then %+v", tries.Load()-before, stats)
		}
	})
}

func TestASlowBackendGetsEachEventOnceAndAWaitingLoginJumpsTheQueue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const backlog = 5 * laneWidth
		var inFlight, calls atomic.Int32
		r := newRig(t, 250*time.Millisecond, func(_ http.ResponseWriter, request *http.Request) {
			calls.Add(1)
			if body, _ := io.ReadAll(request.Body); strings.Contains(string(body), "waiting") {
				return
			}
			if inFlight.Add(1) > laneWidth {
				t.Error("too many deliveries at once")
			}
			time.Sleep(4 * leaseTime)
			inFlight.Add(-1)
		})
		var ends sync.WaitGroup
		for i := range backlog {
			ends.Go(func() { r.end(strconv.Itoa(i)) })
		}
		ends.Wait()
		synctest.Wait()
		r.end("waiting")
		if !r.Hurry("waiting") || r.stats().Pending != backlog {
			t.Errorf("the waiting user's event was not delivered at once: %+v", r.stats())
		}
		time.Sleep(5*4*leaseTime + time.Second)
		if r.stats().Pending != 0 || calls.Load() != backlog+1 {
			t.Errorf("%d calls, then %+v", calls.Load(), r.stats())
		}
	})
}

func TestAHoldEndsWhenToldOrInTimeAndStopsNoLogin(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, time.Hour, func(http.ResponseWriter, *http.Request) {})
		expectPending := func(when string, want int) {
			t.Helper()
			if got := r.stats().Pending; got != want {
				t.Errorf("%s, %d events are pending", when, got)
			}
		}
		resumeFirst, resumeSecond := r.Hold(time.Second), r.Hold(2*time.Second)
		r.end("alice")
		r.end("waiting")
		r.Hurry("waiting")
		expectPending("during two holds", 1)
		resumeFirst()
		time.Sleep(2*time.Second - time.Millisecond)
		expectPending("during the second", 1)
		time.Sleep(time.Millisecond)
		expectPending("after its time", 0)

		resumeSecond() // late, so it must not end another's
		resume := r.Hold(time.Minute)
		r.end("bob")
		expectPending("during a later hold", 1)
		resume()
		expectPending("after that", 0)
	})
}

func TestAHangingDeliveryIsGivenUpAndDelaysNoOtherUser(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var recovered atomic.Bool
		r := newRig(t, 250*time.Millisecond, func(_ http.ResponseWriter, request *http.Request) {
			if body, _ := io.ReadAll(request.Body); strings.Contains(string(body), "stuck") && !recovered.Load() {
				<-request.Context().Done()
			}
		})
		for range 3 * laneWidth {
			r.end("stuck")
		}
		r.end("bob")
		if r.stats().Pending != 3*laneWidth {
			t.Error("bob's event waits")
		}
		time.Sleep(deliveryTimeout)
		attempts := 0
		for _, event := range storetest.Must(r.store.Events(t.Context(), false, r.stats().Pending)) {
			attempts += event.Attempts
		}
		if attempts != turnsPerUser {
			t.Errorf("%d deliveries were given up", attempts)
		}
		recovered.Store(true)
		if time.Sleep(2 * deliveryTimeout); r.stats().Pending != 0 {
			t.Errorf("after the backend's recovery: %+v", r.stats())
		}
	})
}

func TestErrorsQuoteNeitherURLNorSecret(t *testing.T) {
	_, badSecret := NewEndpoint("http://backend", []string{"whsec_hunter2!"})
	_, badURL := NewEndpoint("ftp://user:hunter2@backend", []string{"whsec_AAAA"})
	closed := httptest.NewServer(nil)
	closed.Close()
	_, refused := storetest.Must(NewEndpoint(closed.URL+"/?key=hunter2", []string{"whsec_AAAA"})).Post(t.Context(), Message{})
	for _, err := range []error{badSecret, badURL, refused} {
		if err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v", err)
		}
	}
}
