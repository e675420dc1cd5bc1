package flight

import (
	"crypto/sha1"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"time"

	"github.com/sessionguard/sessionguard/caddymodule/internal/realm"
	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

// acceptSuffix is from RFC 6455, section 1.3.
const acceptSuffix = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"

// passive takes even data frames as no more than a sign of life.
type passive struct{ *realm.Live }

func (p passive) Active() { p.Alive() }

// CanWatch reports a whole WebSocket handshake.
func CanWatch(r *http.Request) bool {
	return IsWebSocket(r) && r.Header.Get("Sec-WebSocket-Version") == "13" && (r.Header.Get("Sec-WebSocket-Key") != "" || IsExtendedConnect(r))
}

// Watch serves a socket whose only purpose is to be cut, and with notices to warn of that, for a request that CanWatch.
func (f *Flight) Watch(w http.ResponseWriter, r *http.Request, live *realm.Live, owner Owner, notices bool) {
	key := r.Header.Get("Sec-WebSocket-Key")
	f.w, f.live, f.owner, f.watch, f.Passive = w, live, owner, true, true
	// An error here is a client that has left, with nobody to tell.
	_ = f.fly(r, func() (err error) {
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
		t := f.currentTunnel()
		if t == nil {
			return err
		}
		if f.Outdated {
			f.Cut(session.Superseded, func(bool) {})
		}
		stop := func() {}
		if notices {
			stop = live.Listen(func(n realm.Notice) { t.Say(noticeText(n)) })
		}
		if f.MayDetach && !f.streamed {
			if d := f.detach(); d != nil {
				t.Carry(nil, nil, func() {
					stop()
					d.land()
				})
				return nil
			}
		}
		defer stop()
		t.Serve()
		return nil
	})
}

func noticeText(n realm.Notice) []byte {
	if n.Reason == "" {
		return []byte(`{"type":"staying"}`)
	}
	text, _ := json.Marshal(struct { // it holds nothing that JSON cannot
		Type    string         `json:"type"`
		Reason  session.Reason `json:"reason"`
		In      int64          `json:"in"`
		Message string         `json:"message,omitempty"`
	}{"ending", n.Reason, int64(n.In.Round(time.Second) / time.Second), n.Message})
	return text
}
