package userfile

import (
	"crypto/sha1"
	"crypto/subtle"
	"encoding/base64"
	"regexp"
)

var sha1Kind = kind{
	name:     "SHA-1",
	prefixes: []string{"{SHA}"},
	weak:     true,
	unsalted: true,
	check:    fixedCost(regexp.MustCompile(`^\{SHA\}[+/0-9A-Za-z]{27}=$`)),
	matches: func(h hash, password string) bool {
		digest := sha1.Sum([]byte(password))
		got := "{SHA}" + base64.StdEncoding.EncodeToString(digest[:])
		return subtle.ConstantTimeCompare([]byte(got), []byte(h.text)) == 1
	},
}
