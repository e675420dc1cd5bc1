package scenarios

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	h "github.com/sessionguard/sessionguard/tests/harness"
)

const switching = "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\r\n"

func detaching(proxy string) string {
	return strings.Replace(h.Site("detach_sockets"), "$PROXY", "reverse_proxy "+proxy, 1)
}

// awaitRest returns once no goroutine serves any socket.
func awaitRest(t *testing.T, node *h.Node) {
	t.Helper()
	h.Eventually(t, "all sockets to rest", func() bool {
		stacks := node.Admin("/debug/pprof/goroutine?debug=1", nil).Text
		return strings.Contains(stacks, "dormitory") && !strings.Contains(stacks, ".pump") && !strings.Contains(stacks, "handleUpgradeResponse")
	})
}

func TestDetachedSocketsRestOutliveReloadsAndAreCut(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"tcp", "unix", "tls"} {
		t.Run(kind, func(t *testing.T) {
			w := h.New(t)
			site := detaching("$BACKEND")
			switch kind {
			case "unix":
				dir, err := os.MkdirTemp("", "sg") // a socket's path is short
				h.Check(t, err)
				defer os.RemoveAll(dir)
				listener, err := net.Listen("unix", filepath.Join(dir, "game"))
				h.Check(t, err)
				defer listener.Close()
				go func() { _ = http.Serve(listener, w.Backend.Mux) }()
				site = detaching("unix/" + listener.Addr().String())
			case "tls":
				site = strings.Replace(site, "$SITE {", "https://127.0.0.1:$PORT {\ntls internal", 1)
			}
			node := w.Node(site)
			p := node.Player()
			if kind == "tls" {
				p.URL = strings.Replace(p.URL, "http", "https", 1)
				node.AwaitLog("certificate obtained successfully")
				h.Eventually(t, "the certificate", func() bool { _, err := p.Try(p.Request("/", nil)); return err == nil })
			}
			id := p.Login("alice").Expect(200).Session.ID
			_, files := node.Usage()
			var sockets []*h.Socket
			for range 20 {
				sockets = append(sockets, p.Dial("/ws"), p.Dial("/_session/watch"))
			}
			node.AwaitLog(`"uri":"/ws"`, `"status":101`)
			awaitRest(t, node)
			h.Check(t, node.Reload(site))
			sockets[0].Echo("awake")
			sockets[2].Echo(strings.Repeat("large", 100_000))
			h.Check(t, sockets[4].CloseNow())
			h.Eventually(t, "one socket to go", func() bool { return node.Metric(`caddy_session_guard_sockets{realm="default"}`) == 39 })
			awaitRest(t, node)

			node.Kick(h.Fields{"user": "alice"})
			for _, socket := range append(sockets[:4], sockets[5:]...) {
				socket.ExpectClose(4603, "kicked")
			}
			if w.Backend.Await(h.Closed, id, 20); !w.Backend.Event(id, "kicked").Data.Drained {
				t.Error("not drained")
			}
			h.Eventually(t, "goroutines and files to go", func() bool {
				_, filesNow := node.Usage()
				return filesNow <= files+5 && !strings.Contains(node.Admin("/debug/pprof/goroutine?debug=1", nil).Text, "internal/tunnel")
			})
		})
	}
}

func TestADetachedSocketKeepsEarlyBytesAndHalfCloses(t *testing.T) {
	w := h.New(t)
	w.Backend.Mux.HandleFunc("/raw", func(rw http.ResponseWriter, _ *http.Request) {
		conn, buffers, _ := http.NewResponseController(rw).Hijack()
		defer conn.Close()
		_, _ = io.WriteString(conn, switching+serverHello+serverHello[:3])
		if got, _ := io.ReadAll(buffers); string(got) == clientHello+clientHello {
			_, _ = io.WriteString(conn, serverHello[3:]+serverHello)
		}
	})
	node := w.Node(detaching("$BACKEND"))
	c := node.RawSocket(node.SignIn("alice"), "/raw", clientHello+clientHello[:3])
	expectBytes(t, c, serverHello)
	awaitRest(t, node)
	c.Send(clientHello[3:])
	h.Check(t, c.Conn.(*net.TCPConn).CloseWrite())
	if rest, err := io.ReadAll(c); string(rest) != serverHello+serverHello || err != nil {
		t.Errorf("after its half-close the client got %q, %v", rest, err)
	}
}

