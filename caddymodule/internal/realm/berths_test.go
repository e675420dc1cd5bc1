package realm

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

func TestASocketWhoseCountComesLateSupersedesNoNewerOne(t *testing.T) {
	inFakeTime(t, func(r *rig) {
		_, live := r.signIn("alice", session.Timeouts{})
		enter := func(name string, counted bool) []string {
			b := &Berth{live: live, socket: session.Socket{SessionID: live.ID(), Name: name}, limit: 2}
			older, _ := live.shard.berths.enter(b, nil, counted, r.now())
			return older
		}
		for _, name := range []string{"second", "third", "first"} {
			if older := enter(name, true); len(older) > 0 {
				r.t.Fatalf("the store had %s supersede nobody, but the node chose %v", name, older)
			}
		}
		if older := enter("without the store", false); !slices.Equal(older, []string{"second", "third"}) {
			r.t.Fatalf("by itself, the node chose %v", older)
		}
	})
}

func TestFiveChangesInTenSecondsAreTheMost(t *testing.T) {
	inFakeTime(t, func(r *rig) {
		_, live := r.signIn("alice", session.Timeouts{})
		// Nothing answers for the old socket, so each change takes a second.
		take := func() error {
			_, err := live.TakeBerth(r.t.Context(), session.Socket{}, 1, nil)
			return err
		}
		for i := range 6 {
			if err := take(); err != nil {
				r.t.Fatalf("socket %d: %v", i, err)
			}
		}
		if err := take(); !errors.Is(err, ChurnError{5 * time.Second}) {
			r.t.Fatalf("the sixth change got %#v", err)
		}
		time.Sleep(5 * time.Second)
		if err := take(); err != nil {
			r.t.Fatalf("after the wait: %v", err)
		}
	})
}
