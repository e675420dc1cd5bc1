package gate

import (
	"context"
	"io"
	"maps"
	"net/http"
	"time"

	"github.com/sessionguard/sessionguard/caddymodule/internal/flight"
	"github.com/sessionguard/sessionguard/caddymodule/internal/httpio"
)

// discardFor is how long an app may go on with a response that the guard has replaced.
const discardFor = time.Second

// AppAnswer is a response that claims to sign a player in.
type AppAnswer struct {
	Status int
	Header http.Header
	// Asked is when the request went to the app.
	Asked time.Time
}

// screen is the response writer of a public request. It takes the app's orders out of the response.
type screen struct {
	http.ResponseWriter
	visit                Visit
	firstTrail           Trail
	outermost, loginPath bool
	begun                bool
	// holder is set if the request came with an app cookie.
	holder *holder

	// The rest is for login paths.
	asked   time.Time
	earlier httpio.HeaderCopy
	cancel  context.CancelFunc
	// decoy is the handler's header once the guard has answered in its place.
	decoy http.Header
}

// pass lets a public request through.
func (v *Visit) pass(loginPath bool, next Next) (err error) {
	s := &screen{ResponseWriter: v.W, visit: *v, loginPath: loginPath}
	trail := s.visit.leaveTrail(&s.firstTrail)
	s.outermost = trail.watchers == 0
	trail.watchers++
	defer func() {
		trail.watchers--
		s.dropOrders()
	}()
	if v.showsAppCookie() {
		if s.holder = v.findHolder(); s.holder.known {
			v.filterAppCookies(s.holder.live, true)
		}
	}
	if loginPath {
		return s.serveLoginPath(next)
	}
	return finish(s, next(s, v.R))
}

func (s *screen) serveLoginPath(next Next) (err error) {
	r := s.visit.R
	s.asked = time.Now()
	s.earlier.Take(s.Header())
	var ctx context.Context
	ctx, s.cancel = context.WithCancel(r.Context())
	defer s.cancel()
	defer func() {
		if s.decoy != nil {
			err = nil
			flight.AllowAbort(recover())
		}
	}()
	return finish(s, next(s, r.WithContext(ctx)))
}

func (s *screen) Header() http.Header {
	if s.decoy != nil {
		return s.decoy
	}
	return s.ResponseWriter.Header()
}

// begin reports whether the handler's response goes out.
func (s *screen) begin(status int) bool {
	if s.begun || status < http.StatusOK && status != http.StatusSwitchingProtocols {
		return s.decoy == nil
	}
	s.begun = true
	v := s.visit
	if s.loginPath && s.Header()[LoginHeader] != nil && status >= http.StatusOK && status < http.StatusBadRequest {
		s.login(status)
	} else {
		v.tiePublic(s.loginPath, s.holder)
		if s.loginPath || v.Navigation {
			v.portal.SawPublic(v, status, s.loginPath)
		}
	}
	s.dropOrders()
	return s.decoy == nil
}

func (s *screen) dropOrders() {
	if s.outermost {
		s.visit.dropOrders(s.ResponseWriter.Header())
	}
}

// login sets the app's headers aside, but for its cookies, while the portal decides.
func (s *screen) login(status int) {
	header := s.Header()
	apps := maps.Clone(header)
	s.earlier.Restore(header)
	setOrDelete(header, setCookie, apps[setCookie])
	if !s.visit.portal.AppLogin(s.visit, AppAnswer{status, apps, s.asked}) {
		s.decoy = http.Header{}
		time.AfterFunc(discardFor, s.cancel)
		return
	}
	for _, ours := range [...]string{setCookie, TokenHeader, LoginHeader, ProfileHeader} {
		setOrDelete(apps, ours, header[ours])
	}
	clear(header)
	maps.Copy(header, apps)
	header.Set(cacheControl, "no-store")
	if header[TokenHeader] != nil && header["Access-Control-Allow-Origin"] != nil {
		header.Add("Access-Control-Expose-Headers", TokenHeader)
	}
}

func (s *screen) WriteHeader(status int) {
	if s.begin(status) {
		s.ResponseWriter.WriteHeader(status)
	}
}

func (s *screen) Write(data []byte) (int, error) {
	if !s.begin(http.StatusOK) {
		return len(data), nil
	}
	return s.ResponseWriter.Write(data)
}

// ReadFrom keeps sendfile working for file_server.
func (s *screen) ReadFrom(source io.Reader) (int64, error) {
	if !s.begin(http.StatusOK) {
		return 0, nil
	}
	return io.Copy(s.ResponseWriter, source)
}

// FlushError serves http.ResponseController.
func (s *screen) FlushError() error {
	if !s.begin(http.StatusOK) {
		return nil
	}
	return http.NewResponseController(s.ResponseWriter).Flush()
}

func (s *screen) Flush() { _ = s.FlushError() }

// Push serves Caddy's push directive, which does not unwrap.
func (s *screen) Push(target string, options *http.PushOptions) error {
	if pusher, ok := s.ResponseWriter.(http.Pusher); ok {
		return pusher.Push(target, options)
	}
	return http.ErrNotSupported
}

func (s *screen) Unwrap() http.ResponseWriter { return s.ResponseWriter }
