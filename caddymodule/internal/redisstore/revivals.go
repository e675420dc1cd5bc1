package redisstore

import (
	"context"
	"encoding/hex"
	"fmt"
	"slices"
	"sync"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

// rememberedEnds bounds a node's memory of one shard's ends, at 17 bytes each.
const rememberedEnds = 4096

var liveScript = newScript("live")

// knownEnds are the latest ends that this node was told of. A session never comes
// back by right, so one of these that is live again shows that Redis lost its end.
type knownEnds struct {
	mu sync.Mutex
	// ring is searched whole: that takes microseconds, and a map would triple its size.
	ring   []knownEnd
	oldest int
	// heard are the ends that notices have told of since the last sweep began. The node has
	// made no visit since, so its count of visits would not show that Redis has lost them.
	heard []string
}

type knownEnd struct {
	key session.Key
	// reason is a place in session.Reasons, or -1 for one that only a newer node knows.
	reason int8
}

func (k *knownEnds) find(key session.Key) int {
	for i := range k.ring {
		if k.ring[i].key == key {
			return i
		}
	}
	return -1
}

func (k *knownEnds) add(id string, reason session.Reason) {
	end := knownEnd{session.KeyOf(id), int8(slices.Index(session.Reasons, reason))}
	k.mu.Lock()
	defer k.mu.Unlock()
	switch {
	case k.find(end.key) >= 0:
	case len(k.ring) < rememberedEnds:
		k.ring = append(k.ring, end)
	default:
		k.ring[k.oldest], k.oldest = end, (k.oldest+1)%rememberedEnds
	}
}

func (k *knownEnds) hear(id string) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.heard = append(k.heard, id)
}

func (k *knownEnds) takeHeard() (ids []string) {
	k.mu.Lock()
	defer k.mu.Unlock()
	ids, k.heard = k.heard, nil
	return ids
}

// reason returns "" for a session that is not known to have ended.
func (k *knownEnds) reason(id string) session.Reason {
	k.mu.Lock()
	defer k.mu.Unlock()
	switch i := k.find(session.KeyOf(id)); {
	case i < 0:
		return ""
	case k.ring[i].reason < 0:
		return session.Lost
	default:
		return session.Reasons[k.ring[i].reason]
	}
}

func (k *knownEnds) ids(shard int) []any {
	k.mu.Lock()
	defer k.mu.Unlock()
	ids := make([]any, len(k.ring))
	for i := range k.ring {
		ids[i] = fmt.Sprintf("%02x", shard) + hex.EncodeToString(k.ring[i].key[:])
	}
	return ids
}

// tellEnded passes an end to the observer, and remembers it. With WaitReplicas the replicas must have it.
func (s *Store) tellEnded(id string, reason session.Reason) (held bool) {
	s.shards[session.ShardOf(id)].ends.add(id, reason)
	return s.observer.Ended(id, reason)
}

// notAmong returns the IDs that a sweep has not read from the stream of ends.
func notAmong(ended [][2]string, ids []string) (missing []any) {
	if len(ids) == 0 {
		return nil
	}
	swept := map[string]bool{}
	for _, end := range ended {
		swept[end[0]] = true
	}
	for _, id := range ids {
		if !swept[id] {
			missing = append(missing, id)
		}
	}
	return missing
}

// revived returns the suspects whose sessions are live. If there is cause, all known ends are
// suspects. The cause stands until none is found, so a caller who fails to end them is told again.
func (s *Store) revived(ctx context.Context, shard int, suspects []any) (revived []session.Gone, err error) {
	state := &s.shards[shard]
	if state.mayHaveRevived.Swap(false) {
		suspects = state.ends.ids(shard)
	}
	defer func() {
		if len(revived) > 0 || err != nil {
			state.mayHaveRevived.Store(true)
		}
	}()
	for ids := range slices.Chunk(suspects, session.SweepBatch) {
		r, err := s.runOnMaster(ctx, shard, liveScript, ids...)
		if err != nil {
			return nil, err
		}
		for _, id := range r.values {
			if reason := state.ends.reason(id); reason != "" {
				revived = append(revived, session.Gone{ID: id, Reason: reason})
			}
		}
	}
	return revived, nil
}