func TestADetachedSocketPassesTheBackendsHalfCloseOn(t *testing.T) {
	w, heard := h.New(t), make(chan string, 1)
	w.Backend.Mux.HandleFunc("/raw", func(rw http.ResponseWriter, _ *http.Request) {
		conn, buffers, _ := http.NewResponseController(rw).Hijack()
		defer conn.Close()
		_, _ = io.WriteString(conn, switching+serverHello)
		_ = conn.(*net.TCPConn).CloseWrite()
		got, _ := io.ReadAll(buffers)
		heard <- string(got)
	})
	node := w.Node(detaching("$BACKEND"))
	c := node.RawSocket(node.SignIn("alice"), "/raw", "")
	all, err := io.ReadAll(c)
	h.Expect(t, string(all) == serverHello && err == nil, "the client got %q, %v", all, err)
	c.Send(clientHello)
	h.Check(t, c.Conn.Close())
	h.Equal(t, "what the backend read after its half-close", <-heard, clientHello)
}

func TestASlowReaderHoldsTheBackendOfADetachedSocketBack(t *testing.T) {
	w := h.New(t)
	const chunks, size = 4096, 60_000
	var sent atomic.Int64
	frame := fmt.Sprintf("\x82\x7e\xea\x60%*s", size, "")
	w.Backend.Mux.HandleFunc("/raw", func(rw http.ResponseWriter, _ *http.Request) {
		conn, _, _ := http.NewResponseController(rw).Hijack()
		defer conn.Close()
		for _, err := io.WriteString(conn, switching); err == nil && sent.Load() < chunks; sent.Add(1) {
			_, err = io.WriteString(conn, frame)
		}
	})
	node := w.Node(detaching("$BACKEND"))
	c := node.RawSocket(node.SignIn("alice"), "/raw", "")
	// Only a detached socket is logged while it is open.
	node.AwaitLog(`"uri":"/raw"`, `"status":101`)
	time.Sleep(2500 * time.Millisecond) // longer than a quiet socket takes to rest
	if ahead := sent.Load() * size; ahead > 64<<20 {
		t.Errorf("the backend is %d bytes ahead, more than the kernel's buffers hold", ahead)
	}
	if n, err := io.Copy(io.Discard, c); n != int64(chunks*len(frame)) || err != nil {
		t.Errorf("the client got %d bytes, %v", n, err)
	}
}

func TestDetachedSocketsCloseWithTheirRealmOrNode(t *testing.T) {
	w := h.New(t)
	node := w.Node(detaching("$BACKEND"))
	p := node.SignIn("alice")
	id, socket := p.Me().ID, p.Dial("/ws")
	awaitRest(t, node)
	h.Check(t, node.Reload("$SITE {\nrespond unguarded\n}"))
	socket.ExpectClose(1013, "unavailable")
	h.Check(t, node.Reload(detaching("$BACKEND")))
	p.Client.CloseIdleConnections()
	socket = p.Dial("/ws")
	node.Stop()
	socket.ExpectClose(1001, "stopping")
	if closure := w.Backend.Await(h.Closed, id, 2)[1].Detail; closure != "1001 stopping" {
		t.Errorf("the backend got %s", closure)
	}
}

func TestASocketToATLSBackendStaysWithTheProxy(t *testing.T) {
	w := h.New(t)
	secure := httptest.NewTLSServer(w.Backend.Mux)
	defer secure.Close()
	node := w.Node(detaching(secure.URL + " {\ntransport http {\ntls_insecure_skip_verify\n}\n}"))
	socket := node.SignIn("alice").Dial("/ws")
	socket.Echo("hello")
	node.Kick(h.Fields{"user": "alice"})
	socket.ExpectClose(4603, "kicked")
}
