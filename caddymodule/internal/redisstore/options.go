package redisstore

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"
)

// Options say which store to open.
type Options struct {
	// URL is in go-redis's form. With a master_name parameter it names Sentinels.
	URL     string
	Cluster bool
	// TLS, if set, gives a rediss URL its RootCAs and GetClientCertificate.
	TLS       *tls.Config
	KeyPrefix string
	Realm     string
	// WaitReplicas is how many replicas must have a write before anybody is told of it.
	WaitReplicas int
	// Retention overrides session.Retention.
	Retention time.Duration
	Log       *slog.Logger
}

// Defaults for what the URL leaves open. One try is shorter than a call, so that
// a connection that has silently stalled is replaced within the call.
const (
	tryTimeout = time.Second
	poolSize   = 64
	// maxIdle is short because connections die silently all at once, as when a
	// firewall forgets them, and each would cost a try. This way they cost one call.
	maxIdle = callTimeout
)

// Check finds what Open would refuse, without connecting. Its errors never hold a password.
func (o Options) Check() error {
	_, err := o.connector()
	return err
}

func (o Options) connector() (func() redis.UniversalClient, error) {
	if strings.ContainsAny(o.KeyPrefix, "{}") {
		return nil, errors.New("key_prefix cannot have braces: they would choose the Cluster slot")
	}
	parsed, err := url.Parse(o.URL)
	if err != nil || splitsPassword(parsed) || (parsed.Scheme != "redis" && parsed.Scheme != "rediss" && parsed.Scheme != "unix") {
		return nil, errors.New("the URL must look like redis://user:password@host:port/db, or begin with rediss:// or unix://; percent-encode the password")
	}
	if o.TLS != nil && parsed.Scheme != "rediss" {
		return nil, errors.New("TLS files need a rediss:// URL")
	}
	if name := replicaReads(parsed.Query()); name != "" {
		return nil, fmt.Errorf("in the URL: %s cannot be used: every call needs the master", name)
	}
	var connect func() redis.UniversalClient
	switch sentinel := parsed.Query().Has("master_name"); {
	case sentinel && o.Cluster:
		return nil, errors.New("master_name is for Sentinel and cannot go with cluster")
	case sentinel:
		connect, err = o.sentinel()
	case o.Cluster:
		connect, err = o.cluster()
	case parsed.Query().Has("addr"):
		err = errors.New("addr names more servers, which takes the cluster option or master_name")
	default:
		connect, err = o.single()
	}
	if err != nil && parsed.Query().Has("password") && strings.Contains(err.Error(), "unexpected option") {
		err = errors.New("an unknown parameter, or an & in the password that is not percent-encoded")
	}
	if err != nil {
		return nil, fmt.Errorf("in the URL: %w", err)
	}
	return connect, nil
}

// replicaReads returns a parameter that would send reads to a replica, where a new session may be unknown.
func replicaReads(query url.Values) string {
	for _, name := range []string{"read_only", "replica_only", "route_by_latency", "route_randomly"} {
		if slices.Contains(query[name], "true") || slices.Contains(query[name], "1") {
			return name
		}
	}
	return ""
}

// splitsPassword finds the signs that part of a password has been taken for a
// host, a path or a parameter, all of which errors quote.
func splitsPassword(u *url.URL) bool {
	return u.Fragment != "" || strings.Contains(u.Opaque+u.EscapedPath()+u.RawQuery, "@")
}

// inConvoys is false for a Cluster, where one shard's server can be down while the
// others are well, and with WaitReplicas, whose waits need go-redis's pool for pipelines.
func (o Options) inConvoys() bool { return !o.Cluster && o.WaitReplicas == 0 }

// sharePool has convoys use the ordinary pool, so that a quiet node has an open connection there for the next login.
func (o Options) sharePool(pipelinePoolSize *int) {
	if o.inConvoys() && *pipelinePoolSize == 0 {
		*pipelinePoolSize = -1
	}
}

func (o Options) single() (func() redis.UniversalClient, error) {
	c, err := redis.ParseURL(o.URL)
	if err != nil {
		return nil, err
	}
	fillDefaults(&c.PoolSize, &c.DialerRetries, &c.ConnMaxIdleTime, &c.DialTimeout, &c.ReadTimeout, &c.WriteTimeout)
	o.sharePool(&c.PipelinePoolSize)
	c.ContextTimeoutEnabled, c.DisableIdentity, c.Dialer = true, true, o.secure(c.TLSConfig, c.DialTimeout)
	c.MaintNotificationsConfig = &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
	return func() redis.UniversalClient { return redis.NewClient(c) }, nil
}

func (o Options) sentinel() (func() redis.UniversalClient, error) {
	c, err := redis.ParseFailoverURL(o.URL)
	if err != nil {
		return nil, err
	}
	fillDefaults(&c.PoolSize, &c.DialerRetries, &c.ConnMaxIdleTime, &c.DialTimeout, &c.ReadTimeout, &c.WriteTimeout)
	o.sharePool(&c.PipelinePoolSize)
	c.ContextTimeoutEnabled, c.DisableIdentity, c.Dialer = true, true, o.secure(c.TLSConfig, c.DialTimeout)
	return func() redis.UniversalClient { return redis.NewFailoverClient(c) }, nil
}

func (o Options) cluster() (func() redis.UniversalClient, error) {
	c, err := redis.ParseClusterURL(o.URL)
	if err != nil {
		return nil, err
	}
	fillDefaults(&c.PoolSize, &c.DialerRetries, &c.ConnMaxIdleTime, &c.DialTimeout, &c.ReadTimeout, &c.WriteTimeout)
	c.ContextTimeoutEnabled, c.DisableIdentity, c.Dialer = true, true, o.secure(c.TLSConfig, c.DialTimeout)
	c.MaintNotificationsConfig = &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
	// A frozen master sends no redirect, so the slot map has to be read again unprompted.
	c.ClusterStateReloadInterval = 2 * time.Second
	return func() redis.UniversalClient { return redis.NewClusterClient(c) }, nil
}

func fillDefaults(pool, dialTries *int, idle *time.Duration, timeouts ...*time.Duration) {
	if *pool == 0 {
		*pool = poolSize
	}
	if *idle == 0 {
		*idle = maxIdle
	}
	*dialTries = 1 // the command's own retries are enough
	for _, timeout := range timeouts {
		if *timeout == 0 {
			*timeout = tryTimeout
		}
	}
}
