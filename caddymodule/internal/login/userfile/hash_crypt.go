package userfile

import (
	"crypto/subtle"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/GehirnInc/crypt"
	"github.com/GehirnInc/crypt/apr1_crypt"
	"github.com/GehirnInc/crypt/sha256_crypt"
	"github.com/GehirnInc/crypt/sha512_crypt"
)

const (
	minCryptRounds     = 1000
	defaultCryptRounds = 5000
	// maxCryptRounds takes about a second, and ten times that for a 1 KiB password.
	maxCryptRounds = 2_000_000

	// cryptSaltChar is visible ASCII but for "$" and "=". With "=", a hash that
	// has lost its salt could pass "rounds=5000" off as one.
	cryptSaltChar = `[!-#%-<>-~]`
)

var (
	sha256CryptKind = shaCryptKind("SHA-256 crypt", "$5$", 43, sha256_crypt.New)
	sha512CryptKind = shaCryptKind("SHA-512 crypt", "$6$", 86, sha512_crypt.New)

	apr1Shape = regexp.MustCompile(`^\$apr1\$` + cryptSaltChar + `{1,8}\$[./0-9A-Za-z]{22}$`)
	apr1Kind  = kind{
		name:     "apr1",
		prefixes: []string{"$apr1$"},
		weak:     true,
		check:    fixedCost(apr1Shape),
		matches:  cryptMatches(apr1_crypt.New),
	}
)

func shaCryptKind(name, prefix string, digestChars int, scheme func() crypt.Crypter) kind {
	shape := regexp.MustCompile(fmt.Sprintf(`^%s(?:rounds=([1-9]\d*)\$)?%s{1,16}\$[./0-9A-Za-z]{%d}$`,
		regexp.QuoteMeta(prefix), cryptSaltChar, digestChars))
	return kind{
		name:     name,
		prefixes: []string{prefix},
		check: func(text string) (cost, error) {
			m := shape.FindStringSubmatch(text)
			if m == nil {
				return cost{}, errMalformed
			}
			if m[1] == "" {
				return cost{rounds: defaultCryptRounds}, nil
			}
			n, err := strconv.Atoi(m[1])
			if err != nil || n < minCryptRounds || n > maxCryptRounds {
				return cost{}, fmt.Errorf("needs from %d to %d rounds", minCryptRounds, maxCryptRounds)
			}
			return cost{rounds: n}, nil
		},
		matches: cryptMatches(scheme),
	}
}

// cryptMatches avoids the library's Verify, which reads part of the digest as
// salt when a hash has "rounds=" and a salt under 16 characters.
func cryptMatches(scheme func() crypt.Crypter) func(hash, string) bool {
	return func(h hash, password string) bool {
		setting := h.text[:strings.LastIndexByte(h.text, '$')]
		got, err := scheme().Generate([]byte(password), []byte(setting))
		return err == nil && subtle.ConstantTimeCompare([]byte(got), []byte(h.text)) == 1
	}
}
