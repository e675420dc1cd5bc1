package userfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestOpenRefuses(t *testing.T) {
	huge := tempFile(t, "")
	must(t, os.Truncate(huge, maxFileBytes+1))
	for name, tc := range map[string]struct {
		path string
		want error
	}{
		"missing":       {filepath.Join(t.TempDir(), "absent"), fs.ErrNotExist},
		"directory":     {t.TempDir(), errNotRegular},
		"empty":         {tempFile(t, ""), errNoUsers},
		"only comments": {tempFile(t, "\ufeff# nobody yet\n\n"), errNoUsers},
		"huge":          {huge, errTooLarge},
	} {
		_, err := Open(tc.path, nil)
		if !errors.Is(err, tc.want) || strings.Count(err.Error(), tc.path) != 1 {
			t.Errorf("%s: got %v, want the path and %q", name, err, tc.want)
		}
	}
}

func TestUnknownUser(t *testing.T) {
	f := open(t, "alice:"+quickHash(t, "secret"))
	for _, name := range []string{"bob", "", "alice\xff", "alice\x00"} {
		if user, ok := f.Lookup(name); ok {
			t.Errorf("Lookup(%q) found %v", name, user)
		}
		if _, err := f.Verify(name, "secret"); !errors.Is(err, ErrUnknownUser) {
			t.Errorf("Verify(%q): got %v", name, err)
		}
	}
}

func TestCredential(t *testing.T) {
	hash := htpasswd(t, "secret", "-s")
	f := open(t, "Alice:"+hash+"\nbob:"+hash)
	alice, _ := f.Lookup("alice")
	// Stores hold credentials, so this value may not change between releases.
	if want := "kpWsnW2oTbK2TB6R"; alice.Credential != want {
		t.Errorf("got %q, want %q", alice.Credential, want)
	}
	if bob, _ := f.Lookup("bob"); bob.Credential == alice.Credential {
		t.Error("credentials show that two users share a password")
	}
}

func TestWeakKindsWarnOnce(t *testing.T) {
	for name, hash := range everyKind(t, "secret") {
		t.Run(name, func(t *testing.T) {
			var log logs
			_, err := Open(tempFile(t, "\nalice:"+hash+"\nbob:"+hash), log.logger())
			must(t, err)
			times := 0
			if name == "apr1" || name == "SHA-1" {
				times = 1
			}
			log.want(t, "level=WARN", times)
			log.want(t, "users=2 first_line=2", times)
			log.want(t, hash, 0)
		})
	}
}
