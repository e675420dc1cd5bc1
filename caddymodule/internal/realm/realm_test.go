package realm

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"path/filepath"
	"strconv"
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

// flaky is the real file store, behind a network that can fail.
type flaky struct {
	session.Store
	down, loseClaimReply atomic.Bool
	touches              atomic.Int32
	afterLoad            func()
}

var errDown = errors.New("the store is down")

func (f *flaky) Sweep(ctx context.Context, shard int, serveFor time.Duration) (session.Sweep, error) {
	if f.down.Load() {
		return session.Sweep{}, errDown
	}
	return f.Store.Sweep(ctx, shard, serveFor)
}

func (f *flaky) Touch(ctx context.Context, touches []session.Touch) ([]session.Gone, error) {
	f.touches.Add(1)
	return f.Store.Touch(ctx, touches)
}

func (f *flaky) Claim(ctx context.Context, claim session.Claim) (session.ClaimResult, error) {
	result, err := f.Store.Claim(ctx, claim)
	if f.loseClaimReply.Swap(false) {
		return session.ClaimResult{}, errDown
	}
	return result, err
}

func (f *flaky) Load(ctx context.Context, id string) (session.Lookup, error) {
	lookup, err := f.Store.Load(ctx, id)
	if f.afterLoad != nil {
		f.afterLoad()
	}
	return lookup, err
}

type rig struct {
	*Realm
	t     *testing.T
	store *flaky
	path  string
}

// inFakeTime runs a test on a realm whose clock is synctest's.
func inFakeTime(t *testing.T, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, path: filepath.Join(t.TempDir(), "sessions.db")}
		r.open()
		defer r.close()
		test(r)
	})
}

func (r *rig) open() {
	settings := &Settings{Log: slog.New(slog.DiscardHandler), Audit: func(Record) {}, Wait: 5 * time.Second, OutageGrace: time.Minute}
	r.Realm = storetest.Must(Open("test", settings, func(observer session.Observer) (session.Store, error) {
		store, err := filestore.Open(filestore.Options{Path: r.path}, observer)
		r.store = &flaky{Store: store}
		return r.store, err
	}))
}

func (r *rig) close() {
	if err := r.Close(); err != nil {
		r.t.Error(err)
	}
}

func loginOf(user string) Login { return Login{Identity: session.Identity{User: user}} }

func (r *rig) signIn(user string, timeouts session.Timeouts) (session.Token, *Live) {
	outcome := storetest.Must(r.Admit(r.t.Context(), Policy{MaxSessions: 1, OnConflict: Ask, Timeouts: timeouts}, loginOf(user)))
	if outcome.Result != Admitted {
		r.t.Fatalf("%s got %s", user, outcome.Result)
	}
	return outcome.Token, r.Held(outcome.Token)
}

// socket is a stream that notes its cut.
type socket struct {
	link   Link
	cut    chan struct{}
	reason session.Reason
	at     time.Time
	once   sync.Once
}

func (s *socket) Cut(reason session.Reason, done func(bool)) {
	s.once.Do(func() {
		s.reason, s.at = reason, time.Now()
		close(s.cut)
	})
	done(true)
}

func (r *rig) connect(live *Live) *socket {
	s := &socket{cut: make(chan struct{})}
	if reason, err := live.Attach(&s.link, s); reason != "" || err != nil {
		r.t.Fatalf("cannot attach: %s %v", reason, err)
	}
	return s
}

func (r *rig) expectCut(s *socket, reason session.Reason, due time.Time) {
	r.t.Helper()
	<-s.cut
	if late := s.at.Sub(due); s.reason != reason || late < 0 || late > time.Second {
		r.t.Errorf("want %q on time, got %q %v late", reason, s.reason, late)
	}
}

func TestTimeoutsAreNeverEarlyAndAtMostASecondLate(t *testing.T) {
	const timeout = 20 * time.Second
	inFakeTime(t, func(r *rig) {
		var players sync.WaitGroup
		// The last sign comes anywhere up to a millisecond before the deadline.
		for i, pause := range []time.Duration{0, 333 * time.Millisecond, timeout / 4, timeout - time.Second, timeout - time.Millisecond} {
			for reason, timeouts := range map[session.Reason]session.Timeouts{
				session.Idle: {Idle: timeout, Heartbeat: time.Hour}, session.Disconnected: {Heartbeat: timeout, Idle: time.Hour}, session.Expired: {Lifetime: 3 * timeout},
			} {
				players.Go(func() {
					_, live := r.signIn(string(reason)+strconv.Itoa(i), timeouts)
					s, due := r.connect(live), time.Now().Add(timeouts.Lifetime)
					for range 2 {
						if time.Sleep(pause); reason == session.Disconnected {
							live.Alive()
						} else {
							live.Active()
						}
					}
					if reason != session.Expired {
						due = time.Now().Add(timeout)
					}
					r.expectCut(s, reason, due)
				})
			}
		}
		players.Wait()
	})
}

