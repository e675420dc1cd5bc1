// Package scenarios tests the guard from the outside, as real processes.
package scenarios

import (
	"testing"

	h "github.com/sessionguard/sessionguard/tests/harness"
)

// story plays continue and replace, with the old session on one node and the new login on another.
func story(t *testing.T, w *h.World, first, second *h.Node, user string) {
	t.Helper()
	old := first.Player().With("User-Agent", "Old/1.0")
	before := old.Login(user).Expect(200).Session
	socket := old.Dial("/ws")
	socket.Echo("a move")

	newcomer := second.Player()
	conflict := newcomer.Login(user).Expect(409, "session_conflict")
	if shown := conflict.Sessions; len(shown) != 1 || shown[0].ID != before.ID || shown[0].UserAgent != "Old/1.0" {
		t.Fatalf("the conflict shows %+v", shown)
	}
	newcomer.Resolve(conflict.Ticket, "continue").Expect(204)
	newcomer.At(first).Resolve(conflict.Ticket, "replace").Expect(410, "ticket_expired")
	socket.Echo("the game goes on")

	ticket := newcomer.At(first).Login(user).Expect(409).Ticket
	after := newcomer.Resolve(ticket, "replace").Expect(200).Session
	accepted := w.Backend.Moments(h.Accepted, before.ID)
	if len(accepted) != 1 {
		t.Fatalf("let in with %d events accepted", len(accepted))
	}
	event := accepted[0].Call.Data
	if event.User != before.User || event.Seq != before.Seq || event.Reason != "replaced" || event.Realm != "default" ||
		event.IP != "127.0.0.1" || event.UserAgent != "Old/1.0" || !event.Drained || event.LastActiveAt.Before(event.CreatedAt) {
		t.Errorf("the event is %s", accepted[0].Call.Body)
	}
	if after.Seq <= before.Seq || after.Seq >= 1<<53 {
		t.Errorf("seq went from %d to %d", before.Seq, after.Seq)
	}
	socket.ExpectClose(4601, "replaced")
	old.Get("/").ExpectEnded("replaced")
	old.At(second).Get("/").ExpectEnded("replaced")
	newcomer.At(first).Dial("/ws").Echo("back in")
	second.Player().Resolve(ticket, "replace").Expect(410, "ticket_expired")
}

func TestTheStory(t *testing.T) {
	h.EachStore(t, func(t *testing.T, w *h.World) {
		node := w.Guard()
		story(t, w, node, node, "alice")
	})
}
