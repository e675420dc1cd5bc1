package gate

import (
	"bytes"
	"embed"
	"errors"
	"fmt"
	"html/template"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/sessionguard/sessionguard/caddymodule/internal/httpio"
	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

//go:embed assets
var builtIn embed.FS

var (
	pageNames   = []string{"login", "conflict", "continued", "limit", "saving", "logout", "devices", "message"}
	layoutNames = []string{"layout", "session"}
)

// pageData is what templates see. Operators' templates depend on these names.
type pageData struct {
	Base, Realm, Next string
	// Error is what went wrong. Notice is why the last session ended, and Reason its code.
	Error, Notice string
	Reason        session.Reason
	// User is who the page is about; on the sign-in page, the trusted identity if there is one.
	User string

	Passwords         bool
	Username, Attempt string
	Providers         []pageProvider

	Ticket   string
	Sessions []pageSession
	// Choose lets the player pick which session to end.
	Choose bool
}

type pageProvider struct{ Name, URL string }

type pageSession struct {
	session.View
	Device, Began, LastActive string
	// Current is the session that asks. LeastActive is the one that a replace ends unless told otherwise.
	Current, LeastActive bool
}

func pageSessions(seats []session.Session, currentID string) []pageSession {
	shown, least := make([]pageSession, len(seats)), 0
	for i := range seats {
		s := &seats[i]
		shown[i] = pageSession{
			View: s.View(), Device: deviceInWords(s.UserAgent), Current: s.ID == currentID,
			Began: agoInWords(time.Since(s.CreatedAt)), LastActive: agoInWords(time.Since(s.LastActiveAt)),
		}
		if s.LastActiveAt.Before(seats[least].LastActiveAt) {
			least = i
		}
	}
	if len(shown) > 0 {
		shown[least].LeastActive = true
	}
	return shown
}

type pages struct {
	byName map[string]*template.Template
	assets map[string]http.Handler
}

// loadPages reads the built-in files, or their namesakes in dir, and tries each page once.
func loadPages(dir string) (*pages, error) {
	if err := checkTemplateNames(dir); err != nil {
		return nil, err
	}
	layout := template.New("")
	for _, name := range layoutNames {
		if _, err := parseInto(layout, dir, name); err != nil {
			return nil, err
		}
	}
	p := &pages{byName: map[string]*template.Template{}, assets: map[string]http.Handler{}}
	sample := pageData{
		Error: "e", Notice: "n", User: "u", Passwords: true, Choose: true,
		Providers: make([]pageProvider, 1), Sessions: make([]pageSession, 2),
	}
	for _, name := range pageNames {
		page, err := parseInto(template.Must(layout.Clone()), dir, name)
		if err != nil {
			return nil, err
		}
		for _, data := range []pageData{sample, {Sessions: sample.Sessions[:1]}} {
			if err := page.Execute(io.Discard, data); err != nil {
				return nil, err
			}
		}
		p.byName[name] = page
	}
	for _, asset := range []struct{ dir, name, contentType string }{
		{dir, "style.css", "text/css"}, {"", "client.js", "text/javascript"}, {"", "page.js", "text/javascript"},
	} {
		content, err := readAsset(asset.dir, asset.name)
		if err != nil {
			return nil, err
		}
		p.assets[asset.name] = httpio.Asset(asset.contentType, content)
	}
	return p, nil
}

// checkTemplateNames catches a misspelt page, which would otherwise be ignored without a word.
func checkTemplateNames(dir string) error {
	if dir == "" {
		return nil
	}
	entries, err := os.ReadDir(dir)
	known := slices.Concat(pageNames, layoutNames)
	for _, entry := range entries {
		if name, ok := strings.CutSuffix(entry.Name(), ".html"); ok && !strings.HasPrefix(name, ".") && !slices.Contains(known, name) {
			return fmt.Errorf("%s is not one of the pages: %s.html", filepath.Join(dir, entry.Name()), strings.Join(known, ".html, "))
		}
	}
	return err
}

func parseInto(set *template.Template, dir, name string) (*template.Template, error) {
	text, err := readAsset(dir, name+".html")
	if err != nil {
		return nil, err
	}
	return set.New(name + ".html").Parse(string(text))
}

func readAsset(dir, name string) ([]byte, error) {
	if dir != "" {
		file := filepath.Join(dir, name)
		text, err := os.ReadFile(file)
		if err == nil {
			if text, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), text); err != nil || !utf8.Valid(text) {
				return nil, fmt.Errorf("%s is not UTF-8; save it again in that encoding", file)
			}
		}
		if !errors.Is(err, fs.ErrNotExist) {
			return text, err
		}
	}
	return builtIn.ReadFile("assets/" + name)
}

func (x exchange) asset() { x.pages.assets[path.Base(x.url.Path)].ServeHTTP(x.w, x.r) }

func (x exchange) render(status int, name string, data pageData) {
	data.Base, data.Realm = x.BasePath, x.realm.Name()
	var page bytes.Buffer
	if err := x.pages.byName[name].Execute(&page, data); err != nil {
		x.realm.Log().Error("a template failed", "realm", data.Realm, "error", err.Error())
		httpio.NoStore(x.w)
		http.Error(x.w, "This page could not be shown.", http.StatusInternalServerError)
		return
	}
	httpio.SendPage(x.w, status, page.Bytes())
}
