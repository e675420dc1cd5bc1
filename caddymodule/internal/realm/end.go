package realm

import (
	"context"
	"slices"
	"time"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

// End ends those of the sessions that are live, and returns how many they were.
// Every end takes this path: the store commits it with its event and tells the
// holders, each holder cuts and confirms, and the event is released. When End
// returns, this node forwards nothing more for them.
func (r *Realm) End(ctx context.Context, reason session.Reason, by string, ids ...string) (int, error) {
	return r.EndWith(ctx, session.End{Reason: reason, By: by}, ids...)
}

// EndWith is End with all of its terms but the IDs and KeepEvents.
func (r *Realm) EndWith(ctx context.Context, end session.End, ids ...string) (count int, err error) {
	if len(ids) == 0 {
		return 0, nil
	}
	var byShard [session.Shards][]string
	for _, id := range ids {
		if session.ValidID(id) {
			shard := session.ShardOf(id)
			byShard[shard] = append(byShard[shard], id)
		}
	}
	// A caller who hangs up must not leave it unknown whether the end happened.
	ctx = context.WithoutCancel(ctx)
	for _, ids := range byShard {
		for batch := range slices.Chunk(ids, session.SweepBatch) {
			end.IDs, end.KeepEvents = batch, r.keepsEvents()
			ended, err := r.store.End(ctx, end)
			r.account(ended)
			if count += len(ended); err != nil {
				return count, err
			}
		}
	}
	return count, nil
}

// PartingMessage returns what an operator gave with the end of a session, or "" if there is none or the store cannot tell.
func (r *Realm) PartingMessage(ctx context.Context, id string, reason session.Reason) string {
	if reason != session.Kicked && reason != session.Maintenance || !session.ValidID(id) {
		return ""
	}
	return r.shardOf(id).load(ctx, id).message
}

func (r *Realm) keepsEvents() bool { return r.settings.Load().Webhook != nil }

func (r *Realm) account(ended []session.Ended) {
	for i := range ended {
		e := &ended[i]
		r.metrics.Ended.WithLabelValues(string(e.Reason)).Inc()
		r.Audit(Record{Kind: KindEnd, User: e.User, SessionID: e.ID, Reason: string(e.Reason), By: e.By, IP: e.IP})
	}
}

// ended is the store's word that a session has ended, here or on another node.
func (s *shard) ended(id string, reason session.Reason) (held bool) {
	s.mu.Lock()
	live, arriving := s.live.remove(session.KeyOf(id)), s.arrivals[id]
	if arriving != nil {
		arriving.reason = reason
	}
	if live != nil || arriving != nil {
		s.confirms.begin()
	}
	s.mu.Unlock()

	switch {
	case live != nil:
		start := s.realm.now()
		active := moment(live.active.Load())
		live.cut(reason, func(drained bool) {
			s.realm.metrics.CutTime.Observe((s.realm.now() - start).Seconds())
			s.confirm(cutDone{id, drained, active})
		})
	case arriving != nil:
		const neverActive = -100 * 365 * 24 * time.Hour
		s.confirm(cutDone{id, true, neverActive})
	default:
		return false
	}
	return true
}
