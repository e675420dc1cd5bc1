package gate

import (
	"errors"
	"mime"
	"net/http"
	"slices"
	"strings"

	"github.com/sessionguard/sessionguard/caddymodule/internal/flight"
)

const (
	passParameter = "session_pass="
	eventStream   = "text/event-stream"
)

var errNotAStream = errors.New("a pass was shown for what is neither a socket nor an event stream")

// takePass removes any pass from the target, and returns it if the request asks for a socket or an event stream.
func (v *Visit) takePass() (pass string) {
	if !strings.Contains(v.URL.RawQuery, passParameter) && !strings.Contains(v.R.URL.RawQuery, passParameter) {
		return ""
	}
	v.R.URL.RawQuery, _ = cutPass(v.R.URL.RawQuery)
	if v.URL.RawQuery, pass = cutPass(v.URL.RawQuery); pass == "" {
		return ""
	}
	v.R.RequestURI = v.R.URL.RequestURI()
	v.Server.Retarget(v.R, v.URL.RequestURI())
	v.Server.KeepFromLog(v.R)
	reads := v.Method == http.MethodGet && v.R.ContentLength == 0
	if flight.IsExtendedConnect(v.R) || reads && (flight.IsWebSocket(v.R) || strings.Contains(first(v.R.Header, "Accept"), eventStream)) {
		return pass
	}
	return ""
}

// cutPass leaves the other parameters byte for byte.
func cutPass(query string) (rest, pass string) {
	kept := slices.DeleteFunc(strings.Split(query, "&"), func(pair string) bool {
		value, found := strings.CutPrefix(pair, passParameter)
		if found && value != "" {
			pass = value
		}
		return found
	})
	return strings.Join(kept, "&"), pass
}

// passCovers reports whether a response may go to the holder of a pass. Any client can
// claim to want a stream, so it is the backend's answer that settles what was asked for.
func (p *passage) passCovers(status int, header http.Header) bool {
	if p.Upgrades(status) || status == http.StatusNoContent || status >= http.StatusBadRequest {
		return true
	}
	kind, _, _ := mime.ParseMediaType(first(header, "Content-Type"))
	return kind == eventStream
}
