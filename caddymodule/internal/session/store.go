package session

import (
	"context"
	"time"
)

const (
	// CutBound is how long an event waits for nodes to confirm their cuts.
	CutBound = time.Second
	// Retention is how long a store remembers an ended session, by default.
	Retention = 65 * time.Minute
	// MaxTicketsPerUser bounds a user's tickets. The one nearest its expiry goes first.
	MaxTicketsPerUser = 256
	// MaxStrikeKeys bounds the failure counters. The one nearest its expiry goes first.
	MaxStrikeKeys = 65536
	// SweepBatch bounds the sessions that one Sweep looks at.
	SweepBatch = 500
)

// Store keeps one realm. Each method is one atomic transition or one read, and
// is safe for concurrent use, also through other handles on the same data.
//
// Callers pass durations and never points in time, so only the store's clock
// counts. Where a method takes several sessions, they are all of one shard.
// After an error a transition has happened whole or not at all.
type Store interface {
	SeatStore
	TicketStore
	Outbox
	LockStore
	RevocationStore
	StrikeStore
	ClosureStore
	QueueStore

	// Stats counts without scanning.
	Stats(ctx context.Context) (Stats, error)
	// Close waits for the store's goroutines. The Observer is not called afterwards.
	Close() error
}

// Observer is the node behind a handle. Its methods must not block or call the store.
type Observer interface {
	// Ended reports an end, perhaps more than once: one made through this handle
	// before the call returns, any other by the shard's next Sweep. It returns
	// whether the node holds the session, in which case it will Confirm.
	Ended(id string, reason Reason) (held bool)
	// OutboxChanged hints that an event of the user was released, accepted,
	// parked or discarded. Hints can be lost. due is set on the one node that
	// released it, which should deliver it.
	OutboxChanged(user string, due bool)
	// SweepSoon hints that the shard's next Sweep has ends to report, or that a socket of it is superseded.
	SweepSoon(shard int)
	// Took reports how long an operation took.
	Took(operation string, elapsed time.Duration)
}

// SeatStore keeps the seats.
type SeatStore interface {
	// Claim seats a session, or says why not. A seated session is held by this node.
	Claim(ctx context.Context, claim Claim) (ClaimResult, error)
	// Load looks a session up and, if it is live, makes this node one of its holders.
	Load(ctx context.Context, id string) (Lookup, error)
	// Seats returns the user's live sessions, oldest first.
	Seats(ctx context.Context, user string) ([]Session, error)
	// List returns up to limit live sessions whose SortKey begins with prefix and
	// is greater than after, in that order.
	List(ctx context.Context, prefix, after string, limit int) ([]Session, error)
	// Walk returns the next batch of a shard's live sessions, in any order. The first
	// cursor is "", and no IDs come after the last batch.
	Walk(ctx context.Context, shard int, cursor string) (ids []string, next string, err error)
	// Touch moves activity forward, never back, and revives nothing. It returns
	// the sessions that are not live.
	Touch(ctx context.Context, touches []Touch) ([]Gone, error)
	// End ends those of the sessions that are live, stores their events, and
	// returns them. Of several racing calls, one gets each session. It can return
	// sessions with an error, when their end is in force but may not be durable.
	// The Observer then hears of it only once it is.
	End(ctx context.Context, end End) ([]Ended, error)
	// Lose ends, as Lost, those of the sessions of which the store has no trace.
	Lose(ctx context.Context, sessions []Session, keepEvents bool) ([]Ended, error)
	// Sweep is a node's regular visit to a shard. It also drops expired records.
	// serveFor is how long the node goes on serving if it cannot come again.
	Sweep(ctx context.Context, shard int, serveFor time.Duration) (Sweep, error)
	// Endings returns recently ended sessions, newest first; one user's unless user is "".
	Endings(ctx context.Context, user string, limit int) ([]Ended, error)
}

// Claim asks for a seat.
type Claim struct {
	ID      string
	Profile Profile
	Limit   int
	// Ticket, if set, is the key of a ticket that must be unspent. Seating spends it.
	Ticket   string
	Handover Handover
	// ProvedAgo is how long ago the login's identity was proved; see RevocationStore.
	ProvedAgo time.Duration
	// Capped says that the realm has a capacity. The claim then needs a seat that
	// was kept for its user, or a reservation that lasts until ReservedUntil.
	Capped        bool
	ReservedUntil time.Time
}

// Handover says what a claim does about the user's pending events.
type Handover string

// The ways to treat pending events.
const (
	AwaitEvents  Handover = "await"  // refuse with Pending
	AdmitEarly   Handover = "admit"  // seat, and mark the session EarlyAdmit
	IgnoreEvents Handover = "ignore" // seat
)

// Verdict is the answer to a claim.
type Verdict string

