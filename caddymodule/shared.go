package caddymodule

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"sync"

	"github.com/caddyserver/caddy/v2"

	"github.com/sessionguard/sessionguard/caddymodule/internal/filestore"
	"github.com/sessionguard/sessionguard/caddymodule/internal/redisstore"
	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
	"github.com/sessionguard/sessionguard/caddymodule/internal/webhook"
)

// sharedConfig is what a realm's handlers have in common. Any of them may state
// it, and those that do must agree.
type sharedConfig struct {
	store   *Store
	webhook *Webhook
}

func (c *sharedConfig) merge(other sharedConfig) error {
	if c.store != nil && other.store != nil && c.store.withDefaults() != other.store.withDefaults() {
		return errors.New("two handlers disagree about the store; state it once, or give them different realms")
	}
	if c.webhook != nil && other.webhook != nil && !reflect.DeepEqual(c.webhook.withDefaults(), other.webhook.withDefaults()) {
		return errors.New("two handlers disagree about the webhook; state it once, or give them different realms")
	}
	c.store, c.webhook = cmp.Or(c.store, other.store), cmp.Or(c.webhook, other.webhook)
	return nil
}

func (s Store) withDefaults() Store {
	if s.Type = cmp.Or(s.Type, "file"); s.Type == "redis" {
		s.KeyPrefix, s.OutageGrace = cmp.Or(s.KeyPrefix, defaultKeyPrefix), cmp.Or(s.OutageGrace, caddy.Duration(defaultOutageGrace))
	} else if s.Path != "" {
		s.Path = filepath.Clean(s.Path)
	}
	return s
}

func (w Webhook) withDefaults() Webhook {
	w.Wait, w.OnTimeout = cmp.Or(w.Wait, caddy.Duration(defaultHandoverWait)), cmp.Or(w.OnTimeout, "refuse")
	return w
}

// expanded fills in the placeholders, and checks what comes of that.
func (c sharedConfig) expanded() (sharedConfig, error) {
	var storeErr, webhookErr error
	if c.store != nil {
		var expand expander
		s := c.store.withDefaults()
		s.Path, s.URL, s.KeyPrefix = expand.one(s.Path), expand.one(s.URL), expand.one(s.KeyPrefix)
		s.TLSCA, s.TLSCert, s.TLSKey = expand.one(s.TLSCA), expand.one(s.TLSCert), expand.one(s.TLSKey)
		if c.store, storeErr = &s, expand.err; storeErr == nil && s.Type == "redis" {
			_, storeErr = s.redisOptions()
		}
	}
	if c.webhook != nil {
		var expand expander
		w := c.webhook.withDefaults()
		w.URL, w.Secrets = expand.one(w.URL), expand.fields(w.Secrets)
		if c.webhook, webhookErr = &w, expand.err; webhookErr == nil {
			_, webhookErr = webhook.NewEndpoint(w.URL, w.Secrets)
		}
	}
	return c, errors.Join(within("store", storeErr), within("webhook", webhookErr))
}

// storeIdentity tells stores apart. A reload that keeps it keeps the running realm.
func (c *sharedConfig) storeIdentity(realmName string) (Store, error) {
	s := cmp.Or(c.store, &Store{}).withDefaults()
	s.OutageGrace = 0
	var err error
	if s.Type == "file" {
		s.Path, err = filepath.Abs(cmp.Or(s.Path, filepath.Join(caddy.AppDataDir(), "session_guard", realmName+".db")))
	}
	return s, err
}

var routeRedisLog = sync.OnceFunc(func() {
	redisstore.RouteClientLog(func(message string) { caddy.Log().Named("session_guard.redis").Debug(message) })
})

func (s Store) open(realmName string, log *slog.Logger, observer session.Observer) (session.Store, error) {
	if s.Type == "file" {
		return filestore.Open(filestore.Options{Path: s.Path, Realm: realmName}, observer)
	}
	options, err := s.redisOptions()
	if err != nil {
		return nil, err
	}
	routeRedisLog()
	options.Realm, options.Log = realmName, log
	return redisstore.Open(options, observer)
}

func (s Store) redisOptions() (redisstore.Options, error) {
	options := redisstore.Options{URL: s.URL, Cluster: s.Cluster, KeyPrefix: s.KeyPrefix, WaitReplicas: s.WaitReplicas}
	if s.TLSCA != "" || s.TLSCert != "" {
		options.TLS = &tls.Config{}
	}
	if s.TLSCA != "" {
		authorities, err := os.ReadFile(s.TLSCA)
		if err != nil {
			return options, fmt.Errorf("tls_ca: %w", err)
		}
		if options.TLS.RootCAs = x509.NewCertPool(); !options.TLS.RootCAs.AppendCertsFromPEM(authorities) {
			return options, fmt.Errorf("tls_ca: %s holds no PEM certificate", s.TLSCA)
		}
	}
	if s.TLSCert != "" {
		// Read for each connection, so that a renewed certificate needs no restart.
		options.TLS.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			certificate, err := tls.LoadX509KeyPair(s.TLSCert, s.TLSKey)
			return &certificate, err
		}
		if _, err := options.TLS.GetClientCertificate(nil); err != nil {
			return options, fmt.Errorf("tls_client_auth: %w", err)
		}
	}
	return options, options.Check()
}
