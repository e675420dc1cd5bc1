package harness

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
)

// Redis is one real redis-server.
type Redis struct {
	*Process
	Port int
	// Client is for the test's own commands.
	Client *redis.Client
}

// StartRedis starts a server that keeps nothing over a restart, unless the arguments say otherwise.
func StartRedis(t testing.TB, args ...string) *Redis {
	t.Helper()
	return startRedis(t, []string{"redis-server", "--save", ""}, args)
}

func startRedis(t testing.TB, command, args []string) *Redis {
	t.Helper()
	port := Port(t)
	command = append(append(command, "--bind", "127.0.0.1", "--port", strconv.Itoa(port)), args...)
	r := &Redis{Process: NewProcess(t, t.TempDir(), nil, command...), Port: port, Client: redis.NewClient(&redis.Options{Addr: Address(port)})}
	t.Cleanup(func() { _ = r.Client.Close() })
	r.Start()
	return r
}

// Start starts the server again after a Kill or Stop.
func (r *Redis) Start() {
	r.t.Helper()
	r.Process.Start(Address(r.Port))
	r.Await("Redis to answer", func() bool { return r.Client.Ping(context.Background()).Err() == nil })
}

// URL is for `store redis`.
func (r *Redis) URL() string { return "redis://" + Address(r.Port) }

// Do runs a command that must succeed.
func (r *Redis) Do(args ...any) any {
	r.t.Helper()
	result, err := r.Client.Do(context.Background(), args...).Result()
	Check(r.t, err)
	return result
}

// Info returns one field of INFO.
func (r *Redis) Info(field string) string {
	r.t.Helper()
	_, rest, _ := strings.Cut(fmt.Sprint(r.Do("INFO", "everything")), "\n"+field+":")
	value, _, _ := strings.Cut(rest, "\r")
	return value
}

// Calls returns how often the server has run a command, given in lower case.
func (r *Redis) Calls(command string) (calls int) {
	r.t.Helper()
	_, _ = fmt.Sscanf(r.Info("cmdstat_"+command), "calls=%d", &calls) // absent before the first call
	return calls
}

// StartReplica returns once the replica is in sync.
func (r *Redis) StartReplica() *Redis {
	r.t.Helper()
	r.Do("CONFIG", "SET", "repl-diskless-sync-delay", "0")
	replica := StartRedis(r.t, "--replicaof", "127.0.0.1", strconv.Itoa(r.Port))
	r.AwaitReplica(replica)
	return replica
}

// StartLinkedReplica returns a replica, and the link through which it follows the server.
func (r *Redis) StartLinkedReplica() (*Redis, *Link) {
	r.t.Helper()
	replica, link := r.StartReplica(), NewLink(r.t, Address(r.Port))
	replica.Follow(link.Address)
	r.AwaitReplica(replica)
	return replica, link
}

// Follow makes the server a replica of the one at the address.
func (r *Redis) Follow(address string) {
	r.t.Helper()
	host, port, _ := strings.Cut(address, ":")
	r.Do("REPLICAOF", host, port)
}

// AwaitReplica waits until the server's one replica has all that was written so far.
func (r *Redis) AwaitReplica(replica *Redis) {
	r.t.Helper()
	replica.Await("the replica to be in sync", func() bool { return replica.Info("master_link_status") == "up" })
	// The master streams to a replica only after its first acknowledgement.
	r.Await("the replica to acknowledge a write", func() bool {
		conn := r.Client.Conn()
		defer conn.Close()
		conn.Publish(context.Background(), "replication", "probe")
		return conn.Wait(context.Background(), 1, time.Second).Val() > 0
	})
}

var documentedUser = regexp.MustCompile(`(?s)\nACL SETUSER guard on >\S+(.*?)` + "```")

// AddDocumentedUser adds the ACL user of docs/clusters.md, with Password and any
// more rules, which the page must name too. It returns the page's own rules.
func (r *Redis) AddDocumentedUser(more ...string) (rules []string) {
	r.t.Helper()
	page, err := os.ReadFile(filepath.Join(Root(r.t), "docs", "clusters.md"))
	Check(r.t, err)
	match := documentedUser.FindSubmatch(page)
	if match == nil {
		r.t.Fatal("docs/clusters.md has no ACL rule")
	}
	for _, rule := range more {
		if !strings.Contains(strings.ReplaceAll(string(page), `\|`, "|"), rule) {
			r.t.Fatalf("docs/clusters.md does not name %s", rule)
		}
	}
	rules = strings.Fields(string(match[1]))
	Check(r.t, r.Client.ACLSetUser(context.Background(), "guard", slices.Concat([]string{"on", ">" + Password}, rules, more)...).Err())
	return rules
}

