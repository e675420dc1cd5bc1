package userfile

import (
	"fmt"
	"regexp"
	"strconv"

	"golang.org/x/crypto/bcrypt"
)

const (
	// maxBcryptCost is the most that htpasswd writes: some ten seconds a login.
	maxBcryptCost = 17
	// bcryptPasswordBytes is how much of a password bcrypt reads. htpasswd
	// ignores the rest without a word, so logins must too.
	bcryptPasswordBytes = 72
)

var bcryptShape = regexp.MustCompile(`^\$2[aby]\$(\d\d)\$[./0-9A-Za-z]{53}$`)

var bcryptKind = kind{
	name:     "bcrypt",
	prefixes: []string{"$2y$", "$2a$", "$2b$"},
	check: func(text string) (cost, error) {
		m := bcryptShape.FindStringSubmatch(text)
		if m == nil {
			return cost{}, errMalformed
		}
		n, err := strconv.Atoi(m[1])
		if err != nil || n < bcrypt.MinCost || n > maxBcryptCost {
			return cost{}, fmt.Errorf("needs a cost from %d to %d", bcrypt.MinCost, maxBcryptCost)
		}
		return cost{rounds: 1 << n}, nil
	},
	matches: func(h hash, password string) bool {
		password = password[:min(len(password), bcryptPasswordBytes)]
		return bcrypt.CompareHashAndPassword([]byte(h.text), []byte(password)) == nil
	},
}
