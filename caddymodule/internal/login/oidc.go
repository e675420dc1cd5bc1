package login

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"
	"golang.org/x/sync/singleflight"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

// providerTimeout bounds each request to a provider.
const providerTimeout = 5 * time.Second

// Provider is an OpenID provider as a login source. It is first contacted when a player needs it.
type Provider struct {
	Issuer       string
	ClientID     string
	ClientSecret string
	Scopes       []string
	UserClaim    string
	Prefix       string
	// Name is what the sign-in page calls it.
	Name string

	discovered  atomic.Pointer[discovery]
	discovering singleflight.Group
}

type discovery struct {
	*oidc.Provider
	verifier *oidc.IDTokenVerifier
}

var providerClient = &http.Client{Timeout: providerTimeout}

// Key tells the provider from a handler's others, on any node.
func (p *Provider) Key() string { return session.Digest(p.Issuer, p.ClientID)[:8] }

func (p *Provider) discover() (*discovery, error) {
	if found := p.discovered.Load(); found != nil {
		return found, nil
	}
	_, err, _ := p.discovering.Do("", func() (any, error) {
		provider, err := oidc.NewProvider(oidc.ClientContext(context.Background(), providerClient), p.Issuer)
		if err != nil {
			return nil, fmt.Errorf("login oidc %s: discovery: %w", p.Issuer, err)
		}
		p.discovered.Store(&discovery{provider, provider.Verifier(&oidc.Config{ClientID: p.ClientID})})
		return nil, nil
	})
	return p.discovered.Load(), err
}

func (p *Provider) oauth(d *discovery, redirectURL string) *oauth2.Config {
	return &oauth2.Config{
		ClientID: p.ClientID, ClientSecret: p.ClientSecret, Endpoint: d.Endpoint(), RedirectURL: redirectURL,
		Scopes: append([]string{oidc.ScopeOpenID}, p.Scopes...),
	}
}

// Flow is one sign-in's secret. The browser keeps it, so any node can finish the sign-in.
// State, nonce and PKCE verifier all derive from it.
type Flow string

// NewFlow returns a fresh secret.
func NewFlow() Flow { return Flow(rand.Text()) }

// State is the OAuth state parameter.
func (f Flow) State() string { return session.Digest("state", string(f)) }

func (f Flow) nonce() string { return session.Digest("nonce", string(f)) }

func (f Flow) verifier() string {
	return session.Digest("verifier 1", string(f)) + session.Digest("verifier 2", string(f))
}

// Begin returns where to send the browser.
func (p *Provider) Begin(flow Flow, redirectURL string) (string, error) {
	d, err := p.discover()
	if err != nil {
		return "", err
	}
	return p.oauth(d, redirectURL).AuthCodeURL(flow.State(), oidc.Nonce(flow.nonce()), oauth2.S256ChallengeOption(flow.verifier())), nil
}

// Finish trades the callback's code for an identity.
func (p *Provider) Finish(ctx context.Context, flow Flow, redirectURL, code string) (session.Identity, error) {
	d, err := p.discover()
	if err != nil {
		return session.Identity{}, err
	}
	ctx = oidc.ClientContext(ctx, providerClient)
	tokens, err := p.oauth(d, redirectURL).Exchange(ctx, code, oauth2.VerifierOption(flow.verifier()))
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		// The rest of the answer may quote the code.
		if err = fmt.Errorf("the token endpoint answered %d %q", refusal.Response.StatusCode, refusal.ErrorCode); refusal.ErrorCode == "invalid_grant" {
			err = errors.Join(ErrRefused, err)
		}
	}
	if err != nil {
		return session.Identity{}, fmt.Errorf("login oidc %s: %w", p.Issuer, err)
	}
	identity, err := p.identify(ctx, d, flow, tokens)
	if err != nil {
		return session.Identity{}, fmt.Errorf("login oidc %s: %w", p.Issuer, err)
	}
	return identity, nil
}

func (p *Provider) identify(ctx context.Context, d *discovery, flow Flow, tokens *oauth2.Token) (session.Identity, error) {
	raw, _ := tokens.Extra("id_token").(string)
	token, err := d.verifier.Verify(ctx, raw)
	if err != nil {
		return session.Identity{}, err
	}
	if token.Nonce != flow.nonce() {
		return session.Identity{}, fmt.Errorf("%w: the ID token is from another sign-in", ErrRefused)
	}
	var claims map[string]any
	if err := token.Claims(&claims); err != nil {
		return session.Identity{}, err
	}
	identity := session.Identity{Source: "oidc " + p.Key(), Tags: []string{p.tag("sub", token.Subject)}}
	if sid, _ := claims["sid"].(string); sid != "" {
		identity.Tags = append(identity.Tags, p.tag("sid", sid))
	}
	if claims[p.UserClaim] == nil {
		if claims, err = userInfo(ctx, d, tokens, token.Subject); err != nil {
			return session.Identity{}, fmt.Errorf("the ID token has no claim %q, and userinfo failed: %w", p.UserClaim, err)
		}
	}
	name, _ := claims[p.UserClaim].(string)
	if err := session.CheckUser(name); err != nil {
		return session.Identity{}, fmt.Errorf("%w: claim %q: %w", ErrRefused, p.UserClaim, err)
	}
	if verified := claims["email_verified"]; p.UserClaim == "email" && verified != true && verified != "true" {
		return session.Identity{}, fmt.Errorf("%w: the provider does not say that the email address is verified", ErrRefused)
	}
	identity.User = p.Prefix + name
	return identity, nil
}

func userInfo(ctx context.Context, d *discovery, tokens *oauth2.Token, subject string) (claims map[string]any, err error) {
	info, err := d.UserInfo(ctx, oauth2.StaticTokenSource(tokens))
	if err != nil {
		return nil, err
	}
	if info.Subject != subject {
		return nil, errors.New("it is about another subject")
	}
	err = info.Claims(&claims)
	return claims, err
}

func (p *Provider) tag(kind, value string) string {
	return session.Digest(p.Issuer, p.ClientID, kind, value)
}

// Logout is a verified back-channel logout.
type Logout struct {
	// Tag is carried by the sessions that it ends.
	Tag string
	// ID is the same for a replay, which is possible until Expiry.
	ID     string
	Expiry time.Time
}

// VerifyLogout checks a logout token. It returns ErrRefused for one that is not this provider's.
func (p *Provider) VerifyLogout(ctx context.Context, raw string) (Logout, error) {
	d, err := p.discover()
	if err != nil {
		return Logout{}, err
	}
	token, err := d.verifier.VerifyLogout(ctx, raw)
	if err != nil {
		return Logout{}, fmt.Errorf("%w: %w", ErrRefused, err)
	}
	logout := Logout{Tag: p.tag("sub", token.Subject), ID: p.tag("jti", token.TokenID), Expiry: token.Expiry}
	if token.SessionID != "" {
		logout.Tag = p.tag("sid", token.SessionID)
	}
	return logout, nil
}