// StartSentinel starts a Sentinel that fails the master over to its one replica,
// and returns a URL for `store redis`.
func (r *Redis) StartSentinel() (url string) {
	r.t.Helper()
	return r.startSentinel(1500*time.Millisecond, 5*time.Second).URL() + "?master_name=game"
}

// StartPatientSentinel starts one that fails over only when it is told to.
func (r *Redis) StartPatientSentinel() *Redis {
	r.t.Helper()
	return r.startSentinel(time.Hour, Patience)
}

func (r *Redis) startSentinel(downAfter, failoverTimeout time.Duration) *Redis {
	r.t.Helper()
	config := filepath.Join(r.t.TempDir(), "sentinel.conf")
	text := fmt.Sprintf("sentinel monitor game 127.0.0.1 %d 1\nsentinel down-after-milliseconds game %d\nsentinel failover-timeout game %d\n",
		r.Port, downAfter.Milliseconds(), failoverTimeout.Milliseconds())
	Check(r.t, os.WriteFile(config, []byte(text), 0o600))
	sentinel := startRedis(r.t, []string{"redis-sentinel", config}, nil)
	sentinel.Await("the Sentinel to know the replica", func() bool {
		return strings.Contains(fmt.Sprint(sentinel.Do("SENTINEL", "REPLICAS", "game")), "master-link-status:ok")
	})
	return sentinel
}

// StartCluster starts three masters that share the slots.
func StartCluster(t testing.TB) []*Redis {
	t.Helper()
	return StartClusterWith(t, func() []string { return nil })
}

// StartClusterWith calls args for each master's own arguments.
func StartClusterWith(t testing.TB, args func() []string) []*Redis {
	t.Helper()
	const size, slots = 3, 16384
	var masters []*Redis
	for i := range size {
		master, meet := startClusterNode(t, args()...)
		master.Do("CLUSTER", "ADDSLOTSRANGE", i*slots/size, (i+1)*slots/size-1)
		master.Do("CLUSTER", "SET-CONFIG-EPOCH", i+1)
		for _, earlier := range masters {
			earlier.Do(meet...)
		}
		masters = append(masters, master)
	}
	for _, master := range masters {
		master.awaitSlots()
	}
	return masters
}

// awaitSlots waits until the server knows the master of every slot.
func (r *Redis) awaitSlots() {
	r.t.Helper()
	r.Await("the cluster to form", func() bool {
		info := fmt.Sprint(r.Do("CLUSTER", "INFO"))
		return strings.Contains(info, "cluster_state:ok") && strings.Contains(info, "cluster_slots_ok:16384")
	})
}

// startClusterNode also returns the command that introduces the server to another.
func startClusterNode(t testing.TB, args ...string) (server *Redis, meet []any) {
	t.Helper()
	bus := Port(t)
	server = StartRedis(t, append(args, "--cluster-enabled", "yes", "--cluster-port", strconv.Itoa(bus), "--cluster-require-full-coverage", "no")...)
	return server, []any{"CLUSTER", "MEET", "127.0.0.1", server.Port, bus}
}

// StartClusterReplica returns once the replica is in sync, and all the masters know it.
func (r *Redis) StartClusterReplica(masters []*Redis) *Redis {
	r.t.Helper()
	r.Do("CONFIG", "SET", "repl-diskless-sync-delay", "0")
	replica, meet := startClusterNode(r.t)
	for _, master := range masters {
		master.Do(meet...)
	}
	id := fmt.Sprint(r.Do("CLUSTER", "MYID"))
	replica.Await("the replica to know its master", func() bool { return replica.Client.ClusterReplicate(context.Background(), id).Err() == nil })
	for _, master := range masters {
		master.Await("the replica to be known", func() bool { return len(master.Do("CLUSTER", "REPLICAS", id).([]any)) == 1 })
	}
	// A replica can be in sync before it has heard of its master's slots, and would not stand for election.
	replica.awaitSlots()
	r.AwaitReplica(replica)
	return replica
}
