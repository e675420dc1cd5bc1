package gate

import (
	"net/http"
	"strings"
)

const cacheControl = "Cache-Control"

// privateCaching returns the Cache-Control of a guarded response, or "" if it is right as it is.
func privateCaching(status int, header http.Header, navigation bool) string {
	said := strings.Join(header[cacheControl], ", ")
	switch {
	case status == http.StatusSwitchingProtocols:
		return ""
	case said != "":
		if settlesSharing(said) {
			return ""
		}
		return "private, " + said
	case status == http.StatusNotModified && !navigation:
		return "" // it would replace what the cache was told along with the body
	case header["Expires"] == nil && (navigation || isHTML(first(header, "Content-Type"))):
		// Left to guess, a browser shows the page again without asking, also after the session's end.
		return "private, no-cache"
	}
	return "private"
}

// settlesSharing reports directives that say whether shared caches may keep the
// response. A private with an argument speaks only of the headers that it names.
func settlesSharing(directives string) bool {
	for quoted := false; directives != ""; {
		var directive string
		directive, directives, _ = strings.Cut(directives, ",")
		name, _, qualified := strings.Cut(strings.TrimSpace(directive), "=")
		if !quoted && (strings.EqualFold(name, "s-maxage") || !qualified && (strings.EqualFold(name, "public") || strings.EqualFold(name, "private"))) {
			return true
		}
		quoted = quoted != (strings.Count(directive, `"`)%2 == 1)
	}
	return false
}

func isHTML(contentType string) bool {
	mediaType, _, _ := strings.Cut(contentType, ";")
	is := func(name string) bool { return len(mediaType) == len(name) && strings.EqualFold(mediaType, name) }
	return is("text/html") || is("application/xhtml+xml")
}

// presume is for a response that is left to the server or an error route. It took a session to get that, too.
func (t *Trail) presume(w http.ResponseWriter, navigation bool) {
	header := w.Header()
	if value := privateCaching(http.StatusOK, header, navigation); value != "" {
		t.presumed, t.unpresumed = true, header[cacheControl]
		header.Set(cacheControl, value)
	}
}

// unpresume leaves the header to a gate that will see the response.
func (t *Trail) unpresume(w http.ResponseWriter) {
	if t.presumed {
		t.presumed = false
		setOrDelete(w.Header(), cacheControl, t.unpresumed)
	}
}
