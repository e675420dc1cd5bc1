package userfile

import (
	"errors"
	"os/exec"
	"strings"
	"testing"
)

func checkPassword(t *testing.T, hash, password string) {
	t.Helper()
	f := open(t, "Alice:"+hash+"\n")
	if user, err := f.Verify("alice", password); err != nil || user.Name != "Alice" {
		t.Errorf("password %q: got %v, %v", password, user, err)
	}
	for _, wrong := range []string{"x" + password, hash} {
		if user, err := f.Verify("alice", wrong); !errors.Is(err, ErrWrongPassword) || user != (User{}) {
			t.Errorf("password %q in place of %q: got %v, %v", wrong, password, user, err)
		}
	}
}

func TestHashKinds(t *testing.T) {
	for _, password := range []string{"secret", "", " pä:ss #wörd$ 鍵 ", strings.Repeat("long ", 40)} {
		for name, hash := range everyKind(t, password) {
			t.Run(name, func(t *testing.T) { checkPassword(t, hash, password) })
		}
	}
}

func TestHashesFromOtherTools(t *testing.T) {
	for tool, hash := range map[string]string{
		"openssl, short salt and rounds": "$6$rounds=1000$short$6tSIGJhRDPAcVPe.fgC3tA3qgO5VzEI7WO7PAQunK6Jgsor.dcMzB/C/BHVQ.FuIJXMKXhI/oZC1yGOXB/QXp1",
		"openssl, chosen salt":           "$5$my-salt$ybwJmMp/juUzTosSDTY4m7b4TCPhyeMaBFyAFWuQmQ8",
		"openssl, apr1":                  "$apr1$ab$jiiV6N7hIIuIoJbc1hxOE/",
	} {
		t.Run(tool, func(t *testing.T) { checkPassword(t, hash, "secret") })
	}
}

func TestLongBcryptPasswordsBehaveAsInHtpasswd(t *testing.T) {
	// The two-byte letters put the 72nd byte inside a character.
	long := "x" + strings.Repeat("é", 50)
	for _, set := range []string{long[:71], long[:72], long} {
		path := tempFile(t, "alice:"+quickHash(t, set)+"\n")
		f, err := Open(path, nil)
		must(t, err)
		for _, typed := range []string{long[:71], long[:72], long[:73], long, long[:72] + "other", long[:71] + "other"} {
			want := exec.Command("htpasswd", "-vb", path, "alice", typed).Run() == nil
			if _, err := f.Verify("alice", typed); (err == nil) != want {
				t.Errorf("set %q, typed %q: got %v, but htpasswd accepts: %t", set, typed, err, want)
			}
		}
	}
}

func TestHashOfWrongLengthIsRefused(t *testing.T) {
	for name, hash := range everyKind(t, "secret") {
		if name == "argon2id" {
			continue // its length varies: see TestWatchSurvivesEveryCutInsideALine
		}
		for n := range len(hash) {
			if _, err := parseHash(hash[:n]); err == nil {
				t.Errorf("%s: accepted the first %d of %d bytes", name, n, len(hash))
			}
		}
		if _, err := parseHash(hash + "A"); err == nil {
			t.Errorf("%s: accepted an extra character", name)
		}
	}
}

func TestHashParameterLimits(t *testing.T) {
	fill := func(n int) string { return strings.Repeat("A", n) }
	bcrypt := func(cost string) string { return "$2y$" + cost + "$" + fill(53) }
	sha := func(rounds string) string { return "$6$rounds=" + rounds + "$salt$" + fill(86) }
	argon := func(params string) string { return "$argon2id$v=19$" + params + "$" + fill(22) + "$" + fill(43) }
	for _, tc := range []struct{ hash, want string }{
		{bcrypt("17"), ""},
		{bcrypt("18"), "cost from 4 to 17"},
		{bcrypt("03"), "cost from 4 to 17"},
		{sha("2000000"), ""},
		{sha("2000001"), "rounds"},
		{sha("999"), "rounds"},
		{sha("99999999999999999999"), "rounds"},
		{sha("05000"), "malformed"},
		{"$6$rounds=5000$" + fill(86), "malformed"},
		{argon("m=262144,t=32,p=255"), ""},
		{argon("m=262145,t=1,p=1"), "memory"},
		{argon("m=4294967360,t=1,p=1"), "memory"},
		{argon("m=64,t=33,p=1"), "passes"},
		{argon("m=64,t=0,p=1"), "passes"},
		{argon("m=64,t=1,p=0"), "threads"},
		{argon("m=64,t=1,p=256"), "threads"},
		{"$argon2id$v=19$m=64,t=1,p=1$" + fill(22) + "$", "malformed"},
		{"$argon2id$v=19$m=64,t=1,p=1$" + fill(22) + "$" + fill(4), "key of 16"},
		{"$argon2id$v=19$m=64,t=1,p=1$" + fill(22) + "$" + fill(1000), "key of 16"},
		{"$argon2id$v=19$m=64,t=1,p=1$" + fill(4) + "$" + fill(43), "salt of 8"},
		{"$argon2id$v=16$m=64,t=1,p=1$" + fill(22) + "$" + fill(43), "malformed"},
	} {
		_, err := parseHash(tc.hash)
		if (err == nil) != (tc.want == "") || err != nil && !strings.Contains(err.Error(), tc.want) {
			t.Errorf("%s: got %v, want %q", tc.hash, err, tc.want)
		}
	}
}
