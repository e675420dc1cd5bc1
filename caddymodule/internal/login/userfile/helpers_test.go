package userfile

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"
	"golang.org/x/crypto/argon2"
)

func TestMain(m *testing.M) {
	// The fuzzing engine listens for interrupts until the process exits.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("os/signal.NotifyContext.func1"))
}

// htpasswd returns the hash that Apache's htpasswd makes with the given flags.
func htpasswd(t testing.TB, password string, flags ...string) string {
	t.Helper()
	out := runHtpasswd(t, append(append([]string{"-nb"}, flags...), "user", password)...)
	return strings.TrimPrefix(strings.TrimSpace(out), "user:")
}

func runHtpasswd(t testing.TB, args ...string) string {
	t.Helper()
	out, err := exec.Command("htpasswd", args...).Output()
	if err != nil {
		t.Fatalf("htpasswd %q (from apache2-utils): %v", args, err)
	}
	return string(out)
}

// quickHash is a hash that is cheap to verify and draws no warning.
func quickHash(t testing.TB, password string) string {
	t.Helper()
	return htpasswd(t, password, "-B", "-C", "4")
}

func argon2idHash(password string, memoryKiB, keyBytes uint32) string {
	salt := []byte("sixteen salt b.s")
	key := argon2.IDKey([]byte(password), salt, 2, memoryKiB, 2, keyBytes)
	b64 := base64.RawStdEncoding.EncodeToString
	return fmt.Sprintf("$argon2id$v=19$m=%d,t=2,p=2$%s$%s", memoryKiB, b64(salt), b64(key))
}

// everyKind returns a hash of password in each supported form.
func everyKind(t testing.TB, password string) map[string]string {
	t.Helper()
	bcrypt := quickHash(t, password)
	return map[string]string{
		"bcrypt 2y":            bcrypt,
		"bcrypt 2a":            "$2a$" + bcrypt[4:],
		"bcrypt 2b":            "$2b$" + bcrypt[4:],
		"apr1":                 htpasswd(t, password, "-m"),
		"SHA-256 crypt":        htpasswd(t, password, "-2"),
		"SHA-256 crypt rounds": htpasswd(t, password, "-2", "-r", "1000"),
		"SHA-512 crypt":        htpasswd(t, password, "-5"),
		"SHA-512 crypt rounds": htpasswd(t, password, "-5", "-r", "5000"),
		"SHA-1":                htpasswd(t, password, "-s"),
		"argon2id":             argon2idHash(password, 64, 32),
	}
}

func write(t testing.TB, path, content string) {
	t.Helper()
	must(t, os.WriteFile(path, []byte(content), 0o600))
}

func tempFile(t testing.TB, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "users")
	write(t, path, content)
	return path
}

func open(t testing.TB, content string) *File {
	t.Helper()
	f, err := Open(tempFile(t, content), nil)
	must(t, err)
	return f
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// logs collects log records as text.
type logs struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (l *logs) logger() *slog.Logger { return slog.New(slog.NewTextHandler(l, nil)) }

func (l *logs) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.buf.Write(p)
}

func (l *logs) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.buf.String()
}

func (l *logs) want(t testing.TB, text string, times int) {
	t.Helper()
	if got := strings.Count(l.String(), text); got != times {
		t.Errorf("%q was logged %d times, want %d:\n%s", text, got, times, l)
	}
}
