package filestore

import (
	"encoding/binary"
	"time"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

// The stored records. Times are Unix milliseconds.

type sessionRecord struct {
	session.Profile
	Seq        int64 `json:"seq"`
	Created    int64 `json:"created"`
	EarlyAdmit bool  `json:"early,omitempty"`
}

func recordOf(s *session.Session) sessionRecord {
	return sessionRecord{Profile: s.Profile, Seq: s.Seq, Created: s.CreatedAt.UnixMilli(), EarlyAdmit: s.EarlyAdmit}
}

func (r *sessionRecord) session(id string, active, seen int64) session.Session {
	return session.Session{
		Profile: r.Profile, ID: id, Seq: r.Seq, EarlyAdmit: r.EarlyAdmit,
		CreatedAt: time.UnixMilli(r.Created), LastActiveAt: time.UnixMilli(active), LastSeenAt: time.UnixMilli(seen),
	}
}

// activityRecord is stored as three big-endian 64-bit integers.
type activityRecord struct {
	active, seen int64
	// filed is the time in the session's deadlines key, or 0 if it has none.
	filed int64
}

func (t *txn) activity(id string) (record activityRecord, live bool) {
	value := t.get(activity, id)
	if value == nil {
		return record, false
	}
	field := func(i int) int64 { return int64(binary.BigEndian.Uint64(value[8*i:])) }
	return activityRecord{active: field(0), seen: field(1), filed: field(2)}, true
}

func (t *txn) putActivity(id string, record activityRecord) {
	value := make([]byte, 0, 32)
	for _, field := range [...]int64{record.active, record.seen, record.filed} {
		value = binary.BigEndian.AppendUint64(value, uint64(field))
	}
	t.put(activity, id, value)
}

type endingRecord struct {
	sessionRecord
	Active  int64          `json:"active"`
	Reason  session.Reason `json:"reason"`
	By      string         `json:"by,omitempty"`
	Message string         `json:"message,omitempty"`
	Ended   int64          `json:"ended"`
}

func endingOf(e *session.Ended) endingRecord {
	return endingRecord{
		sessionRecord: recordOf(&e.Session),
		Active:        e.LastActiveAt.UnixMilli(), Reason: e.Reason, By: e.By, Message: e.Message, Ended: e.EndedAt.UnixMilli(),
	}
}

func (r *endingRecord) ended(id string) session.Ended {
	return session.Ended{Session: r.session(id, r.Active, r.Active), Reason: r.Reason, By: r.By, Message: r.Message, EndedAt: time.UnixMilli(r.Ended)}
}

type eventRecord struct {
	endingRecord
	Drained   bool   `json:"drained,omitempty"`
	Attempts  int    `json:"attempts,omitempty"`
	LastError string `json:"error,omitempty"`
	Parked    bool   `json:"parked,omitempty"`
}

func (t *txn) putEvent(e *session.Event) {
	t.putJSON(events, e.ID, eventRecord{
		endingRecord: endingOf(&e.Ended),
		Drained:      e.Drained, Attempts: e.Attempts, LastError: e.LastError, Parked: e.Parked,
	})
	// A put has its page written again, even if nothing changes.
	if key := e.User + "\x00" + e.ID; e.Parked {
		t.delete(pending, key)
	} else if t.get(pending, key) == nil {
		t.put(pending, key, nil)
	}
}

func (r *eventRecord) event(id string) session.Event {
	return session.Event{Ended: r.ended(id), Drained: r.Drained, Attempts: r.Attempts, LastError: r.LastError, Parked: r.Parked}
}

// expiring begins the records that an expiryIndex tracks.
type expiring struct {
	Until int64 `json:"until"`
}

func (e expiring) until() time.Time { return time.UnixMilli(e.Until) }

type ticketRecord struct {
	expiring
	Data  []byte `json:"data"`
	Spent bool   `json:"spent,omitempty"`
}

type revocationRecord struct {
	expiring
	// Micros is the time of the latest revocation, in Unix microseconds.
	Micros int64 `json:"micros"`
}

type lockRecord struct {
	expiring
	By string `json:"by,omitempty"`
}
