package manual

import (
	"fmt"
	"reflect"
	"regexp"
	"strings"
	"testing"
)

// shell reads the part of sh that the manual uses. A real shell will not do: the
// manual's commands install files and start services, and a test must not.
type shell struct {
	rest      string
	variables map[string]string
	// run gets each simple command, without its redirections, and returns its output.
	run func(invocation) (string, error)
}

type invocation struct {
	words []string
	// input is what a pipe brings. line is the rest of the command's last line, with any comment.
	input, line string
}

var (
	assignment  = regexp.MustCompile(`^[A-Za-z_]\w*=`)
	redirection = regexp.MustCompile(`^(\d?>&|\d?>>?|<)[ \t]*`)
	gap         = regexp.MustCompile(`^([ \t]|\\\n)*(#.*)?`)
	reference   = regexp.MustCompile(`^\$(?:(\w+)|\{(\w+)\})`)
	separator   = regexp.MustCompile(`^(&&|\|\||[;&|\n]|$)`)
)

func (s *shell) take(pattern *regexp.Regexp) []string {
	match := pattern.FindStringSubmatch(s.rest)
	if match != nil {
		s.rest = s.rest[len(match[0]):]
	}
	return match
}

// script runs up to the end of the text, or of a substitution, and returns the last output.
func (s *shell) script() (output string, err error) {
	for piped := ""; s.rest != "" && s.rest[0] != ')'; {
		next := invocation{input: piped}
		for {
			next.line, _, _ = strings.Cut(s.rest, "\n")
			if s.take(gap); separator.MatchString(s.rest) || s.rest[0] == ')' {
				break
			}
			redirected := s.take(redirection) != nil
			word, err := s.word()
			switch name, value, _ := strings.Cut(word, "="); {
			case err != nil:
				return "", err
			case redirected, word == "export" && next.words == nil:
			case next.words == nil && assignment.MatchString(word):
				s.variables[name] = value
			default:
				next.words = append(next.words, word)
			}
		}
		if next.words != nil {
			if output, err = s.run(next); err != nil {
				return "", fmt.Errorf("%s: %w", strings.Join(next.words, " "), err)
			}
			piped = ""
		}
		if match := s.take(separator); match != nil && match[0] == "|" {
			piped = output
		}
	}
	return output, nil
}

func (s *shell) word() (word string, err error) {
	var quote byte
	for start := s.rest; s.rest != ""; {
		switch c := s.rest[0]; {
		case c == quote:
			quote, s.rest = 0, s.rest[1:]
		case quote == 0 && (c == '"' || c == '\''):
			quote, s.rest = c, s.rest[1:]
		case quote == 0 && strings.IndexByte(" \t\n;&|<>()`", c) >= 0:
			if s.rest == start || c == '`' {
				return "", fmt.Errorf("this test does not read the syntax at %.30q", s.rest)
			}
			return word, nil
		case quote != '\'' && c == '\\' && len(s.rest) > 1:
			word, s.rest = word+s.rest[1:2], s.rest[2:]
		case quote != '\'' && strings.HasPrefix(s.rest, "$("):
			s.rest = s.rest[2:]
			output, err := s.script()
			if err != nil {
				return "", err
			}
			word, s.rest = word+strings.TrimRight(output, "\n"), strings.TrimPrefix(s.rest, ")")
		case quote != '\'' && reference.MatchString(s.rest):
			match := s.take(reference)
			value, set := s.variables[match[1]+match[2]]
			if !set {
				return "", fmt.Errorf("%s is not set", match[0])
			}
			word += value
		default:
			word, s.rest = word+s.rest[:1], s.rest[1:]
		}
	}
	return word, nil
}

func TestShellFindsEveryCommand(t *testing.T) {
	var got [][]string
	s := shell{variables: map[string]string{}, run: func(i invocation) (string, error) {
		got = append(got, append(i.words, i.input))
		return "from " + i.words[0] + "\n", nil
	}}
	s.rest = "export A=\"x$(one 'a  $b' | two)\" # no; command\n\nB=1 three \\\n\t\"$A\" k=${B} >>/etc/file 2>&1 && four &\n"
	want := [][]string{{"one", "a  $b", ""}, {"two", "from one\n"}, {"three", "xfrom two", "k=1", ""}, {"four", ""}}
	if _, err := s.script(); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %q and %v, want %q", got, err, want)
	}
	for _, unreadable := range []string{"one `two`\n", "one <<END\n", "(one)\n", "one $UNSET\n"} {
		s.rest = unreadable
		if _, err := s.script(); err == nil {
			t.Errorf("it read %q", unreadable)
		}
	}
}
