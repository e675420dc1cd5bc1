package session

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"strings"
)

// Shards is the number of groups into which users are hashed. All of a user's
// data is in one shard, so one Redis Cluster script can change it atomically.
// The number and the hash are part of the stored formats.
const Shards = 16

// TokenPrefix begins every token.
const TokenPrefix = "sg_"

const (
	shardDigits  = 2
	secretBytes  = 24
	tokenLength  = len(TokenPrefix) + shardDigits + secretBytes/3*4
	digestBytes  = 16
	digestDigits = 2 * digestBytes
	// IDLength is the length of a session ID.
	IDLength = shardDigits + digestDigits
	// OwnerLength is the length of what Owner returns.
	OwnerLength = 16
)

// Owner returns a short digest of a user's name that begins with the user's shard.
func Owner(user string) string {
	sum := sha256.Sum256([]byte(user))
	sum[0] %= Shards
	return hex.EncodeToString(sum[:OwnerLength/2])
}

// ShardOfUser returns the shard that holds the user's data.
func ShardOfUser(user string) int { return ShardOf(Owner(user)) }

// ShardOf returns the shard named at the start of a session ID, a ticket key or
// an Owner, or -1 if there is none.
func ShardOf(key string) int {
	if len(key) < shardDigits || key[0] != '0' {
		return -1
	}
	return strings.IndexByte("0123456789abcdef", key[1])
}

// ValidID reports whether id has the shape of a session ID.
func ValidID(id string) bool {
	return len(id) == IDLength && ShardOf(id) >= 0 && strings.Trim(id, "0123456789abcdef") == ""
}

// IDAtEnd returns the session ID with which a sort key, or another index key, ends.
func IDAtEnd(key string) string { return key[max(len(key)-IDLength, 0):] }

// Digest returns a 128-bit hash of the parts in hexadecimal.
func Digest(parts ...string) string {
	sum := sha256.Sum256([]byte(strings.Join(parts, "\x00")))
	return hex.EncodeToString(sum[:digestBytes])
}

// Token is the secret that a client holds. It is never stored or logged.
type Token string

// DeriveToken makes a user's token. The salt must be fresh and random, so the
// token is unpredictable even where a client chose the attempt.
func DeriveToken(user, attempt, salt string) Token {
	mac := hmac.New(sha256.New, []byte(salt))
	mac.Write([]byte(attempt))
	secret := base64.RawURLEncoding.EncodeToString(mac.Sum(nil)[:secretBytes])
	return Token(TokenPrefix + Owner(user)[:shardDigits] + secret)
}

// ParseToken accepts text that has the shape of a token.
func ParseToken(text string) (Token, bool) {
	if len(text) != tokenLength || !strings.HasPrefix(text, TokenPrefix) || Token(text).Shard() < 0 {
		return "", false
	}
	return Token(text), true
}

// Shard returns the shard of the token's session.
func (t Token) Shard() int { return ShardOf(string(t[len(TokenPrefix):])) }

// Key is a token's hash, which with its shard makes the session's ID. It is an
// array so that the request path does not allocate.
type Key [digestBytes]byte

// Key hashes the token.
func (t Token) Key() Key {
	var raw [tokenLength]byte
	copy(raw[:], t)
	sum := sha256.Sum256(raw[:])
	return Key(sum[:digestBytes])
}

// KeyOf returns the key within a valid session ID, and the zero key for any other text.
func KeyOf(id string) (key Key) {
	if ValidID(id) {
		_, _ = hex.Decode(key[:], []byte(id[shardDigits:])) // checked above
	}
	return key
}

// SessionID returns the public ID of the token's session.
func (t Token) SessionID() string {
	key := t.Key()
	return string(t[len(TokenPrefix):][:shardDigits]) + hex.EncodeToString(key[:])
}
