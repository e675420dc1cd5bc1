// Package bench measures the guard against bare Caddy. `make bench` runs it on
// core 1, with the load and the backends; the proxy and Redis share core 0.
package bench

import (
	"bytes"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coder/websocket"

	h "github.com/sessionguard/sessionguard/tests/harness"
)

var (
	rounds   = flag.Int("rounds", 15, "rounds of each comparison")
	sockets  = flag.Int("sockets", 9500, "sockets in the test of memory; each takes two descriptors")
	kicked   = flag.Int("kicked", 5000, "connected players in the test of a mass kick")
	release  = flag.String("release", "", "the directory, within the project, of a release's caddy; make bench builds it")
	sessions = flag.Int("sessions", 1_000_000, "live sessions in the test of scale")
)

const proxyCore = "0"

var stores = []string{"file", "redis"}

// rig is the backends that all proxies of one benchmark share.
type rig struct {
	*testing.B
	world *h.World
	// static is nginx, with 256 bytes at /. game has the hooks and /ws.
	static, game string

	events, inFlight, mostInFlight   atomic.Int64
	undrained, saveTime, unavailable atomic.Int64
}

func newRig(b *testing.B) *rig {
	r := &rig{B: b, world: h.New(b)}
	r.use("bin")
	// The audit trail is written, as in production, but kept out of what the harness reads.
	r.world.Global = "log audit {\ninclude session_guard.audit\noutput file audit.log {\nroll_disabled\n}\n}"

	_, r.static = r.nginx(`location / { return 200 "` + strings.Repeat("x", 256) + `"; }`)
	mux := http.NewServeMux()
	mux.HandleFunc("/hooks/login", r.acceptAnyName)
	mux.HandleFunc("/hooks/session", r.countEvent)
	mux.HandleFunc("/ws", echo)
	server := httptest.NewServer(mux)
	b.Cleanup(server.Close)
	r.game = server.URL
	return r
}

// use has later proxies run the caddy in a directory of the project.
func (r *rig) use(dir string) {
	launcher := r.world.WriteFile(filepath.Base(dir)+".sh", "#!/bin/sh\nexec taskset -c "+proxyCore+" '"+filepath.Join(h.Root(r), dir, "caddy")+"' \"$@\"\n")
	h.Check(r, os.Chmod(launcher, 0o700))
	r.Setenv("SESSION_GUARD_CADDY", launcher)
}

func (r *rig) nginx(locations string, launcher ...string) (process *h.Process, address string) {
	return r.nginxWith("", locations, launcher...)
}

func (r *rig) nginxWith(listenOptions, locations string, launcher ...string) (process *h.Process, address string) {
	dir, address := r.TempDir(), h.Address(h.Port(r))
	connections := 2**sockets*9/8 + 1024 // nginx begins to drop connections when a sixteenth is left
	config := "daemon off; master_process off; pid nginx.pid; error_log stderr; events { worker_connections " + strconv.Itoa(connections) + "; }\n" +
		"http { access_log off; keepalive_requests 1000000000; keepalive_timeout 1h;\n"
	for _, kind := range []string{"client_body", "proxy", "fastcgi", "uwsgi", "scgi"} {
		config += kind + "_temp_path " + kind + ";\n"
	}
	config += "server { listen " + address + listenOptions + "; " + locations + " } }"
	h.Check(r, os.WriteFile(filepath.Join(dir, "nginx.conf"), []byte(config), 0o600))
	process = h.NewProcess(r, dir, nil, append(launcher, "nginx", "-p", dir, "-c", "nginx.conf", "-e", "stderr")...)
	process.Start(address)
	return process, address
}

func (r *rig) acceptAnyName(w http.ResponseWriter, request *http.Request) {
	var call struct{ Data struct{ Username string } }
	if json.NewDecoder(request.Body).Decode(&call) == nil {
		fmt.Fprintf(w, `{"user": %q}`, call.Data.Username)
	}
}

func (r *rig) countEvent(_ http.ResponseWriter, request *http.Request) {
	if now := r.inFlight.Add(1); now > r.mostInFlight.Load() {
		r.mostInFlight.Store(now)
	}
	if event, _ := io.ReadAll(request.Body); !bytes.Contains(event, []byte(`"drained":true`)) {
		r.undrained.Add(1)
	}
	time.Sleep(time.Duration(r.saveTime.Load()))
	r.inFlight.Add(-1)
	r.events.Add(1)
}

func echo(w http.ResponseWriter, request *http.Request) {
	conn, err := websocket.Accept(w, request, nil)
	if err != nil {
		return
	}
	defer conn.CloseNow() //nolint:errcheck // the peer has left
	conn.SetReadLimit(-1)
	for {
		kind, message, err := conn.Read(context.Background())
		if err != nil || conn.Write(context.Background(), kind, message) != nil {
			return
		}
	}
}

