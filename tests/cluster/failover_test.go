package cluster

import (
	"slices"
	"strings"
	"testing"

	h "github.com/sessionguard/sessionguard/tests/harness"
)

func TestTheStoryThroughASentinelFailover(t *testing.T) {
	t.Parallel()
	for name, fail := range map[string]func(*h.Redis){"killed": (*h.Redis).Kill, "frozen": (*h.Redis).Freeze} {
		t.Run(name, func(t *testing.T) {
			w := h.New(t).UseRedis()
			replica := w.Redis.StartReplica()
			w.Store = store(w.Redis.StartSentinel())
			a, b := twoNodes(w, patient)
			story(w, a, b, "alice")
			bob := a.SignIn("bob")
			id, socket := bob.Me().ID, bob.Dial("/ws")
			h.Eventually(t, "the replica to have the session", func() bool { return len(replica.Client.Keys(t.Context(), "*:session:"+id).Val()) == 1 })

			fail(w.Redis)
			socket.Echo("during the failover")
			h.Eventually(t, "the promotion", func() bool { return replica.Info("role") == "master" })
			measure(t, "recovery after the promotion", func() { awaitStore(t, a, b) })
			socket.Echo("after the failover")
			b.Player().Replace("bob").Expect(200)
			socket.ExpectClose(4601, "replaced")
			story(w, b, a, "alice")
		})
	}
}

// lagging returns a replica, and the link through which it follows the world's Redis.
func lagging(w *h.World) (*h.Redis, *h.Link) {
	replica, link := w.Redis.StartReplica(), h.NewLink(w.T, h.Address(w.Redis.Port))
	host, port, _ := strings.Cut(link.Address, ":")
	replica.Do("REPLICAOF", host, port)
	w.Redis.AwaitReplica(replica)
	return replica, link
}

func TestAFailoverUndoesWhatTheReplicaLacks(t *testing.T) {
	w := h.New(t).UseRedis()
	replica, replication := lagging(w)
	address := h.NewLink(t, h.Address(w.Redis.Port))
	w.Store = store("redis://" + address.Address)
	a, b := twoNodes(w, "max_sessions 2", patient)
	kept := a.SignIn("alice").Dial("/ws")
	bob := b.SignIn("bob")
	revived := bob.Me().ID
	w.Redis.AwaitReplica(replica)

	replication.Stall()
	bob.With("Authorization", "Bearer "+bob.Token()).Logout().Expect(204)
	w.Backend.Event(revived, "logout")
	player := a.SignIn("alice")
	undone, socket := player.Me(), player.Dial("/ws")
	w.Redis.Kill()
	replica.Do("REPLICAOF", "NO", "ONE")
	address.Retarget(h.Address(replica.Port))

	socket.ExpectClose(4608, "lost")
	awaitStore(t, a, b)
	expectEventsOnce(w, b, "lost", undone.ID)
	kept.Echo("the replica had this one")
	expect(t, b.SignIn("alice").Me().Seq > undone.Seq, "seq did not rise over the failover")

	bob.Get("/").Expect(200)
	bob.Logout().Expect(204)
	events := w.Backend.Await(h.Accepted, revived, 2)
	expect(t, events[0].Call.WebhookID == events[1].Call.WebhookID, "an undone end came again under another webhook-id")
}

func TestWaitReplicasAcknowledgesOnlyWhatAReplicaHas(t *testing.T) {
	w := h.New(t).UseRedis()
	replica, replication := lagging(w)
	n := w.Guard(store(w.Redis.URL(), "wait_replicas 1"), patient)
	alice := n.SignIn("alice")
	id, socket := alice.Me().ID, alice.Dial("/ws")
	expect(t, len(replica.Client.Keys(t.Context(), "*:session:"+id).Val()) == 1, "acknowledged before the replica had it")

	replication.Stall()
	measure(t, "a 503 for want of replicas", func() { expectUnavailable(t, n.Player().Login("bob")) })
	orphan := w.Backend.Await(h.Accepted, "", 1)[0].Call.Data
	expect(t, orphan.User == "bob" && orphan.Reason == "lost", "the seat that nobody got ended as %+v", orphan)
	expectUnavailable(t, n.Admin("/session_guard/kick", h.Fields{"user": "carol", "lock": "1h"}))
	socket.Echo("known sessions need no replica")
	expectUnavailable(t, alice.Logout())
	socket.ExpectClose(4602, "logout") // in force on the master, though not durable

	replication.Heal()
	replication.Cut()
	w.Redis.AwaitReplica(replica)
	n.SignIn("bob")
}

