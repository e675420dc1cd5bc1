package gate

import (
	"crypto/sha1"
	"encoding/base64"
	"net/http"

	"github.com/sessionguard/sessionguard/caddymodule/internal/realm"
)

// acceptSuffix is from RFC 6455, section 1.3.
const acceptSuffix = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"

// passive takes even data frames as no more than a sign of life.
type passive struct{ *realm.Live }

func (p passive) Active() { p.Alive() }

// watch serves a socket whose only purpose is to be cut.
func (x exchange) watch() {
	live := x.requireSession()
	if live == nil {
		return
	}
	key := x.r.Header.Get("Sec-WebSocket-Key")
	if !isWebSocket(x.r) || x.r.Header.Get("Sec-WebSocket-Version") != "13" || (key == "" && !isExtendedConnect(x.r)) {
		x.w.Header().Set("Sec-WebSocket-Version", "13")
		x.fail(false, problem{Status: http.StatusUpgradeRequired, Code: "bad_request", Message: "This route is a WebSocket."})
		return
	}
	f := &flight{ResponseWriter: x.w, live: live, signs: passive{live}, watch: true}
	// An error here is a client that has left, with nobody to tell.
	_ = x.fly(f, func() (err error) {
		live.Alive()
		if f.streamed {
			f.WriteHeader(http.StatusOK)
		} else {
			accept := sha1.Sum([]byte(key + acceptSuffix))
			header := f.Header()
			header.Set("Upgrade", "websocket")
			header.Set("Connection", "Upgrade")
			header["Sec-WebSocket-Accept"] = []string{base64.StdEncoding.EncodeToString(accept[:])}
			f.WriteHeader(http.StatusSwitchingProtocols)
			_, _, err = f.Hijack()
		}
		if t := f.currentTunnel(); t != nil {
			t.Serve()
		}
		return err
	})
}
