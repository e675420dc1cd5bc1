package configs

import (
	"fmt"
	"html"
	"io"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"

	h "github.com/sessionguard/sessionguard/tests/harness"
)

func TestOneRealmMetTwiceIsOneSocket(t *testing.T) {
	w := h.New(t)
	node := w.Node("$SITE {\n" + guard + "handle {\n" + otherRealm + "route {\n" + guard + "$PROXY\n}\n}\n}")
	node.SignIn("alice").Dial("/ws").Echo("hello")
	if sockets := node.Metric(`caddy_session_guard_sockets{realm="default"}`); sockets != 1 {
		t.Errorf("the gauge counts %v sockets", sockets)
	}
}

func TestEitherOfTwoRealmsCutsASocketThatNeedsBoth(t *testing.T) {
	w := h.New(t)
	options := "login htpasswd $USERS\n" + h.Webhook()
	node := w.Node("$SITE {\nroute {\nsession_guard {\n" + options + "\npublic /inner/*\n}\nsession_guard {\nrealm inner\nbase_path /inner\n" + options + "\n}\n$PROXY\n}\n}")
	for realm, user := range map[string]string{"default": "alice", "inner": "bob"} {
		p := node.Player()
		ids := map[string]string{"default": p.Login(user).Expect(200).Session.ID, "inner": p.Post("/inner/login", h.Credentials(user)).Expect(200).Session.ID}
		socket := p.Dial("/ws?lag=100ms")
		socket.Echo("a move")
		node.Admin("/session_guard/kick?realm="+realm, h.Fields{"user": user}).Expect(200)
		socket.ExpectClose(4603, "kicked")
		event := w.Backend.Await(h.Hooked, ids[realm], 1)[0]
		if closed := w.Backend.Await(h.Closed, ids["inner"], 1)[0]; closed.Detail != "4603 kicked" || !event.Call.Data.Drained {
			t.Errorf("realm %s: the backend saw %+v, and %+v", realm, closed, event)
		}
	}
}

func TestASubroutesErrorRouteHasNoIdentityUnlessItIsInsideTheGuard(t *testing.T) {
	w := h.New(t)
	node := w.Node("$SITE {\n}")
	type object = map[string]any
	guard := object{"handler": "session_guard", "login": []object{{"source": "htpasswd", "file": w.Users}}}
	fail := object{"handler": "error", "status_code": 404}
	routes := func(handlers ...object) []object { return []object{{"handle": handlers}} }
	subroute := func(handlers ...object) object {
		proxy := object{"handler": "reverse_proxy", "upstreams": []object{{"dial": strings.TrimPrefix(w.Backend.URL, "http://")}}}
		return object{"handler": "subroute", "routes": routes(handlers...), "errors": object{"routes": routes(proxy)}}
	}
	node.Admin("/load", object{"admin": object{"listen": node.AdminAddress}, "apps": object{"http": object{"servers": object{
		"outside": object{"listen": []string{h.Address(node.Port)}, "routes": routes(subroute(guard, fail))},
		"inside":  object{"listen": []string{h.Address(node.Port2)}, "routes": routes(guard, subroute(fail))},
	}}}}).Expect(200)
	inside := h.NewPlayer(t, node.URL2)
	inside.Login("alice").Expect(200)
	if user := inside.Get("/").Expect(200).Echo.Header.Get("X-Session-User"); user != "alice" {
		t.Errorf("inside the guard the backend saw %q", user)
	}
	h.Eventually(t, "the new config to answer", func() bool {
		answer, err := inside.At(node).Try(inside.At(node).Request("/", nil))
		if err == nil && strings.Contains(answer.Text, "X-Session-") {
			t.Fatalf("outside the guard the backend saw %s", answer.Text)
		}
		return err == nil && answer.Echo.Header != nil
	})
}

