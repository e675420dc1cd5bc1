package realm

import (
	"context"
	"strconv"
	"sync"
	"testing"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
	"github.com/sessionguard/sessionguard/caddymodule/internal/storetest"
)

func TestEndAllTakesSeveralWavesAndOutlastsItsCaller(t *testing.T) {
	inFakeTime(t, func(r *rig) {
		all := make([]*Live, wave+wave/4)
		var logins sync.WaitGroup
		for i := range all {
			logins.Go(func() { _, all[i] = r.signIn(strconv.Itoa(i), session.Timeouts{}) })
		}
		logins.Wait()
		gone, hangUp := context.WithCancel(r.t.Context())
		hangUp()
		if count := storetest.Must(r.EndAll(gone, session.End{Reason: session.Kicked}, all[0].ID())); count != len(all)-1 {
			t.Errorf("%d of %d ended", count, len(all))
		}
		for i, live := range all {
			if _, ended := live.state(); ended != (i > 0) {
				t.Fatalf("player %d: ended is %v", i, ended)
			}
		}
	})
}
