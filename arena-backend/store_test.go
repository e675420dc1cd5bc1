package main

import (
	"os"
	"strings"
	"testing"

	"github.com/coder/websocket"
)

func TestAnyNameGetsItsOwnSave(t *testing.T) {
	g := start(t)
	names := []string{"alice", "Alice", "../up", ".", "a+b c%41", "nul\x00", "<b>Zoë</b>", strings.Repeat("é", 128)}
	for _, name := range names {
		s := session{name, "id", 1}
		a, _ := g.duel(s, bob)
		a.score(1)
		g.destroy(s)
		equal(t, "score of "+name, g.saved(name).Score, 1)
	}
	files, err := os.ReadDir(g.saves.dir)
	must(t, err)
	equal(t, "files", len(files), len(names))
}

func TestAnUnusableSaveIsRefusedAndLeftUntouched(t *testing.T) {
	for name, content := range map[string]string{
		"newer":        `{"version": 2, "key": "alice", "value": {"score": 7}}`,
		"empty":        ``,
		"cut short":    `{"version": 1, "key": "alice", "value": {"sco`,
		"no version":   `{"key": "alice", "value": {}}`,
		"no value":     `{"version": 1, "key": "alice"}`,
		"wrong type":   `{"version": 1, "key": "alice", "value": {"score": "7"}}`,
		"another user": `{"version": 1, "key": "bob", "value": {}}`,
	} {
		t.Run(name, func(t *testing.T) {
			g := start(t)
			path := g.saves.path("alice")
			must(t, os.WriteFile(path, []byte(content), 0o600))
			g.dial(alice).closedWith(websocket.StatusInternalError)
			g.destroy(alice)
			must(t, g.stop())
			after, err := os.ReadFile(path)
			must(t, err)
			equal(t, "file", string(after), content)
		})
	}
}
