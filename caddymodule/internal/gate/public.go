package gate

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// maxReadings bounds the work for one path. One that can be read in more ways is not public.
const maxReadings = 24

// classify says what the config makes of a request under every reading of its target.
func (v *Visit) classify() (public, loginPath bool, err error) {
	if !v.hasPublic {
		return false, false, nil
	}
	if public, err = v.everyReading(v.Server.Public); public {
		loginPath, err = v.everyReading(v.Server.LoginPath)
	}
	return public, loginPath, err
}

func (v *Visit) everyReading(matches func(*http.Request, *url.URL) (bool, error)) (bool, error) {
	if match, err := matches(v.R, v.URL); !match || err != nil {
		return false, err
	}
	others, plain := otherReadings(v.URL)
	for _, path := range others {
		if match, err := matches(v.R, &url.URL{Path: path, RawQuery: v.URL.RawQuery}); !match || err != nil {
			return false, err
		}
	}
	return plain, nil
}

// rereadings are what backends do to a path before they route it, in any order and number.
var rereadings = [...]func(string) string{unescapeLoosely, dropParameters, mergeSlashes, dropTail}

// otherReadings returns the paths, besides its own, for which a backend might take a
// target. plain is false where there is no telling, and for a target with no path.
func otherReadings(target *url.URL) (paths []string, plain bool) {
	if target.Opaque != "" || hasEncodedSlash(target.RawPath) || ambiguous(target.Path) {
		return nil, false
	}
	for path, next := target.Path, 0; ; path, next = paths[next], next+1 {
		for _, reread := range rereadings {
			other := reread(path)
			if other == target.Path || slices.Contains(paths, other) {
				continue
			}
			if ambiguous(other) || len(paths) == maxReadings {
				return nil, false
			}
			paths = append(paths, other)
		}
		if next == len(paths) {
			return paths, true
		}
	}
}

// ambiguous reports a path that can lead anywhere. URL parsers take what follows a leading // for a host.
func ambiguous(path string) bool {
	return !strings.HasPrefix(path, "/") || strings.HasPrefix(path, "//") || strings.Contains(path, `\`) || hasEncodedSlash(path) || hasDotSegment(path)
}

// dropParameters reads as servlet containers do.
func dropParameters(path string) string {
	if !strings.Contains(path, ";") {
		return path
	}
	segments := strings.Split(path, "/")
	for i := range segments {
		segments[i], _, _ = strings.Cut(segments[i], ";")
	}
	return strings.Join(segments, "/")
}

func mergeSlashes(path string) string {
	for strings.Contains(path, "//") {
		path = strings.ReplaceAll(path, "//", "/")
	}
	return path
}

// dropTail reads as a server does that parses a path again after decoding it, or keeps it in a C string.
func dropTail(path string) string {
	if end := strings.IndexAny(path, "?#\x00"); end >= 0 {
		return path[:end]
	}
	return path
}

func hasEncodedSlash(path string) bool {
	return strings.Contains(path, "%2f") || strings.Contains(path, "%2F")
}

// hasDotSegment reads as the laxest servers do: without spaces.
func hasDotSegment(path string) bool {
	for segment := range strings.SplitSeq(path, "/") {
		if segment = strings.TrimSpace(segment); segment == "." || segment == ".." {
			return true
		}
	}
	return false
}

// unescapeLoosely decodes the valid escapes and leaves the others.
func unescapeLoosely(path string) string {
	if !strings.Contains(path, "%") {
		return path
	}
	var decoded strings.Builder
	for i := 0; i < len(path); i++ {
		if one, err := url.PathUnescape(path[i:min(i+3, len(path))]); path[i] == '%' && err == nil {
			decoded.WriteString(one)
			i += 2
		} else {
			decoded.WriteByte(path[i])
		}
	}
	return decoded.String()
}
