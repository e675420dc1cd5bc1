//go:build linux || darwin

package userfile

import (
	"errors"
	"path/filepath"
	"syscall"
	"testing"
)

func TestOpenDoesNotWaitOnAFIFO(t *testing.T) {
	path := filepath.Join(t.TempDir(), "users")
	must(t, syscall.Mkfifo(path, 0o600))
	if _, err := Open(path, nil); !errors.Is(err, errNotRegular) {
		t.Errorf("got %v", err)
	}
}
