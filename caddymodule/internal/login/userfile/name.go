package userfile

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

const maxNameBytes = 256

// Fold returns the key by which names match: two names have the same key if
// they differ only in letter case, surrounding space or Unicode normal form,
// the compatibility forms included. The key is not meant for display.
func Fold(name string) string {
	if isASCII(name) {
		return strings.ToLower(trim(name))
	}
	// Unicode's compatibility caseless match. It folds twice because
	// decomposing can bring out new capitals, as in "℃".
	name = foldCase(norm.NFD.String(name))
	name = foldCase(norm.NFKD.String(name))
	return trim(norm.NFKC.String(name))
}

// foldCase lowers what it has folded, because cases.Fold alone swaps the two
// cases of Cherokee letters instead of merging them.
func foldCase(s string) string {
	return strings.ToLower(cases.Fold().String(s))
}

func isASCII(s string) bool {
	for i := range len(s) {
		if s[i] >= utf8.RuneSelf {
			return false
		}
	}
	return true
}

// trim removes surrounding space, also the kinds without width.
func trim(s string) string {
	return strings.TrimFunc(s, func(r rune) bool { return unicode.IsSpace(r) || isZeroWidthSpace(r) })
}

// isZeroWidthSpace reports what pasting and joining files leave behind. The
// zero-width joiners are not among them: Persian and Indic names need those.
func isZeroWidthSpace(r rune) bool {
	return r == '\u200b' || r == '\u2060' || r == '\ufeff'
}

// checkName reports why a trimmed name cannot be a canonical name.
func checkName(name string) error {
	if name == "" {
		return errors.New("the name is empty; write name:hash")
	}
	for _, r := range name {
		switch {
		case r == utf8.RuneError:
			return errors.New("the name cannot be decoded; save the file as UTF-8")
		case r >= ' ' && r <= '~':
		case unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp, unicode.Bidi_Control), isZeroWidthSpace(r):
			return fmt.Errorf("the name contains the control character %U; remove it", r)
		}
	}
	if len(name) > maxNameBytes {
		return fmt.Errorf("the name is longer than %d bytes", maxNameBytes)
	}
	return nil
}