func TestTheStoryOnAThreeMasterCluster(t *testing.T) {
	w := h.New(t)
	users, masters := manyUsers(w, 8), h.StartCluster(t)
	a, b := w.Guard(store(masters[0].URL(), "cluster"), patient), w.Guard(store(masters[2].URL(), "cluster"), patient)
	for _, user := range users {
		story(w, a, b, user)
	}
	for i, master := range masters {
		expect(t, len(master.Client.Keys(t.Context(), "*:ended:*").Val()) > 0, "master %d had no part in it", i)
	}
}

func TestTheStoryThroughAClusterFailover(t *testing.T) {
	w, masters := h.New(t), h.StartCluster(t)
	w.Store = store(masters[0].URL(), "cluster")
	a, b := twoNodes(w, patient)
	player := a.SignIn("alice")
	id, socket := player.Me().ID, player.Dial("/ws")
	master := masters[slices.IndexFunc(masters, func(m *h.Redis) bool { return len(m.Client.Keys(t.Context(), "*:session:"+id).Val()) == 1 })]
	replica := master.StartClusterReplica(masters)

	master.Freeze()
	for _, server := range append(masters, replica) {
		if server != master {
			server.Do("CONFIG", "SET", "cluster-node-timeout", 2000)
		}
	}
	h.Eventually(t, "the promotion", func() bool { return replica.Info("role") == "master" })
	measure(t, "recovery after the promotion", func() { awaitStore(t, a, b) })
	socket.Echo("after the failover")
	player.At(b).Logout().Expect(204)
	socket.ExpectClose(4602, "logout")
	story(w, a, b, "alice")
}

func TestOneMasterDownLeavesTheOtherShardsWell(t *testing.T) {
	t.Parallel()
	for name, fail := range map[string]func(*h.Redis){"killed": (*h.Redis).Kill, "frozen": (*h.Redis).Freeze} {
		t.Run(name, func(t *testing.T) {
			w := h.New(t)
			users, masters := manyUsers(w, 12), h.StartCluster(t)
			// The master that fails is the one in the URL, and the one that has the notices' channel.
			down := masters[int(masters[0].Do("CLUSTER", "KEYSLOT", "session_guard:default:notices").(int64))*3/16384]
			w.Store = store(down.URL(), "cluster", "outage_grace 4s")
			a, b := twoNodes(w, patient)
			sockets := map[string]*h.Socket{}
			var stranded []string
			for _, user := range users {
				player := a.SignIn(user)
				sockets[user] = player.At(b).Dial("/ws")
				if len(down.Client.Keys(t.Context(), "*:session:"+player.Me().ID).Val()) == 1 {
					stranded = append(stranded, user)
				}
			}
			expect(t, len(stranded) > 0 && len(stranded) < len(users), "the master has %v", stranded)

			fail(down)
			expectUnavailable(t, a.Player().Login(stranded[0]))
			for _, user := range stranded {
				code, _ := sockets[user].Closure()
				expect(t, code == 1013, "%s was closed with %d", user, code)
			}
			for _, user := range slices.DeleteFunc(users, func(user string) bool { return slices.Contains(stranded, user) }) {
				sockets[user].Echo("past the grace")
				a.Player().Replace(user).Expect(200)
				sockets[user].ExpectClose(4601, "replaced")
			}
		})
	}
}
