package cluster

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"math/big"
	"net"
	"strings"
	"testing"
	"time"

	h "github.com/sessionguard/sessionguard/tests/harness"
)

// The Redis password is h.Password throughout, which the harness looks for in every node's log.

func asGuard(port int) string { return "redis://guard:{env.REDIS_PASSWORD}@" + h.Address(port) }

func TestTheDocumentedACLIsEnough(t *testing.T) {
	t.Parallel()
	play := func(w *h.World, servers ...*h.Redis) {
		w.Env = []string{"REDIS_PASSWORD=" + h.Password}
		a, b := twoNodes(w, patient)
		story(w, a, b, "alice")
		story(w, b, a, "bob")
		for _, server := range servers {
			denied := fmt.Sprint(server.Do("ACL", "LOG"))
			expect(w.T, denied == "[]", "Redis denied %s", denied)
		}
	}
	t.Run("single", func(t *testing.T) {
		w := h.New(t).UseRedis()
		w.Redis.AddDocumentedUser("+select")
		w.Store = store(asGuard(w.Redis.Port) + "/3")
		play(w, w.Redis)
		expect(t, w.Redis.Info("db3") != "" && w.Redis.Info("db0") == "", "the keys are not in database 3")
	})
	t.Run("sentinel", func(t *testing.T) {
		w := h.New(t).UseRedis()
		w.Redis.StartReplica()
		w.Redis.AddDocumentedUser("+wait")
		w.Store = store(w.Redis.StartSentinel()+"&username=guard&password={env.REDIS_PASSWORD}", "wait_replicas 1")
		play(w, w.Redis)
		expect(t, strings.Contains(fmt.Sprint(w.Redis.Do("CLIENT", "LIST")), "user=guard"), "the nodes are not the ACL user")
	})
	t.Run("cluster", func(t *testing.T) {
		w, masters := h.New(t), h.StartCluster(t)
		for _, master := range masters {
			master.AddDocumentedUser("+cluster|shards", "+cluster|slots", "+asking")
		}
		w.Store = store(asGuard(masters[0].Port), "cluster")
		play(w, masters...)
	})
}

func TestPasswordsStayOutOfLogsAndErrors(t *testing.T) {
	w := h.New(t).UseRedis()
	w.Global, w.Env = "debug", []string{"REDIS_PASSWORD=" + h.Password + "-not"}
	w.Redis.AddDocumentedUser()
	n := w.Guard(store(asGuard(w.Redis.Port)))
	awaitLog(t, n, "WRONGPASS")
	shown := n.Player().Login("alice").Expect(503).Text + n.Admin("/session_guard/sessions", nil).Expect(503).Text
	w.Redis.Kill()
	shown += n.Admin("/session_guard/kick", h.Fields{"all": true}).Expect(503).Text
	for _, url := range []string{
		asGuard(w.Redis.Port) + "?colour=red",
		"redis://guard:" + h.Password + "@127.0.0.1:port",
		"redis://guard:a@b/" + h.Password + "@127.0.0.1",
	} {
		n.WriteConfig(h.Site(store(url)))
		stdout, stderr, code := n.Command("validate", "--config", n.ConfigPath)
		expect(t, code != 0 && strings.Contains(stderr, "URL"), "%s was not refused: %s", url, stderr)
		shown += stdout + stderr
	}
	expect(t, !strings.Contains(shown, h.Password), "the password shows in:\n%s", shown)
}

// selfSigned writes a certificate for 127.0.0.1 that is its own authority, and its key.
func selfSigned(w *h.World, name string) (certificate, key string) {
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	h.Check(w.T, err)
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, IsCA: true, BasicConstraintsValid: true,
		KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageDigitalSignature,
	}
	template.Subject.CommonName = name
	signed, err := x509.CreateCertificate(rand.Reader, template, template, &private.PublicKey, private)
	h.Check(w.T, err)
	encoded, err := x509.MarshalPKCS8PrivateKey(private)
	h.Check(w.T, err)
	return w.WriteFile(name+".crt", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed}))),
		w.WriteFile(name+".key", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: encoded})))
}

func TestTLSWithAClientCertificate(t *testing.T) {
	w, port := h.New(t), h.Port(t)
	serverCert, serverKey := selfSigned(w, "server")
	clientCert, clientKey := selfSigned(w, "client")
	w.UseRedis("--tls-port", fmt.Sprint(port), "--tls-cert-file", serverCert, "--tls-key-file", serverKey, "--tls-ca-cert-file", clientCert)
	url, trust, identify := "rediss://"+h.Address(port), "tls_ca "+serverCert, "tls_client_auth "+clientCert+" "+clientKey

	anonymous, distrustful := w.Guard(store(url, trust)), w.Guard(store(url, identify))
	expectUnavailable(t, anonymous.Player().Login("alice"))
	expectUnavailable(t, distrustful.Player().Login("alice"))
	awaitLog(t, distrustful, "certificate signed by unknown authority")

	for _, n := range []*h.Node{anonymous, distrustful} {
		h.Check(t, n.Reload(h.Site(store(url, trust, identify), patient)))
	}
	story(w, anonymous, distrustful, "alice")
}

func TestAnEvictionPolicyIsWarnedOf(t *testing.T) {
	const warning = "set maxmemory-policy to noeviction"
	w, masters := h.New(t), h.StartCluster(t)
	masters[1].Do("CONFIG", "SET", "maxmemory-policy", "volatile-lru")
	onCluster := w.Guard(store(masters[0].URL(), "cluster"))
	awaitLog(t, onCluster, `"maxmemory_policy":"volatile-lru","server":"`+h.Address(masters[1].Port))

	w.UseRedis("--maxmemory-policy", "allkeys-lru").Redis.Kill()
	late := w.Guard()
	w.Redis.Start()
	awaitLog(t, late, warning)
	expect(t, strings.Count(onCluster.Log(), warning) == 1, "a master with noeviction was warned of")
}
