package pages

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"

	"golang.org/x/text/feature/plural"
	"golang.org/x/text/language"
)

// customPrefix begins the keys that an operator adds for their own templates.
const customPrefix = "custom."

var (
	pluralForms = map[string]plural.Form{"zero": plural.Zero, "one": plural.One, "two": plural.Two, "few": plural.Few, "many": plural.Many, "other": plural.Other}
	placeholder = regexp.MustCompile(`\{[^{}\s]+\}`)
)

// message keeps its own language, whose plural rules hold also where it stands in for another.
type message struct {
	language *language.Tag
	// forms is indexed by plural.Form. A map for each message would be most of what the garbage collector visits in a quiet node.
	forms [plural.Many + 1]string
}

func (m message) form(count int) string {
	return cmp.Or(m.forms[plural.Cardinal.MatchPlural(*m.language, count, 0, 0, 0, 0)], m.forms[plural.Other])
}

// catalogue is one messages.<tag>.json.
type catalogue struct {
	language language.Tag
	messages map[string]message
}

func isCatalogueName(name string) bool {
	name = strings.ToLower(name)
	return strings.HasPrefix(name, "messages") && strings.HasSuffix(name, ".json")
}

// parseCatalogue holds the file to the keys and placeholders of model, unless that is nil. Its errors name the file.
func parseCatalogue(file string, text []byte, model map[string]message) (catalogue, error) {
	name := filepath.Base(file)
	tag, err := language.Parse(strings.TrimPrefix(name[len("messages"):len(name)-len(".json")], "."))
	if err != nil {
		return catalogue{}, fmt.Errorf("%s must be named for a language, as messages.de.json is", file)
	}
	c, decoder := catalogue{tag, map[string]message{}}, json.NewDecoder(bytes.NewReader(text))
	fail := func(at int64, err error) (catalogue, error) {
		return catalogue{}, fmt.Errorf("%s:%d: %w", file, 1+bytes.Count(text[:at], []byte("\n")), err)
	}
	var whole map[string]json.RawMessage
	if err := json.Unmarshal(text, &whole); err != nil || whole == nil {
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			return fail(syntax.Offset, fmt.Errorf("this is not JSON, which has no comments or trailing commas: %w", err))
		}
		return fail(0, errors.New(`it must be one JSON object, like {"login.title": "Sign in"}`))
	}
	// Read again in order, because a map hides where a key is, and that it is there twice. The syntax is known to be right.
	for _, _ = decoder.Token(); decoder.More(); {
		token, _ := decoder.Token()
		key, at := token.(string), decoder.InputOffset()
		var value json.RawMessage
		_ = decoder.Decode(&value)
		if err := c.add(key, value, model); err != nil {
			return fail(at, fmt.Errorf("%q %w", key, err))
		}
	}
	return c, nil
}

func (c *catalogue) add(key string, value json.RawMessage, model map[string]message) error {
	original, known := model[key]
	free := model == nil || strings.HasPrefix(key, customPrefix)
	switch _, twice := c.messages[key]; {
	case strings.HasPrefix(key, "_") || strings.HasPrefix(key, "$"):
		return nil // a note, or an editor's $schema
	case twice:
		return errors.New("is there twice")
	case !known && !free:
		return fmt.Errorf("is not one of the messages; keys of your own begin with %q", customPrefix)
	}
	var text string
	var texts map[string]string
	if json.Unmarshal(value, &text) == nil {
		texts = map[string]string{"other": text}
	} else if json.Unmarshal(value, &texts) != nil || texts["other"] == "" {
		return errors.New(`must be a text, or plural forms like {"one": "…", "other": "…"}`)
	}
	m := message{language: &c.language}
	for name, text := range texts {
		form, isForm := pluralForms[name]
		switch {
		case !isForm:
			return fmt.Errorf("has %q, but the plural forms are zero, one, two, few, many and other", name)
		case strings.TrimSpace(text) == "":
			return errors.New("is empty; leave it out to keep the usual text")
		}
		for _, used := range placeholder.FindAllString(text, -1) {
			if usual := original.forms[plural.Other]; !free && !strings.Contains(usual, used) {
				return fmt.Errorf("has %s, which is not in the usual text, %q", used, usual)
			}
		}
		m.forms[form] = text
	}
	c.messages[key] = m
	return nil
}
