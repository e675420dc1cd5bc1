// Package install tests the ways to get the guard: an archive, and xcaddy. Each
// costs a build of Caddy, so one test shows all that it can about its build.
package install

import (
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"

	h "github.com/sessionguard/sessionguard/tests/harness"
)

const module = "github.com/sessionguard/sessionguard"

func try(dir string, env []string, command ...string) (string, error) {
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Dir = dir
	cmd.Env = append(cmd.Environ(), env...)
	output, err := cmd.CombinedOutput()
	return string(output), err
}

func run(t *testing.T, dir string, env []string, command ...string) string {
	t.Helper()
	output, err := try(dir, env, command...)
	if err != nil {
		t.Fatalf("%q: %v\n%s", command, err, output[max(len(output)-4000, 0):])
	}
	return output
}

func read(t *testing.T, path ...string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(path...))
	h.Check(t, err)
	return string(content)
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func expectText(t *testing.T, text string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			t.Errorf("want %q in:\n%s", want, text)
		}
	}
}

var guardModules = []string{"http.handlers.session_guard\n", "http.handlers.session_guard_admin\n", "admin.api.session_guard\n"}

func TestArchiveRunsTheDemo(t *testing.T) {
	elsewhere := filepath.Join(t.TempDir(), "a path with spaces")
	h.Check(t, os.MkdirAll(filepath.Join(elsewhere, "site"), 0o700))
	h.Check(t, os.WriteFile(filepath.Join(elsewhere, "site", "index.html"), []byte("hello"), 0o600))
	// dist.sh runs xcaddy.sh in this directory, and only here does ./site exist.
	run(t, elsewhere, []string{"VERSION=v1.2.3", "DIST_DIR=out"},
		filepath.Join(h.Root(t), "scripts", "dist.sh"), runtime.GOOS+"/"+runtime.GOARCH, "--", "--embed", "./site")

	name := "session-guard_v1.2.3_" + runtime.GOOS + "_" + runtime.GOARCH
	sum := sha256.Sum256([]byte(read(t, elsewhere, "out", name+".tar.gz")))
	if got, want := read(t, elsewhere, "out", "SHA256SUMS"), fmt.Sprintf("%x  %s.tar.gz\n", sum, name); got != want {
		t.Errorf("SHA256SUMS has %q, want %q", got, want)
	}
	run(t, elsewhere, nil, "tar", "-xzf", filepath.Join("out", name+".tar.gz"))
	unpacked := filepath.Join(elsewhere, name)
	caddy := filepath.Join(unpacked, "bin", "caddy")

	t.Run("contents", func(t *testing.T) {
		expectText(t, read(t, unpacked, "VERSION"), "v1.2.3")
		for _, path := range []string{"caddyfile/production.Caddyfile", "monitoring/alerts.yml", "monitoring/dashboard.json", "docs/install.md", "docs/openapi.yaml"} {
			if read(t, unpacked, path) != read(t, h.Root(t), path) {
				t.Errorf("%s differs from the checkout's", path)
			}
		}
	})
	t.Run("xcaddy.sh passes arguments on", func(t *testing.T) {
		expectText(t, run(t, unpacked, nil, caddy, "list-modules"), append(guardModules, "caddy.fs.embedded\n")...)
	})
	t.Run("systemd unit", func(t *testing.T) { checkUnit(t, unpacked) })
	t.Run("demo", func(t *testing.T) { playDemo(t, unpacked) })
}

func checkUnit(t *testing.T, unpacked string) {
	dir := t.TempDir()
	caddy := filepath.Join(dir, "caddy")
	h.Check(t, os.Symlink(filepath.Join(unpacked, "bin", "caddy"), caddy))
	unit := strings.ReplaceAll(read(t, unpacked, "deploy", "session-guard.service"), "/usr/local/bin/caddy", caddy)
	h.Check(t, os.WriteFile(filepath.Join(dir, "session-guard.service"), []byte(unit), 0o644))
	// It only warns of unknown settings, and names the unit when it does.
	if output := run(t, dir, nil, "systemd-analyze", "verify", "./session-guard.service"); strings.Contains(output, "session-guard.service") {
		t.Error(output)
	}
	commands := 0
	for line := range strings.Lines(unit) {
		if key, command, _ := strings.Cut(line, "="); strings.HasPrefix(key, "Exec") {
			commands++
			run(t, dir, nil, append(strings.Fields(command), "--help")...) // fails on an unknown flag
		}
	}
	if commands != 2 {
		t.Errorf("the unit has %d commands, want one to start and one to reload", commands)
	}
}

func playDemo(t *testing.T, unpacked string) {
	ports, env := map[string]int{}, []string{"DEMO_DIR=", "PATH=/usr/bin:/bin"}
	for _, name := range []string{"GAME", "CONSOLE", "ADMIN", "ARENA"} {
		ports[name] = h.Port(t)
		env = append(env, name+"_PORT="+strconv.Itoa(ports[name]))
	}
	demo := h.NewProcess(t, t.TempDir(), env, filepath.Join(unpacked, "scripts", "demo.sh"))
	demo.Start()
	t.Cleanup(func() {
		if demo.Running() { // a kill would orphan its children
			demo.Stop()
		}
	})
	demo.Await("the demo's instructions", func() bool { return strings.Contains(demo.Log(), "Ctrl-C stops everything") })
	expectText(t, demo.Log(), fmt.Sprint("Game     http://localhost:", ports["GAME"]), fmt.Sprint("Console  http://localhost:", ports["CONSOLE"]))

	game, credentials := "http://"+h.Address(ports["GAME"]), h.Fields{"username": "alice", "password": "play-fair"}
	first, second := h.NewPlayer(t, game), h.NewPlayer(t, game)
	first.Post("/_session/login", credentials).Expect(200)
	first.Open("/").Expect(200).ExpectText("<html")
	socket := first.Dial("/ws")
	// A 200 also says that the arena has accepted the old session's event.
	current := second.Resolve(second.Post("/_session/login", credentials).Expect(409).Ticket, "replace").Expect(200).Session
	socket.ExpectClose(4601, "replaced")

	secret := strings.TrimSpace(read(t, unpacked, ".demo", "console.secret"))
	console := h.NewPlayer(t, "http://"+h.Address(ports["CONSOLE"])).With("Authorization", "Bearer "+secret)
	if online := console.Get("/session_guard/sessions").Expect(200).Sessions; len(online) != 1 || online[0].ID != current.ID {
		t.Errorf("the console shows %+v", online)
	}

	demo.Stop()
	for name, port := range ports {
		client := h.NewPlayer(t, "http://"+h.Address(port))
		if _, err := client.Try(client.Request("/", nil)); err == nil {
			t.Errorf("%s_PORT still answers", name)
		}
	}
}

func TestDistRefusesBadInputBeforeBuilding(t *testing.T) {
	dir, script := t.TempDir(), filepath.Join(h.Root(t), "scripts", "dist.sh")
	for complaint, command := range map[string][]string{
		"linux-arm64 is not a target": {script, "linux/amd64", "linux-arm64"},
		"does not suit a file name":   {"env", "VERSION=release/1", script},
	} {
		if output, err := try(dir, []string{"DIST_DIR=out"}, command...); err == nil || !strings.Contains(output, complaint) {
			t.Errorf("want a failure with %q, got %v: %s", complaint, err, output)
		}
	}
	if exists(filepath.Join(dir, "out")) {
		t.Error("it made the output directory")
	}
}