// The verdicts. Of the refusals, the first that applies is given.
const (
	Seated     Verdict = "seated"   // also when the same claim is repeated
	Locked     Verdict = "locked"   // an operator has locked the user
	Voided     Verdict = "voided"   // the user or a tag was revoked after the proof
	Repeated   Verdict = "repeated" // a live session came from the same attempt
	TicketGone Verdict = "ticket"   // the ticket is spent or has expired
	Closed     Verdict = "closed"   // the realm is, and the session is not Uncounted
	Full       Verdict = "full"     // the user is at the limit
	Pending    Verdict = "pending"  // an event of the user, not parked, awaits delivery
	NoSeat     Verdict = "no_seat"  // the claim is Capped, and needs a reservation
)

// ClaimResult is a verdict with what the caller needs to act on it.
type ClaimResult struct {
	Verdict Verdict
	// Sessions has the one session for Seated and Repeated, and all the user's, oldest first, for Full.
	Sessions  []Session
	LockedFor time.Duration
	// Message is the operator's, for Closed.
	Message string
	// Returning is for Closed and NoSeat. It says that the user's last end was as
	// Disconnected, within ReturnWindow, and that they have not been seated since.
	Returning bool
	Now       time.Time
}

// Lookup is a live session, or the reason of one that ended lately, or neither.
type Lookup struct {
	Session *Session
	Reason  Reason
	// Message is what an operator gave with the end.
	Message string
	Now     time.Time
}

// Touch reports what a node has seen of a session.
type Touch struct {
	ID        string
	ActiveAgo time.Duration
	SeenAgo   time.Duration
	Connected bool
}

// Gone is a session that is not live. Reason is empty if the store has no trace of it.
type Gone struct {
	ID     string
	Reason Reason
}

// End asks for sessions to be ended.
type End struct {
	IDs []string
	// Reason, when empty, ends only sessions past their deadline, each for its own reason.
	Reason Reason
	// By says who did it, for the audit trail.
	By string
	// Message is an operator's, for the player.
	Message    string
	KeepEvents bool
	// KeepSeat keeps a seat that counts for its user's next claim. That is for SeatHold, from now or from a later claim that is Pending.
	KeepSeat bool
	// IfDue ends nothing unless the shard's closure is Due.
	IfDue bool
}

// Ended is a session that has ended.
type Ended struct {
	Session
	Reason  Reason
	By      string
	Message string
	EndedAt time.Time
}

// Sweep is what a shard has for a node to do.
type Sweep struct {
	// Closure is the shard's copy.
	Closure Closure
	// Overdue are sessions past their deadline, as far as the store knows.
	Overdue []string
	// More asks for another Sweep at once.
	More bool
	// EventsDue says that Lease would return something.
	EventsDue bool
	// Recheck says that the store may have lost writes or that this node may have
	// missed ends, so the node must Touch every session that it holds in the shard.
	Recheck bool
	// LostWrites says, once, that the store has lost writes for certain.
	LostWrites bool
	// Revived are sessions that this node knows to have ended, and that are live
	// again. They are listed until the caller has ended them.
	Revived []Gone
	// Unreplicated is set while the store can be reached but can promise nothing,
	// because its replicas lag. It then holds back all ends, timeouts and events.
	Unreplicated error
}

// Stats are counts over the whole realm.
type Stats struct {
	Sessions int
	Pending  int
	Parked   int
	// OldestPending is the age of the oldest event that is not parked.
	OldestPending time.Duration
	// Recovering says that the store has just lost writes, so nodes may still hold sessions that it does not count.
	Recovering bool
}

// TicketStore keeps logins that are not finished, and passes. A key begins with the
// user's Owner, or for a pass with as much of its session's ID. The data is opaque to the store.
type TicketStore interface {
	PutTicket(ctx context.Context, key string, data []byte, ttl time.Duration) error
	// Ticket returns nil data for a missing or expired ticket. A spent one stays until it expires.
	Ticket(ctx context.Context, key string) (StoredTicket, error)
	// RenewTicket gives an unspent ticket a new ttl, and does nothing to any other.
	RenewTicket(ctx context.Context, key string, ttl time.Duration) error
	// DropTicket removes an unspent ticket, and reports whether there was one.
	DropTicket(ctx context.Context, key string) (bool, error)
}

// StoredTicket is a ticket, and how long it will last.
type StoredTicket struct {
	Data  []byte
	Spent bool
	Left  time.Duration
}

// Lock keeps a user from signing in.
type Lock struct {
	User  string
	By    string
	Until time.Time
}

// LockStore keeps the operators' locks.
type LockStore interface {
	// Lock replaces any lock that the user has.
	Lock(ctx context.Context, user, by string, duration time.Duration) error
	// Unlock reports whether the user was locked.
	Unlock(ctx context.Context, user string) (bool, error)
	// Locks returns the locks in force, by user name.
	Locks(ctx context.Context) ([]Lock, error)
}

// Strikes is a count of failures, and how long it will stand.
type Strikes struct {
	Count int
	Left  time.Duration
}

// StrikeStore counts failures in fixed windows. A restart may forget them.
type StrikeStore interface {
	// Strike adds one. The first strike opens the window.
	Strike(ctx context.Context, key string, window time.Duration) (Strikes, error)
	Strikes(ctx context.Context, key string) (Strikes, error)
	ClearStrikes(ctx context.Context, key string) error
}
