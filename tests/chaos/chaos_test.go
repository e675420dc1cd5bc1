// Package chaos plays at random against three real nodes while things fail, and
// then checks all that was seen against the guarantees.
package chaos

import (
	"flag"
	"math/rand/v2"
	"strings"
	"testing"

	h "github.com/sessionguard/sessionguard/tests/harness"
)

var (
	long = flag.Bool("long", false, "run at least 10,000 operations and 50 faults")
	seed = flag.Uint64("seed", 1, "the seed of the operations and the faults")
)

func TestChaos(t *testing.T) {
	operations, faults := 600, len(faultKinds)
	if *long {
		operations, faults = 10_000, 50
	}
	t.Logf("seed %d", *seed)
	w := h.New(t).UseRedis()
	r := newRun(w, h.Address(w.Redis.Port), 8)
	stop := r.play()
	n := nemesis{run: r, random: rand.New(rand.NewPCG(*seed, 0)), byKind: map[string]int{}}
	for n.count < faults || r.history.operations() < operations {
		n.strike()
	}
	stop()
	verdict := r.judge()
	t.Logf("%d faults: %v\n%s", n.count, n.byKind, verdict.summary)
	for _, violation := range verdict.violations[:min(len(verdict.violations), 20)] {
		t.Error(violation)
	}
	for _, outcome := range []string{"login 200", "login 409", "replace 200", "logout 204", "kick 200", "list 200", "dial 101", "move sent"} {
		if r.history.outcomes[outcome] == 0 {
			t.Errorf("the run had no %q, and so shows too little", outcome)
		}
	}
}

func TestTheCheckerCatchesAClaimThatIsNotAtomic(t *testing.T) {
	w := h.New(t).UseRedis()
	relay := newSplitter(t, w.Redis)
	r := newRun(w, relay.address, 2)
	stop := r.play()
	h.Eventually(t, "two claims to race", func() bool { return relay.overbooked.Load() >= 3 })
	stop()
	violations := strings.Join(r.judge().violations, "\n")
	if !strings.Contains(violations, notLinearizable) {
		t.Fatalf("the checker passed a broken claim. It found:\n%s", violations)
	}
}
