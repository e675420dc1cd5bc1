package install

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	h "github.com/sessionguard/sessionguard/tests/harness"
)

// publish makes a bare repository of the working tree, as a commit of it would be, with a tag.
func publish(t *testing.T, tag string) string {
	bare, root := filepath.Join(t.TempDir(), "sessionguard.git"), h.Root(t)
	env := []string{"GIT_DIR=" + bare, "GIT_CONFIG_GLOBAL=" + os.DevNull}
	run(t, root, env, "git", "init", "--bare", "--quiet")
	run(t, root, env, "git", "--work-tree=.", "add", "--all")
	run(t, root, env, "git", "--work-tree=.", "-c", "user.name=Test", "-c", "user.email=test@example.com", "commit", "--quiet", "-m", "Publish")
	run(t, root, env, "git", "tag", tag)
	return bare
}

// TestXcaddyBuildsFromAGitURL uses a module cache of its own, so that the made-up
// version stays out of the user's. That one serves as the first proxy, and lends
// what it knows of the checksum database, so that little is fetched again.
func TestXcaddyBuildsFromAGitURL(t *testing.T) {
	const version = "v0.0.1-install-test"
	root, dir := h.Root(t), t.TempDir()
	lastLine := func(command ...string) string {
		lines := strings.Split(strings.TrimSpace(run(t, root, nil, command...)), "\n")
		return lines[len(lines)-1]
	}
	usersCache := lastLine("go", "env", "GOMODCACHE")
	downloads, ownCache := filepath.Join(usersCache, "cache", "download"), t.TempDir()
	h.Check(t, os.MkdirAll(filepath.Join(ownCache, "cache", "download"), 0o700))
	if sums := filepath.Join(downloads, "sumdb"); exists(sums) {
		h.Check(t, os.Symlink(sums, filepath.Join(ownCache, "cache", "download", "sumdb")))
	}
	env := []string{
		"GIT_CONFIG_COUNT=1", "GIT_CONFIG_KEY_0=url.file://" + publish(t, version) + ".insteadOf", "GIT_CONFIG_VALUE_0=https://" + module,
		"GIT_ALLOW_PROTOCOL=file", "GOPRIVATE=" + module, "GONOPROXY=" + module, "GOMODCACHE=" + ownCache,
		"GOPROXY=file://" + downloads + "," + strings.TrimSuffix(lastLine("go", "env", "GOPROXY"), ",direct"),
		"GOFLAGS=-modcacherw " + lastLine("go", "env", "GOFLAGS"),
	}
	caddyVersion := lastLine("go", "list", "-m", "-f", "{{.Version}}", "github.com/caddyserver/caddy/v2")
	run(t, dir, env, lastLine("scripts/tool.sh", "xcaddy"), "build", caddyVersion, "--with", module+"/caddymodule@"+version)

	expectText(t, run(t, dir, nil, "./caddy", "list-modules"), guardModules...)
	info := run(t, dir, nil, "go", "version", "-m", "caddy")
	if expectText(t, info, module+"\t"+version+"\th1:"); strings.Contains(info, "=>") {
		t.Errorf("a module was replaced:\n%s", info)
	}
	for _, path := range []string{module + "@" + version, "cache/download/" + module + "/@v/" + version + ".info"} {
		if exists(filepath.Join(usersCache, path)) {
			t.Errorf("the user's module cache has %s", path)
		}
	}

	t.Setenv("SESSION_GUARD_CADDY", filepath.Join(dir, "caddy"))
	w := h.New(struct{ testing.TB }{t}) // not as a parallel test, which may not set variables
	node := w.Guard()
	old := node.SignIn("alice").Me()
	node.Player().Replace("alice").Expect(200)
	w.Backend.Event(old.ID, "replaced")
}

// Without a container engine, this is what can be checked: the build has what it copies.
func TestDockerfileCopiesWhatIsThere(t *testing.T) {
	root, copied := h.Root(t), 0
	admitted := strings.Split(read(t, root, ".dockerignore"), "\n")
	for line := range strings.Lines(read(t, root, "Dockerfile")) {
		words := strings.Fields(line)
		if len(words) < 3 || words[0] != "COPY" || strings.HasPrefix(words[1], "--from") {
			continue
		}
		for _, source := range words[1 : len(words)-1] {
			copied++
			if !exists(filepath.Join(root, source)) || !slices.Contains(admitted, "!"+source) {
				t.Errorf("%s is missing, or .dockerignore leaves it out", source)
			}
		}
	}
	_, goVersion, _ := strings.Cut(read(t, root, "go.mod"), "\ngo ")
	if series := strings.Join(strings.SplitN(goVersion, ".", 3)[:2], "."); copied == 0 || !strings.Contains(read(t, root, "Dockerfile"), "FROM golang:"+series+" ") {
		t.Errorf("the Dockerfile does not build the sources with Go %s", series)
	}
}