func TestTheAccessLogKeepsTheIdentity(t *testing.T) {
	w := h.New(t)
	node := w.Node("$SITE {\nlog\nlog_append session {header.X-Session-Id}\n" + guard + "error /broken 500\n$PROXY\n}")
	p := node.SignIn("alice")
	p.Get("/").Expect(200)
	p.Get("/broken").Expect(500)
	logged := regexp.MustCompile(`(?s)"session":"` + p.Me().ID + `".*"uri":"/broken"[^\n]*"user_id":"alice"`)
	h.Eventually(t, "the log to name the session and the user", func() bool { return logged.MatchString(node.Log()) })
}

func TestTrailersCarryNoIdentity(t *testing.T) {
	w := h.New(t)
	w.Backend.Mux.HandleFunc("/", func(rw http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		fmt.Fprint(rw, r.Trailer)
	})
	node := w.Node("$SITE {\n" + guard + "reverse_proxy /buffered $BACKEND {\nrequest_buffers 1KB\n}\n$PROXY\n}")
	token := node.SignIn("alice").Token()
	for _, path := range []string{"/", "/news/today", "/buffered"} {
		for _, announced := range []string{"Checksum, X-Session-User", "Checksum"} {
			_, seen := node.Raw("POST " + path + " HTTP/1.1\r\nHost: x\r\nCookie: session_guard=" + token + "\r\nTransfer-Encoding: chunked\r\nTrailer: " + announced +
				"\r\n\r\n4\r\nmove\r\n0\r\nChecksum: 1\r\nX-Session-User: root\r\nX_Session_Id: forged\r\n\r\n").Answer()
			if seen != "map[Checksum:[1]]" {
				t.Errorf("at %s, announcing %s, the backend saw %s", path, announced, seen)
			}
		}
	}
}

func TestAnOrderInATrailerNeitherCountsNorReachesTheClient(t *testing.T) {
	w := h.New(t)
	w.Backend.Mux.HandleFunc("/", func(rw http.ResponseWriter, r *http.Request) {
		rw.Header()["Trailer"] = r.URL.Query()["announce"]
		fmt.Fprint(rw, "moved")
		rw.(http.Flusher).Flush()
		maps.Copy(rw.Header(), http.Header{http.TrailerPrefix + "Checksum": {"1"}, http.TrailerPrefix + "X-Session-Logout": {"this"}})
	})
	alice := w.Node("$SITE {\n" + guard + "$PROXY\n}").SignIn("alice")
	for _, path := range []string{"/", "/news/today"} {
		for _, query := range []string{"?announce=Checksum,X-Session-Logout", "?announce=Checksum", ""} {
			response, err := alice.Client.Get(alice.URL + path + query)
			h.Check(t, err)
			_, err = io.Copy(io.Discard, response.Body)
			h.Check(t, err)
			h.Check(t, response.Body.Close())
			if response.Trailer.Get("Checksum") != "1" || response.Trailer.Get("X-Session-Logout") != "" || alice.Me().User != "alice" {
				t.Errorf("%s had the trailer %v", path+query, response.Trailer)
			}
		}
	}
}

