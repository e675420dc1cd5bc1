// Package pages is all that players read: templates, messages and client.js. It decides nothing.
package pages

import (
	"bytes"
	"cmp"
	"embed"
	"errors"
	"fmt"
	"html/template"
	"io"
	"io/fs"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/sessionguard/sessionguard/caddymodule/internal/httpio"
	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

//go:embed assets
var builtIn embed.FS

var (
	pageNames   = []string{"login", "signedout", "conflict", "continued", "limit", "saving", "closed", "queued", "arriving", "blocked", "superseded", "logout", "devices", "message"}
	layoutNames = []string{"layout", "session", "waiting"}
	// scripts are served as one file each, and operators cannot replace them.
	scripts = map[string][]string{"client.js": {"client.js", "banner.js"}, "page.js": {"page.js"}, "waiting.js": {"waiting.js"}}
)

// Set is one handler's pages and assets.
type Set struct {
	languages
	frameAncestors []string
	// byName parses a page again at its first use. Most are never shown, and each has its own copy of the layout.
	byName map[string]func() (*template.Template, error)
	assets map[string]http.Handler
}

// Config is what an operator may change about the pages.
type Config struct {
	// Dir has files that replace built-in ones, or is "".
	Dir            string
	Languages      []string
	FrameAncestors []string
	Log            *slog.Logger
}

// Load reads the built-in files, or their namesakes in the directory, and tries each page in each language.
func Load(config Config) (*Set, error) {
	dir := config.Dir
	if err := checkTemplateNames(dir); err != nil {
		return nil, err
	}
	offered, err := loadLanguages(dir, config.Languages, config.Log)
	if err != nil {
		return nil, err
	}
	layout := make([]source, len(layoutNames))
	for i, name := range layoutNames {
		if layout[i], err = readSource(dir, name); err != nil {
			return nil, err
		}
	}
	p := &Set{languages: offered, frameAncestors: config.FrameAncestors, byName: map[string]func() (*template.Template, error){}, assets: map[string]http.Handler{}}
	for _, name := range pageNames {
		own, err := readSource(dir, name)
		if err != nil {
			return nil, err
		}
		page, err := parse(layout, own)
		if err != nil {
			return nil, err
		}
		for _, voice := range offered.voices {
			if err := try(page, voice); err != nil {
				return nil, err
			}
		}
		p.byName[name] = sync.OnceValues(func() (*template.Template, error) { return parse(layout, own) })
	}
	style, err := readAsset(dir, "style.css")
	if err != nil {
		return nil, err
	}
	p.assets["style.css"] = httpio.Asset("text/css", style)
	for name, parts := range scripts {
		var script []byte
		for _, part := range parts {
			text, err := readAsset("", part)
			if err != nil {
				return nil, err
			}
			script = append(script, text...)
		}
		p.assets[name] = httpio.Asset("text/javascript", script)
	}
	return p, nil
}

func try(page *template.Template, voice *Voice) error {
	sessions := voice.Words(make([]session.Session, 2), "")
	full := Data{
		Voice: voice, Saves: true, Framed: true, Error: "e", Code: "c", Notice: "n", User: "u", LoginURL: "/", Passwords: true, Choose: true,
		Providers: make([]Provider, 1), Sessions: sessions, Message: "m", Estimate: "e", Position: 1,
	}
	return cmp.Or(page.Execute(io.Discard, full), page.Execute(io.Discard, Data{Voice: voice, Sessions: sessions[:1]}))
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

// source is a template file as it was when the config was loaded.
type source struct{ file, text string }

func readSource(dir, name string) (source, error) {
	text, err := readAsset(dir, name+".html")
	return source{name + ".html", string(text)}, err
}

func parse(layout []source, own source) (*template.Template, error) {
	set := template.New("")
	for _, part := range layout {
		if _, err := set.New(part.file).Parse(part.text); err != nil {
			return nil, err
		}
	}
	return set.New(own.file).Parse(own.text)
}

func readAsset(dir, name string) ([]byte, error) {
	if dir != "" {
		file := filepath.Join(dir, name)
		text, err := os.ReadFile(file)
		if err == nil {
			if text, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), text); err != nil || !utf8.Valid(text) || bytes.IndexByte(text, 0) >= 0 {
				return nil, fmt.Errorf("%s is not UTF-8; save it again in that encoding", file)
			}
		}
		if !errors.Is(err, fs.ErrNotExist) {
			return text, err
		}
	}
	return builtIn.ReadFile("assets/" + name)
}

// Asset returns the handler of a script, or of style.css.
func (p *Set) Asset(name string) http.Handler { return p.assets[name] }

// Render sends a page. If its template fails, it sends a plain apology and returns why.
func (p *Set) Render(w http.ResponseWriter, status int, name string, data Data) error {
	var page bytes.Buffer
	parsed, err := p.byName[name]()
	if err == nil {
		err = parsed.Execute(&page, data)
	}
	if err != nil {
		httpio.NoStore(w)
		http.Error(w, data.Say("error.template"), http.StatusInternalServerError)
		return err
	}
	w.Header().Set("Content-Language", data.Lang())
	httpio.SendPage(w, status, httpio.InertHTML(withReferrerPolicy(page.Bytes())), p.frameAncestors...)
	return nil
}

var headTag = regexp.MustCompile(`(?i)<head\b[^>]*>`)

// withReferrerPolicy repeats the header of that name in any layout, where a site-wide no-referrer
// cannot replace it. Under that policy browsers hide the origin of our own forms.
func withReferrerPolicy(page []byte) []byte {
	at := len(page)
	if tag := headTag.FindIndex(page); tag != nil {
		at = tag[1]
	}
	return slices.Insert(page, at, []byte(`<meta name="referrer" content="same-origin">`)...)
}
