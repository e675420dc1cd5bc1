package webhook

import (
	"context"
	"crypto/rand"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

const (
	// laneWidth bounds the deliveries in flight in each of a node's two lanes.
	laneWidth = 64
	// closeGrace lets deliveries in flight finish at shutdown, to spare the backend a repeat.
	closeGrace = 2 * time.Second
)

// Result is how a delivery went.
type Result string

// The results, as the metrics label them.
const (
	Accepted    Result = "accepted"
	Refused     Result = "refused"
	Unreachable Result = "unreachable"
)

// Options connect a dispatcher to its realm. Endpoint and Log are functions
// because a reload changes them.
type Options struct {
	Realm  string
	Outbox session.Outbox
	// Endpoint returns nil while the realm has no webhook.
	Endpoint func() *Endpoint
	Log      func() *slog.Logger
	Observe  func(Result, time.Duration)
}

// lane holds one token per delivery in flight.
type lane chan struct{}

// reserve takes up to most of the free places, without waiting.
func (l lane) reserve(most int) (taken int) {
	for ; taken < most; taken++ {
		select {
		case l <- struct{}{}:
		default:
			return taken
		}
	}
	return taken
}

// Dispatcher delivers a realm's events. Those that a login waits for have a lane
// of their own, so a backlog does not hold them up.
type Dispatcher struct {
	options         Options
	regular, urgent lane
	turns           turns
	due             [session.Shards]atomic.Bool
	holds           atomic.Int32
	wake            chan struct{}
	failureLog      rate.Sometimes

	// closing is held for reading by whoever may start a delivery.
	closing sync.RWMutex
	closed  bool
	running sync.WaitGroup
	abort   context.Context
	cancel  context.CancelFunc
}

// NewDispatcher starts a dispatcher, which rests until it is woken.
func NewDispatcher(options Options) *Dispatcher {
	d := &Dispatcher{
		options: options, regular: make(lane, laneWidth), urgent: make(lane, laneWidth),
		wake: make(chan struct{}, 1), failureLog: rate.Sometimes{First: 10, Interval: time.Second},
	}
	d.abort, d.cancel = context.WithCancel(context.Background())
	d.running.Go(d.run)
	return d
}

// Wake says that a shard has due events. It does not block.
func (d *Dispatcher) Wake(shard int) {
	d.due[shard].Store(true)
	d.signal()
}

// Hold starts no delivery, but those that a login waits for, until resume is called or the time is up.
func (d *Dispatcher) Hold(atMost time.Duration) (resume func()) {
	d.holds.Add(1)
	release := sync.OnceFunc(func() {
		d.holds.Add(-1)
		d.signal()
	})
	timer := time.AfterFunc(atMost, release)
	return func() {
		timer.Stop()
		release()
	}
}

func (d *Dispatcher) signal() {
	select {
	case d.wake <- struct{}{}:
	default:
	}
}

// run visits the shards in turn, and rests when none is due, the lane is full, or there is a hold.
func (d *Dispatcher) run() {
	shard := 0
	for range d.wake {
		for idle := 0; idle < session.Shards && len(d.regular) < laneWidth && d.holds.Load() == 0; idle++ {
			if shard = (shard + 1) % session.Shards; !d.due[shard].Swap(false) {
				continue
			}
			idle = 0
			if _, full := d.start(d.regular, laneWidth, func(lease session.Lease) ([]session.Event, error) {
				return d.options.Outbox.Lease(d.abort, shard, lease)
			}); full {
				d.due[shard].Store(true)
			}
		}
		d.closing.RLock()
		closed := d.closed
		d.closing.RUnlock()
		if closed {
			return
		}
	}
}

// Hurry tries the user's released events at once, and reports whether it got to try them all.
func (d *Dispatcher) Hurry(user string) bool {
	started, full := d.start(d.urgent, turnsPerUser, func(lease session.Lease) ([]session.Event, error) {
		return d.options.Outbox.LeaseUser(d.abort, user, lease)
	})
	return started > 0 && !full
}

// start leases as many events as the lane has room for, and delivers them. full
// says that there may be more. After a store error the next sweep brings them up again.
func (d *Dispatcher) start(in lane, most int, take func(session.Lease) ([]session.Event, error)) (started int, full bool) {
	d.closing.RLock()
	defer d.closing.RUnlock()
	endpoint := d.options.Endpoint()
	if d.closed || endpoint == nil {
		return 0, false
	}
	lease := session.Lease{Token: rand.Text(), Duration: leaseTime, Limit: in.reserve(most)}
	if lease.Limit == 0 {
		return 0, true
	}
	leasedAt := time.Now()
	events, _ := take(lease)
	unused := lease.Limit
	for i := range events {
		first := &delivery{endpoint, &events[i], lease, leasedAt}
		if !d.turns.enter(first) {
			continue
		}
		unused--
		d.running.Go(func() {
			for next := first; next != nil; next = d.turns.pass(first.event.User) {
				d.deliver(next.endpoint, next.event, next.lease)
			}
			<-in
			d.signal()
		})
	}
	for range unused {
		<-in
	}
	return len(events), len(events) == lease.Limit
}

// Close waits for the dispatcher's goroutines.
func (d *Dispatcher) Close() {
	defer time.AfterFunc(closeGrace, d.cancel).Stop()
	d.closing.Lock()
	d.closed = true
	d.closing.Unlock()
	d.signal()
	d.running.Wait()
	d.cancel()
}
