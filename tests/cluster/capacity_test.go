package cluster

import (
	"crypto/sha256"
	"encoding/hex"
	"testing"

	h "github.com/sessionguard/sessionguard/tests/harness"
)

func TestASeatReservedByANodeThatDiedComesBack(t *testing.T) {
	w := h.New(t).UseRedis()
	doomed, link := linked(w, "", "capacity 2")
	other, bob := w.Guard("capacity 2"), h.NewPlayer(t, doomed.URL)
	other.SignIn("alice") // Now Redis knows the scripts, and has counted the one free seat, so the next ask reserves it.

	digest := sha256.Sum256([]byte("bob"))
	link.StallAfter(hex.EncodeToString(digest[:16]) + "\r\n")        // the end of his key in the queue
	go bob.Try(bob.Request("/_session/login", h.Credentials("bob"))) //nolint:errcheck // the node dies first
	h.Eventually(t, "the reservation", func() bool { return w.Redis.Do("ZCARD", "session_guard:default:{queue}:reserved") == int64(1) })
	doomed.Kill()

	carol := other.Player()
	if answer := carol.Login("carol"); answer.Status != 200 {
		carol.AwaitSeat(answer.Expect(503, "queued").Ticket)
	}
	h.Expect(t, len(other.Sessions()) == 2, "the realm has %v", other.Sessions())
}

func TestTheQueueWorksWithWaitReplicas(t *testing.T) {
	w := h.New(t).UseRedis()
	w.Redis.StartReplica()
	node := w.Guard("capacity 1", store(w.Redis.URL(), "wait_replicas 1"))
	alice, bob := node.SignIn("alice"), node.Player()
	ticket := bob.Login("bob").Expect(503, "queued").Ticket
	alice.Logout().Expect(204)
	bob.AwaitSeat(ticket)
}
