// Package portal is the guard's own routes, and the one way from a proved identity to an answer.
package portal

import (
	"fmt"
	"net/http"
	"net/url"

	"github.com/sessionguard/sessionguard/caddymodule/internal/gate"
	"github.com/sessionguard/sessionguard/caddymodule/internal/login"
	"github.com/sessionguard/sessionguard/caddymodule/internal/pages"
	"github.com/sessionguard/sessionguard/caddymodule/internal/realm"
)

// Config is one handler's settings.
type Config struct {
	Sources  *login.Sources
	Throttle login.Throttle
	Policy   realm.Policy
	// LoginURL is the app's own sign-in page, or nil.
	LoginURL *url.URL
	// FrameAncestors may frame the pages.
	FrameAncestors gate.Origins
	Pages          pages.Config
}

// Portal answers players on behalf of one gate.
type Portal struct {
	Config
	pages *pages.Set
}

var _ gate.Portal = (*Portal)(nil)

// New reads the templates.
func New(config Config) (*Portal, error) {
	config.Pages.FrameAncestors = ancestorSources(config.FrameAncestors)
	set, err := pages.Load(config.Pages)
	if err != nil {
		return nil, fmt.Errorf("templates: %w", err)
	}
	return &Portal{config, set}, nil
}

// request is a visit that the portal answers.
type request struct {
	*Portal
	gate.Visit
	realm *realm.Realm
	voice *pages.Voice
	// foreign marks a POST from a page that only `allow_origins *` lets in. Nothing that the browser adds by itself counts for it.
	foreign bool
}

func (p *Portal) take(v gate.Visit) request {
	x := request{Portal: p, Visit: v, realm: v.Realm()}
	x.voice = x.chooseVoice()
	return x
}

// Route implements gate.Portal.
func (p *Portal) Route(v gate.Visit, name string) { p.take(v).route(name) }

// TurnAway implements gate.Portal.
func (p *Portal) TurnAway(v gate.Visit, s gate.Standing) { p.take(v).turnAway(s) }

// Trusts implements gate.Portal. It is false if the user came from one of our
// trusted sources, which now names nobody or somebody else.
func (p *Portal) Trusts(server gate.Server, r *http.Request, source, user string) bool {
	for _, trusted := range p.Sources.Trusted {
		if trusted.Began(source) {
			value := server.Expand(r, trusted.Placeholder)
			return value != "" && trusted.Prefix+value == user
		}
	}
	return true
}