func TestActivityIsReportedInBatchesWithinAQuarterOfTheTimeout(t *testing.T) {
	inFakeTime(t, func(r *rig) {
		const players, idle = 3 * fewBookings * session.Shards, 40 * time.Second
		all := make([]*Live, players)
		var logins sync.WaitGroup
		for i := range all {
			logins.Go(func() { _, all[i] = r.signIn(strconv.Itoa(i), session.Timeouts{Idle: idle}) })
		}
		logins.Wait()
		for range 120 {
			for _, live := range all {
				live.Active()
			}
			time.Sleep(tick)
			for _, live := range all[:40] {
				if forgotten := time.Since(storetest.Must(r.store.Load(t.Context(), live.ID())).Session.LastActiveAt); forgotten > idle/4+tick {
					t.Fatalf("a crash would forget %v", forgotten)
				}
			}
		}
		if touches := r.store.touches.Load(); touches > 6*session.Shards {
			t.Errorf("%d requests took %d store calls", 120*players, touches)
		}
	})
}

func TestOneBusyPlayerDoesNotKeepTheDiskBusy(t *testing.T) {
	inFakeTime(t, func(r *rig) {
		_, live := r.signIn("alice", session.Timeouts{Idle: time.Hour})
		for range 60 {
			live.Active()
			time.Sleep(time.Second)
		}
		if touches := r.store.touches.Load(); touches < 2 || touches > 3 {
			t.Errorf("a minute took %d reports", touches)
		}
	})
}

func TestAnOutageEndsNobody(t *testing.T) {
	inFakeTime(t, func(r *rig) {
		token, live := r.signIn("alice", session.Timeouts{Idle: 20 * time.Second})
		s := r.connect(live)
		r.store.down.Store(true)
		began := time.Now()
		for range 59 {
			time.Sleep(time.Second)
			live.Active()
		}
		r.expectCut(s, "", began.Add(time.Minute-tick))
		if _, _, err := r.Find(t.Context(), token); err == nil {
			t.Error("served past the grace")
		}
		time.Sleep(10 * time.Second)
		r.store.down.Store(false)
		time.Sleep(time.Second)
		if again, _, err := r.Find(t.Context(), token); again != live {
			t.Fatalf("after the outage: %v", err)
		}
		r.expectCut(r.connect(live), session.Idle, began.Add(79*time.Second))
	})
}

func TestAnEndThatOvertakesALoadIsNotLost(t *testing.T) {
	inFakeTime(t, func(r *rig) {
		token, _ := r.signIn("alice", session.Timeouts{})
		r.close()
		r.open()
		r.store.afterLoad = func() { storetest.Must(r.End(t.Context(), session.Kicked, "test", token.SessionID())) }
		if live, reason, _ := r.Find(t.Context(), token); live != nil || reason != session.Kicked || r.Held(token) != nil {
			t.Errorf("found %v, %q", live, reason)
		}
	})
}

func TestNothingAttachesAfterTheEnd(t *testing.T) {
	inFakeTime(t, func(r *rig) {
		token, live := r.signIn("alice", session.Timeouts{})
		storetest.Must(r.End(t.Context(), session.Logout, "test", live.ID()))
		if reason, _ := live.Attach(&Link{}, &socket{}); reason != session.Logout {
			t.Errorf("attached, with %q", reason)
		}
		time.Sleep(time.Hour)
		if _, reason, _ := r.Find(t.Context(), token); reason != session.Logout {
			t.Errorf("an hour later the reason is %q", reason)
		}
	})
}

func TestAClaimWhoseAnswerWasLostFreesItsSeat(t *testing.T) {
	inFakeTime(t, func(r *rig) {
		r.store.loseClaimReply.Store(true)
		if _, err := r.Admit(t.Context(), Policy{MaxSessions: 1}, loginOf("alice")); err == nil {
			t.Fatal("a false success")
		}
		time.Sleep(time.Second)
		r.signIn("alice", session.Timeouts{})
	})
}

func TestUnknownTokensLeaveNothingBehind(t *testing.T) {
	inFakeTime(t, func(r *rig) {
		for i := range 1000 {
			if live, reason, err := r.Find(t.Context(), session.DeriveToken("nobody", strconv.Itoa(i), "")); live != nil || reason != "" || err != nil {
				t.Fatal(live, reason, err)
			}
		}
		if s := &r.shards[session.ShardOfUser("nobody")]; len(s.live.all)+len(s.arrivals) > 0 {
			t.Errorf("%d entries are left", len(s.live.all)+len(s.arrivals))
		}
	})
}