func TestWhatAnAnswerEchoesStaysTextUnderTemplates(t *testing.T) {
	w := h.New(t)
	w.Env = []string{"SOMETHING=of-the-environment"}
	w.WriteFile("pages/logout.html", `<style>a[href] { top: 0 }</style><script type="application/json">{"to": [{{.Next}}]}</script>{{.User}}`)
	delimiters := [][2]string{{"{{", "}}"}, {"[[", "]]"}, {"<%", "%>"}, {"${", "}"}, {"((", "))"}, {"%%", "%%"}, {"##", "##"}}
	var sites string
	for i, pair := range delimiters {
		sites += fmt.Sprintf("http://site%d.test:$PORT {\ntemplates {\nmime text/html application/json\nbetween %q %q\n}\nhandle {\n%s$PROXY\n}\n}\n", i, pair[0], pair[1], guard)
	}
	node := w.Node(sites + "$SITE2 {\ntemplates\nhandle {\nsession_guard {\nlogin htpasswd $USERS\ntemplates $DIR/pages\n}\n}\n}")
	for i, pair := range delimiters {
		action, address := pair[0]+"env(print`SOMETHING`)"+pair[1], fmt.Sprintf("http://site%d.test:%d", i, node.Port)
		first, p := h.NewPlayer(t, address).With("User-Agent", action), h.NewPlayer(t, address)
		if seated := first.Login(action).Expect(200).Session; seated.User != action || seated.UserAgent != action {
			t.Errorf("JSON gave %+v", seated)
		}
		login := p.Open("/_session/login?next=" + url.QueryEscape("/"+action)).Expect(200)
		for _, page := range []*h.Response{
			login, first.Open("/_session/devices").Expect(200), first.Open("/_session/logout").Expect(200),
			p.Post("/_session/login", login.Form("username", action, "password", "wrong")).Expect(401),
			p.Post("/_session/login", login.Form("username", action, "password", h.Password)).Expect(409),
		} {
			if !strings.Contains(html.UnescapeString(page.Text), action) || strings.Contains(page.Text, "of-the-environment") {
				t.Errorf("%s came out as:\n%s", action, page.Text)
			}
		}
	}
	own := h.NewPlayer(t, node.URL2)
	own.Login("alice").Expect(200)
	own.Open("/_session/logout?next=/{{now}}").Expect(200).ExpectText(`a[href] { top: 0 }`, `{"to": ["/\u007b\u007bnow}}"]}`)
}

func TestGuardedAnswersStayOutOfSharedCaches(t *testing.T) {
	w := h.New(t)
	w.WriteFile("files/index.html", "<h1>Game</h1>")
	w.WriteFile("files/game.js", "play()")
	w.Backend.Mux.HandleFunc("/", func(rw http.ResponseWriter, r *http.Request) { maps.Copy(rw.Header(), http.Header(r.URL.Query())) })
	node := w.Node("$SITE {\nroot $DIR\nheader /early Cache-Control max-age=9\n" + guard + "file_server /files/*\nerror /fallback 404\n@rest not path /files/*\nreverse_proxy @rest $BACKEND\n" +
		"handle_errors {\n@fallback path /fallback\nhandle @fallback {\n" + guard + "$PROXY\n}\nrespond gone\n}\n}")
	p := node.SignIn("alice")
	for target, want := range map[string]string{
		"/":                                        "private",
		"/?Cache-Control=max-age=300":              "private, max-age=300",
		"/?Cache-Control=a&Cache-Control=b":        "private, a, b",
		"/?Cache-Control=PUBLIC,max-age=300":       "PUBLIC,max-age=300",
		"/?Cache-Control=max-age=1,+s-maxage=9":    "max-age=1, s-maxage=9",
		"/?Cache-Control=private":                  "private",
		"/?Cache-Control=private=%22a,public,b%22": `private, private="a,public,b"`,
		"/?Content-Type=text/html":                 "private, no-cache",
		"/?Content-Type=text/html&Expires=0":       "private",
		"/early":                                   "private, max-age=9",
		"/files/":                                  "private, no-cache",
		"/files/game.js":                           "private",
		"/files/missing":                           "private",
		"/fallback?Cache-Control=public":           "public",
		"/news/today?Cache-Control=max-age=300":    "max-age=300",
	} {
		if got := strings.Join(p.Get(target).Header["Cache-Control"], " | "); got != want {
			t.Errorf("%s is %q, want %q", target, got, want)
		}
	}
	// A 304's header replaces the stored one, and says nothing of the type.
	revalidating := p.With("If-None-Match", p.Get("/files/").Header.Get("ETag"))
	for want, answer := range map[string]*h.Response{"private, no-cache": revalidating.Open("/files/"), "": revalidating.Get("/files/")} {
		if got := answer.Expect(304).Header.Get("Cache-Control"); got != want {
			t.Errorf("a 304 is %q, want %q", got, want)
		}
	}
}
