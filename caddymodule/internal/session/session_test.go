package session

import (
	"strings"
	"testing"
	"time"
)

// Stored sessions are found by these values, so they can never change.
func TestDerivationsAreFixed(t *testing.T) {
	token := DeriveToken("alice", "attempt", "salt")
	got := []string{Owner("alice"), string(token), token.SessionID()}
	want := []string{"0bd806c97f0e00af", "sg_0b12I1f7URUUtqfaobFD-lqn23lxv3QEnx", "0bbabd809295ce76224f4e1e6129d13bb4"}
	for i := range want {
		if got[i] != want[i] {
			t.Errorf("got %s, want %s", got[i], want[i])
		}
	}
	if token.Shard() != ShardOfUser("alice") || ShardOf(token.SessionID()) != token.Shard() {
		t.Error("token, ID and user disagree about the shard")
	}
}

func TestCloseCodes(t *testing.T) {
	for reason, want := range map[Reason]uint16{
		"replaced": 4601, "logout": 4602, "kicked": 4603, "idle": 4604,
		"expired": 4605, "disconnected": 4606, "revoked": 4607, "lost": 4608, "newer": 4600,
	} {
		if got := reason.CloseCode(); got != want {
			t.Errorf("%s: got %d, want %d", reason, got, want)
		}
	}
}

func TestDeadline(t *testing.T) {
	at := func(seconds int64) time.Time { return time.Unix(1000+seconds, 0) }
	for _, c := range []struct {
		timeouts Timeouts
		resumed  time.Time
		want     time.Time
		reason   Reason
	}{
		{Timeouts{}, at(0), time.Time{}, ""},
		{Timeouts{Idle: time.Minute, Lifetime: time.Hour}, at(500), at(70), Idle},
		{Timeouts{Idle: time.Minute, Lifetime: time.Minute}, at(0), at(60), Expired},
		{Timeouts{Idle: time.Minute, Heartbeat: 5 * time.Second}, at(0), at(25), Disconnected},
		{Timeouts{Heartbeat: 5 * time.Second}, at(500), at(505), Disconnected},
	} {
		s := Session{Profile: Profile{Timeouts: c.timeouts}, CreatedAt: at(0), LastActiveAt: at(10), LastSeenAt: at(20)}
		if got, reason := s.Deadline(c.resumed); !got.Equal(c.want) || reason != c.reason {
			t.Errorf("%+v: got %v %q, want %v %q", c.timeouts, got, reason, c.want, c.reason)
		}
	}
}

func TestClipKeepsWholeCharacters(t *testing.T) {
	for text, want := range map[string]string{"abcd": "abcd", "abcé": "abc", "a\xff": "a\uFFFD", "abcdefghijk": "abcd", "😀😀": "😀"} {
		if got := Clip(text, 4); got != want {
			t.Errorf("Clip(%q) = %q, want %q", text, got, want)
		}
	}
}

func FuzzParseToken(f *testing.F) {
	f.Add(string(DeriveToken("alice", "a", "s")))
	f.Add("sg_")
	f.Add("sg_zz" + strings.Repeat("a", 32))
	f.Fuzz(func(t *testing.T, text string) {
		token, ok := ParseToken(text)
		if ok && (!ValidID(token.SessionID()) || KeyOf(token.SessionID()) != token.Key() || token.Shard() >= Shards) {
			t.Errorf("%q gives the ID %q", text, token.SessionID())
		}
	})
}