func TestTicketsLastTwoMinutesFromTheLatestAnswer(t *testing.T) {
	inFakeTime(t, func(r *rig) {
		policy := Policy{MaxSessions: 1, OnConflict: Ask}
		r.signIn("alice", session.Timeouts{})
		text := storetest.Must(r.Admit(t.Context(), policy, loginOf("alice"))).Ticket
		// Another takes the seat, so that each try is asked again.
		storetest.Must(r.Admit(t.Context(), Policy{MaxSessions: 1, OnConflict: Replace}, loginOf("alice")))
		time.Sleep(TicketLife - time.Second)
		again := loginOf("alice")
		again.Ticket = storetest.Must(r.Ticket(t.Context(), text))
		if outcome := storetest.Must(r.Admit(t.Context(), policy, again)); outcome.Result != Conflict {
			t.Fatalf("got %s", outcome.Result)
		}
		time.Sleep(TicketLife - time.Second)
		if storetest.Must(r.Ticket(t.Context(), text)) == nil {
			t.Fatal("the ticket was not renewed")
		}
		storetest.Must(r.Admit(t.Context(), policy, again)) // no new session, so no more time
		time.Sleep(time.Second)
		if storetest.Must(r.Ticket(t.Context(), text)) != nil || storetest.Must(r.Admit(t.Context(), policy, again)).Result != TicketExpired {
			t.Error("the ticket outlived its time")
		}
	})
}

func TestARevocationVoidsEarlierTicketsOnly(t *testing.T) {
	inFakeTime(t, func(r *rig) {
		r.signIn("alice", session.Timeouts{})
		federated := loginOf("alice")
		federated.Identity.Tags = []string{"subject"}
		for range 2 {
			ticket := storetest.Must(r.Admit(t.Context(), Policy{MaxSessions: 1, OnConflict: Ask}, federated)).Ticket
			if time.Sleep(time.Second); storetest.Must(r.Ticket(t.Context(), ticket)).Void {
				t.Fatal("a later ticket is void")
			}
			if err := r.Revoke(t.Context(), "test", Revocation{Tags: []string{"subject"}, ID: rand.Text()}); err != nil {
				t.Fatal(err)
			}
			if time.Sleep(time.Second); !storetest.Must(r.Ticket(t.Context(), ticket)).Void {
				t.Fatal("an earlier ticket stands")
			}
		}
	})
}

func TestALateRepeatOfAFormIsANewLogin(t *testing.T) {
	inFakeTime(t, func(r *rig) {
		policy, form := Policy{MaxSessions: 1, OnConflict: Ask}, loginOf("alice")
		form.Attempt = "one form"
		first := storetest.Must(r.Admit(t.Context(), policy, form))
		time.Sleep(repeatWindow)
		if storetest.Must(r.Admit(t.Context(), policy, form)).Token != first.Token {
			t.Error("a double click got another token")
		}
		time.Sleep(time.Second)
		if outcome := storetest.Must(r.Admit(t.Context(), policy, form)); outcome.Result != Conflict {
			t.Errorf("a late repeat got %s", outcome.Result)
		}
	})
}

func TestSilenceWhileTheNodeStopsIsNotThePlayers(t *testing.T) {
	inFakeTime(t, func(r *rig) {
		const timeout = 2 * time.Second
		unseen, _ := r.signIn("unseen since the restart", session.Timeouts{Heartbeat: timeout})
		r.close()
		r.open()
		held, _ := r.signIn("held", session.Timeouts{Heartbeat: timeout})
		_, idler := r.signIn("idler", session.Timeouts{Heartbeat: timeout, Idle: 2 * timeout})
		s, due := r.connect(idler), time.Now().Add(2*timeout)

		stopping := *r.settings.Load()
		stopping.Stopping = func() bool { return true }
		r.Configure(&stopping)
		r.expectCut(s, session.Idle, due)
		time.Sleep(5 * timeout)
		r.close()
		r.open()
		for _, token := range []session.Token{held, unseen} {
			if live, reason, _ := r.Find(r.t.Context(), token); live == nil {
				r.t.Errorf("a session ended as %q", reason)
			}
		}
	})
}

func TestAStreamThatBrokeOffLatelyIsNotDrained(t *testing.T) {
	inFakeTime(t, func(r *rig) {
		for _, c := range []struct {
			drained, want bool
			pause         time.Duration
		}{{true, true, 0}, {false, false, doubtFor - time.Second}, {false, true, doubtFor}} {
			_, live := r.signIn(c.pause.String(), session.Timeouts{})
			live.Detach(&r.connect(live).link, c.drained)
			time.Sleep(c.pause)
			live.cut(session.Kicked, func(drained bool) {
				if drained != c.want {
					r.t.Errorf("%+v: drained is %v", c, drained)
				}
			})
		}
	})
}
