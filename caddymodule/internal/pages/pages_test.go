package pages

import (
	"log/slog"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sessionguard/sessionguard/caddymodule/internal/storetest"
)

func TestAPageIsWhatItsFilesWereAtTheLoad(t *testing.T) {
	dir := t.TempDir()
	write := func(text string) {
		if err := os.WriteFile(filepath.Join(dir, "logout.html"), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	write("Leave, {{.User}}?")
	set := storetest.Must(Load(Config{Dir: dir, Log: slog.New(slog.DiscardHandler)}))
	write("{{half saved")
	w := httptest.NewRecorder()
	if err := set.Render(w, 200, "logout", Data{Voice: set.Fallback(), User: "<b>"}); err != nil || !strings.HasPrefix(w.Body.String(), "Leave, &lt;b&gt;?") {
		t.Errorf("got %q, %v", w.Body, err)
	}
}
