package pages

import (
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"golang.org/x/text/feature/plural"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
	"github.com/sessionguard/sessionguard/caddymodule/internal/storetest"
)

func load(t *testing.T, files map[string]string, languages ...string) (*Set, error) {
	dir := t.TempDir()
	for name, text := range files {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return Load(Config{Dir: dir, Languages: languages, Log: slog.New(slog.DiscardHandler)})
}

func english(t *testing.T) *Voice { return storetest.Must(load(t, nil)).Fallback() }

func TestNoMessageIsMissingOrUnused(t *testing.T) {
	model, used := builtInCatalogues()[0].messages, map[string]bool{}
	for _, reason := range session.Reasons {
		used[reasonKey(reason)] = true
	}
	key := regexp.MustCompile(`"((?:[a-z]+)\.[a-z_]+)"`)
	for _, pattern := range []string{"*.go", "../portal/*.go", "assets/*.html"} {
		for _, file := range storetest.Must(filepath.Glob(pattern)) {
			for _, match := range key.FindAllStringSubmatch(string(storetest.Must(os.ReadFile(file))), -1) {
				if !strings.HasSuffix(file, "_test.go") && !slices.Contains([]string{".html", ".css", ".js"}, filepath.Ext(match[1])) {
					used[match[1]] = true
				}
			}
		}
	}
	placeholders := func(text string) []string { return slices.Sorted(slices.Values(placeholder.FindAllString(text, -1))) }
	for _, c := range builtInCatalogues() {
		for key := range used {
			if _, has := c.messages[key]; !has {
				t.Errorf("%s lacks %s", c.language, key)
			}
		}
		for key, m := range c.messages {
			usual := model[key]
			if !used[key] {
				t.Errorf("%s has %s, which nothing uses", c.language, key)
			}
			for _, text := range m.forms {
				if text != "" && !slices.Equal(placeholders(text), placeholders(usual.forms[plural.Other])) {
					t.Errorf("%s has other placeholders in %s", c.language, key)
				}
			}
			for count := range 200 {
				if usual.forms[plural.One] != "" && m.forms[plural.Cardinal.MatchPlural(c.language, count, 0, 0, 0, 0)] == "" {
					t.Fatalf("%s has no form of %s for %d", c.language, key, count)
				}
			}
		}
	}
}

func TestTemplatesHaveNoWordsOfTheirOwn(t *testing.T) {
	markup := regexp.MustCompile(`(?s)\{\{.*?\}\}|<[^>]*>`)
	for _, file := range storetest.Must(filepath.Glob("assets/*.html")) {
		if rest := strings.TrimSpace(markup.ReplaceAllString(string(storetest.Must(os.ReadFile(file))), "")); rest != "" {
			t.Errorf("%s says %q", file, rest)
		}
	}
}

func TestPluralsFollowTheLanguage(t *testing.T) {
	set := storetest.Must(load(t, map[string]string{"messages.fr.json": `{"time.ago": "il y a {duration}"}`}, "ru", "de", "ja", "fr"))
	for _, c := range []struct {
		language string
		minutes  time.Duration
		want     string
	}{
		{"ru", 21, "21 минуту назад"}, {"ru", 3, "3 минуты назад"}, {"ru", 11, "11 минут назад"}, {"de", 1, "vor 1 Minute"}, {"de", 3 * 24 * 60, "vor 3 Tagen"},
		{"ja", 2, "2 分前"}, {"fr", 5, "il y a 5 минут"},
	} {
		if got := set.Match(c.language).ago(c.minutes * time.Minute); got != c.want {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

func TestWishesAreMatched(t *testing.T) {
	set := storetest.Must(load(t, nil, "de-AT", "en", "zh-CN", "es"))
	for wish, want := range map[string]string{
		"de": "de-AT", "fr-CH, fr;q=0.9, en;q=0.8, de;q=0.7": "en", "zh-Hans": "zh-CN", "es_MX": "es", "ES": "es", "en;q=0, es;q=0.1": "es",
		"ko": "", "<b>": "", "es," + strings.Repeat("fr,", 9999): "es",
	} {
		var got string
		if voice := set.Match(wish); voice != nil {
			got = voice.Lang()
		}
		if got != want {
			t.Errorf("%.40q gives %q, want %q", wish, got, want)
		}
	}
}

func TestACatalogueLoadsAsEditorsSaveIt(t *testing.T) {
	const text = "{\n\t\"$schema\": \"x\",\n\t\"conflict.title\" : \"Schon geöffnet\"\n}\n"
	asUTF16 := func(high, low int) string {
		var encoded []byte
		for _, unit := range utf16.Encode([]rune("\uFEFF" + text)) {
			encoded = append(encoded, byte(unit>>high), byte(unit>>low))
		}
		return string(encoded)
	}
	for _, c := range [][2]string{
		{"messages.de.json", text}, {"messages.de.json", "\uFEFF" + strings.ReplaceAll(text, "\n", "\r\n")}, {"messages.de.json", asUTF16(0, 8)},
		{"messages.de.json", asUTF16(8, 0)}, {"Messages.de_at.JSON", text}, {"messages.de.json", strings.Replace(text, "ö", `\u00f6`, 1)},
	} {
		set, err := load(t, map[string]string{c[0]: c[1], ".messages.de.json.swp": "\x00", "messages.de.json~": "{", "._messages.de.json": "\x00"}, "de-AT")
		if err != nil || set.Fallback().Say("conflict.title") != "Schon geöffnet" || set.Fallback().Say("login.title") != "Anmelden" {
			t.Errorf("%q: %v", c, err)
		}
	}
}

func TestABadCatalogueNamesItsFileAndKey(t *testing.T) {
	for text, want := range map[string]string{
		"{\n\"login.titel\": \"a\"}":                       `messages.de.json:2: "login.titel" is not one of`,
		"{\"login.or\": \"a\",\n\"login.or\": \"b\"}":      `messages.de.json:2: "login.or" is there twice`,
		`{"login.as": "Als {name}"}`:                       `"login.as" has {name}`,
		`{"login.or": " "}`:                                `"login.or" is empty`,
		`{"login.or": null}`:                               `"login.or" is empty`,
		`{"login.or": 1}`:                                  `"login.or" must be a text`,
		`{"time.days": {"one": "Tag"}}`:                    `"time.days" must be a text, or plural forms`,
		`{"time.days": {"eins": "Tag", "other": "Tagen"}}`: `"time.days" has "eins"`,
		"{\n\"login.or\": \"a\",\n}":                       "messages.de.json:3: this is not JSON",
		"":                                                 "messages.de.json:1: this is not JSON",
		"[]":                                               "must be one JSON object",
		"{\"login.or\": \"\xf6\"}":                         "messages.de.json is not UTF-8",
	} {
		if _, err := load(t, map[string]string{"messages.de.json": text}, "de"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
	for want, files := range map[string]map[string]string{
		"add messages.zh-TW.json":  nil,
		"must be named for":        {"messages.json": "{}"},
		`no message "custom.motd"`: {"messages.zh-TW.json": "{}", "logout.html": `{{.T "custom.motd"}}`},
	} {
		if _, err := load(t, files, "en", "zh-TW"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
