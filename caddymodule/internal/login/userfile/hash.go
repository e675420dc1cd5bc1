package userfile

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
)

const fixHash = "set the password again with htpasswd -B or caddy hash-password"

// errMalformed is what a kind's check returns for text of the wrong shape.
var errMalformed = errors.New("is incomplete or malformed")

// hash is a password hash whose shape and cost have been checked.
type hash struct {
	kind *kind
	text string
	cost cost
}

// cost holds the parameters that set how long a hash takes. Within a kind,
// equal costs take equal time.
type cost struct {
	rounds, memoryKiB, threads int
}

// kind is one hashing scheme.
type kind struct {
	name     string
	prefixes []string
	weak     bool
	unsalted bool
	// check accepts only a whole hash that is affordable to verify. Its error
	// completes the sentence "the hash …".
	check func(text string) (cost, error)
	// matches is given only text that check has accepted.
	matches func(h hash, password string) bool
}

var kinds = []*kind{&bcryptKind, &argon2idKind, &sha256CryptKind, &sha512CryptKind, &apr1Kind, &sha1Kind}

var desShape = regexp.MustCompile(`^[./0-9A-Za-z]{13}$`)

func parseHash(text string) (hash, error) {
	k := kindOf(text)
	if k == nil {
		return hash{}, fmt.Errorf("%s; %s", whyUnknown(text), fixHash)
	}
	c, err := k.check(text)
	if err != nil {
		return hash{}, fmt.Errorf("the %s hash %w; %s", k.name, err, fixHash)
	}
	return hash{kind: k, text: text, cost: c}, nil
}

func kindOf(text string) *kind {
	for _, k := range kinds {
		for _, prefix := range k.prefixes {
			if strings.HasPrefix(text, prefix) {
				return k
			}
		}
	}
	return nil
}

func whyUnknown(text string) string {
	switch {
	case text == "":
		return "the hash is missing"
	case text[0] == '$' || text[0] == '{':
		return "the hash is not of a supported kind (bcrypt, argon2id, SHA-256 or SHA-512 crypt, apr1, SHA-1)"
	case text[0] == '!' || text[0] == '*':
		return "the entry is locked or in plain text (to disable a user, put # before the name)"
	case desShape.MatchString(text):
		return "the password is in DES crypt or plain text, which are not safe to accept"
	default:
		return "the password is in plain text, or its hash has lost its start"
	}
}

func (h hash) matches(password string) bool {
	return h.kind.matches(h, password)
}

// fixedCost returns the check for a kind that has no parameters.
func fixedCost(shape *regexp.Regexp) func(string) (cost, error) {
	return func(text string) (cost, error) {
		if !shape.MatchString(text) {
			return cost{}, errMalformed
		}
		return cost{}, nil
	}
}
