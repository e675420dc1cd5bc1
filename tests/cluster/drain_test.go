package cluster

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	h "github.com/sessionguard/sessionguard/tests/harness"
)

func TestADrainThatRedisLosesStaysClosedAndDoesNotPassForDone(t *testing.T) {
	w := h.New(t).UseRedis()
	first, second := w.TwoNodes()
	id := second.SignIn("alice").Me().ID
	defer w.Backend.HoldEvents()()
	outcome := make(chan string)
	go func() {
		_, stderr, code := first.Command("session-guard", "drain", "--message", "Soon", "--wait")
		outcome <- fmt.Sprint("exit ", code, ": ", stderr)
	}()
	w.Backend.Await(h.Hooked, id, 1)
	w.Redis.Do("FLUSHALL")
	got := <-outcome
	h.Expect(t, strings.HasPrefix(got, "exit 1") && strings.Contains(got, "lost writes during the drain"), "the drain ended with %s", got)

	later := w.Guard()
	h.Eventually(t, "a new node to hear of the loss", func() bool {
		return strings.Contains(later.Admin("/session_guard/status", nil).Text, `"lost_writes":true`)
	})
	h.Eventually(t, "the last shard to be closed again", func() bool {
		shards := w.Redis.Client.Keys(t.Context(), "*}:meta").Val()
		return len(slices.DeleteFunc(shards, func(key string) bool { return w.Redis.Do("HEXISTS", key, "closure") == int64(0) })) == 16
	})
	h.Expect(t, later.Player().Login("alice").Expect(503, "closed").Message == "Soon", "the message is lost")
	h.Eventually(t, "a new drain to succeed", func() bool {
		_, _, code := first.Command("session-guard", "drain", "--wait")
		return code == 0
	})
}

func TestADrainJustAfterAWipeWaitsForTheSessionsThatOnlyNodesKnow(t *testing.T) {
	w := h.New(t).UseRedis()
	first, second := w.TwoNodes()
	id := second.SignIn("alice").Me().ID
	first.SignIn("bob").Logout().Expect(204) // so that the first node has a write to miss
	second.Freeze()
	w.Redis.Do("FLUSHALL")
	status := first.Admin("/session_guard/drain", h.Fields{}).Expect(200).Text
	second.Thaw()
	h.Expect(t, strings.Contains(status, `"drained":false`), "alice is not saved, but the status is %s", status)
	h.Eventually(t, "a drain to succeed", func() bool {
		_, _, code := first.Command("session-guard", "drain", "--wait")
		return code == 0
	})
	h.Expect(t, len(w.Backend.Moments(h.Hooked, id)) > 0, "the backend has no event for alice")
}

func TestADrainThatGivesUpOnARecoveringStoreSaysSo(t *testing.T) {
	w := h.New(t).UseRedis()
	node := w.Guard()
	w.Redis.Do("HSET", "session_guard:default:{0.13}:meta", "lost", time.Now().Add(time.Hour).UnixMilli())
	_, stderr, code := node.Command("session-guard", "drain", "--wait", "--timeout", "500ms")
	h.Expect(t, code == 1 && strings.Contains(stderr, "has just lost writes"), "exit %d: %s", code, stderr)
}

func TestANodeThatCannotReadTheDrainDoesNotCallTheRealmOpen(t *testing.T) {
	w := h.New(t).UseRedis()
	p := newPair(w, "wait_replicas 1")
	w.Guard().Admin("/session_guard/drain", h.Fields{}).Expect(200)
	p.replica.Kill()
	expectUnavailable(t, w.Guard().Admin("/session_guard/status", nil))
}
