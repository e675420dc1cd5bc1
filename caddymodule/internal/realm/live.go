package realm

import (
	"strconv"
	"sync"
	"sync/atomic"
	"time"
	"unique"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

// Live is a session that this node holds. It keeps what requests need and what a
// lost session's event would, and little else: a node may hold a million.
type Live struct {
	shard      *shard
	id         string
	user       string
	seq        string
	ip         string
	userAgent  unique.Handle[string]
	terms      unique.Handle[terms]
	attributes map[string]string
	// createdMillis by the store's clock was created by ours.
	createdMillis int64
	created       moment

	active, seen atomic.Int64
	// booked is set while activity waits to be reported.
	booked atomic.Bool
	// storedActive and storedSeen are what the store has at the least. The shard's reports lock guards them.
	storedActive, storedSeen moment

	mu      sync.Mutex
	links   *Link
	sockets int32
	reason  session.Reason
}

// terms are what many sessions have in common.
type terms struct {
	session.Timeouts
	source     string
	earlyAdmit bool
}

func (s *shard) newLive(from *session.Session, storeNow time.Time) *Live {
	now := s.realm.now()
	l := &Live{
		shard: s, id: from.ID, user: from.User, seq: strconv.FormatInt(from.Seq, 10), ip: from.IP,
		userAgent:     unique.Make(from.UserAgent),
		terms:         unique.Make(terms{from.Timeouts, from.Source, from.EarlyAdmit}),
		attributes:    from.Attributes,
		createdMillis: from.CreatedAt.UnixMilli(),
		created:       now - storeNow.Sub(from.CreatedAt),
		storedActive:  now - storeNow.Sub(from.LastActiveAt),
		storedSeen:    now - storeNow.Sub(from.LastSeenAt),
	}
	l.active.Store(int64(l.storedActive))
	l.seen.Store(int64(l.storedSeen))
	return l
}

// ID returns the session's public ID.
func (l *Live) ID() string { return l.id }

// User returns the canonical user name.
func (l *Live) User() string { return l.user }

// Seq returns the fencing token in decimal.
func (l *Live) Seq() string { return l.seq }

// Source names the login source that began the session.
func (l *Live) Source() string { return l.terms.Value().source }

// EarlyAdmit reports a session let in before the old one was saved.
func (l *Live) EarlyAdmit() bool { return l.terms.Value().earlyAdmit }

// Heartbeat returns the session's heartbeat timeout.
func (l *Live) Heartbeat() time.Duration { return l.terms.Value().Heartbeat }

// Attributes returns what the login source said of the user. It must not be changed.
func (l *Live) Attributes() map[string]string { return l.attributes }

// Session returns the session as this node knows it.
func (l *Live) Session() session.Session {
	shared := l.terms.Value()
	s := session.Session{ID: l.id, EarlyAdmit: shared.earlyAdmit, CreatedAt: time.UnixMilli(l.createdMillis)}
	s.Seq, _ = strconv.ParseInt(l.seq, 10, 64) // formatted by newLive
	s.User, s.Source, s.Attributes, s.Timeouts = l.user, shared.source, l.attributes, shared.Timeouts
	s.IP, s.UserAgent = l.ip, l.userAgent.Value()
	l.freshen(&s)
	return s
}

// freshen adds what this node has seen and not yet reported.
func (l *Live) freshen(s *session.Session) {
	if active := s.CreatedAt.Add(moment(l.active.Load()) - l.created); active.After(s.LastActiveAt) {
		s.LastActiveAt = active
	}
	connected, _ := l.state()
	s.Connected = s.Connected || connected
}

func (l *Live) state() (connected, ended bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.sockets > 0, l.reason != ""
}

// Active notes activity, which holds off the idle timeout and is a sign of life.
func (l *Live) Active() { l.note(&l.active) }

// Alive notes a sign of life.
func (l *Live) Alive() {
	if l.Heartbeat() > 0 {
		l.note(&l.seen)
	}
}

func (l *Live) note(latest *atomic.Int64) {
	latest.Store(int64(l.shard.realm.now()))
	if !l.booked.Load() {
		l.shard.book(l)
	}
}
