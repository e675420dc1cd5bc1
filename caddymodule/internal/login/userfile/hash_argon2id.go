package userfile

import (
	"crypto/subtle"
	"encoding/base64"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/crypto/argon2"
)

const (
	// maxArgon2MemoryKiB is bounded because every login under way holds that much.
	maxArgon2MemoryKiB = 256 << 10
	maxArgon2Passes    = 32
	minArgon2SaltBytes = 8
	minArgon2KeyBytes  = 16
	maxArgon2Bytes     = 512 // of salt, and of key
)

var argon2idShape = regexp.MustCompile(`^\$argon2id\$v=19\$m=(\d+),t=(\d+),p=(\d+)\$[+/0-9A-Za-z]+\$[+/0-9A-Za-z]+$`)

var argon2idKind = kind{
	name:     "argon2id",
	prefixes: []string{"$argon2id$"},
	check:    checkArgon2id,
	matches: func(h hash, password string) bool {
		salt, key, err := argon2SaltAndKey(h.text)
		if err != nil {
			return false
		}
		got := argon2.IDKey([]byte(password), salt,
			uint32(h.cost.rounds), uint32(h.cost.memoryKiB), uint8(h.cost.threads), uint32(len(key)))
		return subtle.ConstantTimeCompare(got, key) == 1
	},
}

func checkArgon2id(text string) (cost, error) {
	m := argon2idShape.FindStringSubmatch(text)
	if m == nil {
		return cost{}, errMalformed
	}
	var c cost
	for i, param := range []struct {
		name  string
		value *int
		limit int
	}{
		{"memory in KiB (m)", &c.memoryKiB, maxArgon2MemoryKiB},
		{"passes (t)", &c.rounds, maxArgon2Passes},
		{"threads (p)", &c.threads, math.MaxUint8},
	} {
		n, err := strconv.Atoi(m[i+1])
		if err != nil || n < 1 || n > param.limit {
			return cost{}, fmt.Errorf("needs %s from 1 to %d", param.name, param.limit)
		}
		*param.value = n
	}
	salt, key, err := argon2SaltAndKey(text)
	if err != nil {
		return cost{}, err
	}
	if len(salt) < minArgon2SaltBytes || len(key) < minArgon2KeyBytes || max(len(salt), len(key)) > maxArgon2Bytes {
		return cost{}, fmt.Errorf("needs a salt of %d to %d bytes and a key of %d to %d",
			minArgon2SaltBytes, maxArgon2Bytes, minArgon2KeyBytes, maxArgon2Bytes)
	}
	return c, nil
}

// argon2SaltAndKey decodes the last two fields of text that fits argon2idShape.
func argon2SaltAndKey(text string) (salt, key []byte, err error) {
	fields := strings.Split(text, "$")
	salt, saltErr := base64.RawStdEncoding.Strict().DecodeString(fields[4])
	key, keyErr := base64.RawStdEncoding.Strict().DecodeString(fields[5])
	if saltErr != nil || keyErr != nil {
		return nil, nil, errMalformed
	}
	return salt, key, nil
}
