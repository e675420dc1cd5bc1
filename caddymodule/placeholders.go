package caddymodule

import (
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxPlaceholderFileBytes = 64 << 10

// Caddy's replacer is not used for secrets: it quotes whatever is between braces in
// its errors, and reads a missing file as an empty one.
var placeholderPattern = regexp.MustCompile(`\{(env|file)\.[^{}]+\}`)

func hasPlaceholder(text string) bool { return placeholderPattern.MatchString(text) }

// expander fills in {env.*} and {file.*}, and keeps the errors.
type expander struct{ err error }

func (e *expander) one(text string) string {
	return placeholderPattern.ReplaceAllStringFunc(text, func(placeholder string) string {
		kind, name, _ := strings.Cut(strings.Trim(placeholder, "{}"), ".")
		value, err := os.Getenv(name), error(nil)
		if kind == "file" {
			value, err = readSmallText(name)
		}
		if value = strings.TrimSpace(value); err == nil && value == "" {
			err = errors.New("it is empty or not set")
		}
		e.err = errors.Join(e.err, within(placeholder, err))
		return value
	})
}

// fields lets one placeholder hold several values, separated by spaces or lines.
func (e *expander) fields(texts []string) (all []string) {
	for _, text := range texts {
		all = append(all, strings.Fields(e.one(text))...)
	}
	return all
}

func readSmallText(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(transform.NewReader(file, unicode.BOMOverride(transform.Nop)), maxPlaceholderFileBytes+1))
	if len(text) > maxPlaceholderFileBytes {
		return "", fmt.Errorf("%s is larger than 64 KiB", path)
	}
	return string(text), err
}