// proxy is one contestant.
type proxy struct {
	*h.Process
	name, url, site string
	node            *h.Node
	redis           *h.Redis
	client          *h.Player
	admin           *h.Player
}

func (r *rig) caddy(name, directive, upstream string) *proxy {
	site := "$SITE {\n" + directive + "\nreverse_proxy " + upstream + "\n}"
	node := r.world.Node(site)
	client := node.Player().With("User-Agent", "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36")
	client.Client.Jar = nil
	return &proxy{Process: node.Process, name: name, url: node.URL, site: site, node: node, client: client, admin: h.NewPlayer(r, "http://"+node.AdminAddress)}
}

func (r *rig) guard(store, upstream string, options ...string) *proxy {
	if store == "file" {
		return r.guardOn(nil, upstream, options...)
	}
	redis := h.StartRedis(r)
	h.Check(r, exec.Command("taskset", "-a", "-p", "-c", proxyCore, strconv.Itoa(redis.Pid())).Run())
	return r.guardOn(redis, upstream, options...)
}

func (r *rig) guardOn(redis *h.Redis, upstream string, options ...string) *proxy {
	name, store := "file", ""
	if redis != nil {
		name, store = "redis", "store redis "+redis.URL()+" {\noutage_grace 1h\n}"
	}
	secret := " {\nsecret {env.WEBHOOK_SECRET}\n}\n"
	p := r.caddy(name, "session_guard {\nidle_timeout 2h\nlogin backend "+r.game+"/hooks/login"+secret+"webhook "+r.game+"/hooks/session"+secret+strings.Join(append(options, store), "\n")+"\n}", upstream)
	p.redis = redis
	return p
}

// discard stops Redis too, so that it takes nothing from later proxies.
func (p *proxy) discard() {
	if p.Kill(); p.redis != nil {
		p.redis.Kill()
	}
}

// cpu counts Redis against the guard.
func (p *proxy) cpu() time.Duration {
	if p.redis != nil {
		return p.CPU() + p.redis.CPU()
	}
	return p.CPU()
}

// settle has Caddy collect its garbage, and returns the resident memory once that has stopped falling. Go gives back only a few MB a second.
func (p *proxy) settle() float64 {
	if p.node == nil {
		return p.Memory("VmRSS")
	}
	p.node.LiveHeap()
	for before := p.Memory("VmRSS"); ; {
		time.Sleep(3 * time.Second)
		now := p.Memory("VmRSS")
		if before-now < 200_000 {
			return now
		}
		before = now
	}
}

func (p *proxy) login(user string) *h.Response {
	return p.client.Post("/_session/login", h.Fields{"username": user, "password": "-", "bearer": true})
}

func player(i int) string { return "player" + strconv.Itoa(i) }

// signIn signs in player0 and so on, 32 at a time, and returns their tokens.
func (p *proxy) signIn(count int) []string {
	tokens := make([]string, count)
	inParallel(count, func(i int) { tokens[i] = p.login(player(i)).Expect(200).Token })
	return tokens
}

// trustNames has the guard take a login's name from its X-Name header.
func (r *rig) trustNames(p *proxy) {
	h.Check(r, p.node.Reload(regexp.MustCompile(`login backend[^}]*}\s*}`).ReplaceAllString(p.site, "login trusted {http.request.header.X-Name}")))
}

// fill is signIn, several times quicker: for the while, names are taken on trust.
func (r *rig) fill(p *proxy, count int) []string {
	r.trustNames(p)
	p.client.Client.CloseIdleConnections()
	p.client.Client.Transport.(*http.Transport).MaxIdleConnsPerHost = 512
	tokens := make([]string, count)
	inLanes(512, count, func(i int) {
		tokens[i] = p.client.With("X-Name", player(i)).Post("/_session/login", `{"bearer": true}`).Expect(200).Token
	})
	p.client.Client.CloseIdleConnections()
	h.Check(r, p.node.Reload(p.site))
	return tokens
}

func inParallel(count int, do func(i int)) { inLanes(32, count, do) }

func inLanes(lanes, count int, do func(i int)) {
	var next atomic.Int64
	var workers sync.WaitGroup
	for range lanes {
		workers.Go(func() {
			for i := int(next.Add(1)) - 1; i < count; i = int(next.Add(1)) - 1 {
				do(i)
			}
		})
	}
	workers.Wait()
}

var dialer = &http.Client{Transport: &http.Transport{TLSClientConfig: anyCertificate, DisableKeepAlives: true}}

func (r *rig) dial(p *proxy, path, token string) *websocket.Conn {
	conn, _, err := websocket.Dial(context.Background(), p.url+path, &websocket.DialOptions{
		HTTPClient: dialer, HTTPHeader: http.Header{"Authorization": {"Bearer " + token}},
	})
	h.Check(r, err)
	conn.SetReadLimit(-1)
	return conn
}
