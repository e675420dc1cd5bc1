package harness

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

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

// StartReplica returns once the replica is in sync.
func (r *Redis) StartReplica() *Redis {
	r.t.Helper()
	r.Do("CONFIG", "SET", "repl-diskless-sync-delay", "0")
	replica := StartRedis(r.t, "--replicaof", "127.0.0.1", strconv.Itoa(r.Port))
	replica.Await("the replica to be in sync", func() bool { return replica.Info("master_link_status") == "up" })
	return replica
}

// StartSentinel starts a Sentinel that fails the master over to its one replica,
// and returns a URL for `store redis`.
func (r *Redis) StartSentinel() (url string) {
	r.t.Helper()
	config := filepath.Join(r.t.TempDir(), "sentinel.conf")
	text := fmt.Sprintf("sentinel monitor game 127.0.0.1 %d 1\nsentinel down-after-milliseconds game 1500\nsentinel failover-timeout game 5000\n", r.Port)
	Check(r.t, os.WriteFile(config, []byte(text), 0o600))
	sentinel := startRedis(r.t, []string{"redis-sentinel", config}, nil)
	sentinel.Await("the Sentinel to know the replica", func() bool {
		return strings.Contains(fmt.Sprint(sentinel.Do("SENTINEL", "REPLICAS", "game")), "master-link-status:ok")
	})
	return sentinel.URL() + "?master_name=game"
}

// StartCluster starts three masters that share the slots.
func StartCluster(t testing.TB) []*Redis {
	t.Helper()
	const size, slots = 3, 16384
	var masters []*Redis
	for i := range size {
		bus := Port(t)
		master := StartRedis(t, "--cluster-enabled", "yes", "--cluster-port", strconv.Itoa(bus), "--cluster-require-full-coverage", "no")
		master.Do("CLUSTER", "ADDSLOTSRANGE", i*slots/size, (i+1)*slots/size-1)
		master.Do("CLUSTER", "SET-CONFIG-EPOCH", i+1)
		for _, earlier := range masters {
			earlier.Do("CLUSTER", "MEET", "127.0.0.1", master.Port, bus)
		}
		masters = append(masters, master)
	}
	for _, master := range masters {
		master.Await("the cluster to form", func() bool {
			info := fmt.Sprint(master.Do("CLUSTER", "INFO"))
			return strings.Contains(info, "cluster_state:ok") && strings.Contains(info, "cluster_slots_ok:16384")
		})
	}
	return masters
}
