package scenarios

import (
	"strings"
	"testing"

	h "github.com/sessionguard/sessionguard/tests/harness"
)

func TestPagesAreLockedDownAndKeepTextAsText(t *testing.T) {
	w := h.New(t)
	const hostile = `<img src=x>"`
	w.WriteFile("users.htpasswd", h.UserLines(hostile))
	node := w.Guard()
	first := node.Player().With("User-Agent", hostile)
	first.Login(hostile).Expect(200)
	p := node.Player()
	login := p.Open("/_session/login?reason=" + "%3Cimg" + "&next=/%22%3E%3Cimg%3E").Expect(200)
	conflict := p.Post("/_session/login", login.Form("username", hostile, "password", h.Password)).Expect(409)
	conflict.ExpectText(`name="choice" value="continue"`, `name="choice" value="replace"`, "&lt;img src=x&gt;", "127.0.0.1", "Not connected")
	for _, page := range []*h.Response{
		login, conflict, first.Open("/_session/logout").Expect(200), first.Open("/_session/devices").Expect(200), p.Open("/_session/nothing").Expect(404),
		p.Post("/_session/login", login.Form("username", hostile, "password", "wrong")).Expect(401).ExpectText(`role="alert"`),
		p.Post("/_session/resolve", conflict.Form("choice", "continue")).Expect(200),
	} {
		policy := page.Header.Get("Content-Security-Policy")
		if !strings.Contains(policy, "default-src 'none'") || !strings.Contains(policy, "frame-ancestors 'none'") || strings.Contains(policy, "unsafe") ||
			page.Header.Get("Cache-Control") != "no-store" || strings.Contains(page.Text, "<img") || strings.Contains(page.Text, h.Password) {
			t.Errorf("%v\n%s", page.Header, page.Text)
		}
	}
	first.Me()
}

func TestTheConflictPageDescribesTheOtherSession(t *testing.T) {
	node := h.New(t).Guard()
	other := node.Player().With("User-Agent", "Mozilla/5.0 (Windows NT 10.0; Win64; x64; rv:130.0) Gecko/20100101 Firefox/130.0")
	began := other.Login("alice").Session.CreatedAt
	other.Dial("/ws").Echo("here")
	p := node.Player()
	p.Post("/_session/login", p.Open("/_session/login").Form("username", "alice", "password", h.Password)).
		ExpectText("Firefox on Windows", "Connected now", `datetime="`+began, "Last active")
}

func TestTemplatesReplaceBuiltInPages(t *testing.T) {
	w := h.New(t)
	w.WriteFile("pages/login.html", "\uFEFF{{template \"layout.html\" .}}\r\n{{define \"title\"}}Tritt ein{{end}}{{define \"content\"}}zu {{.Next}}{{end}}")
	w.WriteFile("pages/style.css", "body { color: teal }")
	node := w.Guard("templates $DIR/pages")
	node.Player().Open("/_session/login?next=/a<b").ExpectText("<title>Tritt ein</title>", "zu /a&lt;b")
	node.Player().Get("/_session/style.css").ExpectText("teal")
	node.SignIn("alice").Open("/_session/logout").ExpectText("Sign out")
}
