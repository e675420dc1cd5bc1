package userfile

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
)

var errNoUsers = errors.New("the file has no users; add one with htpasswd -B")

// lineError is a fault in one line, counted from 1.
type lineError struct {
	line int
	err  error
}

func (e *lineError) Error() string { return fmt.Sprintf("line %d: %v", e.line, e.err) }

// parse reads a whole file. One bad line fails it, since skipping the line
// would look like the removal of its user.
func parse(data []byte) (*list, error) {
	text, err := decode(data)
	if err != nil {
		return nil, err
	}
	users := &list{byKey: map[string]*entry{}, checksum: checksum(data)}
	number := 0
	for line := range strings.Lines(text) {
		number++
		e, err := parseLine(line)
		if err != nil {
			return nil, &lineError{number, err}
		}
		if e == nil {
			continue
		}
		if other, taken := users.byKey[e.key]; taken {
			return nil, &lineError{number, fmt.Errorf(
				"the name is the same as on line %d (letter case, surrounding space and Unicode form do not count); remove or rename one", other.line)}
		}
		e.line = number
		users.byKey[e.key] = e
		users.entries = append(users.entries, e)
	}
	if len(users.entries) == 0 {
		return nil, errNoUsers
	}
	users.decoys = newDecoys(users.entries)
	return users, nil
}

// parseLine reads "name:hash", which ":comment" or " # comment" may follow. It
// returns nil for a blank line or a comment.
func parseLine(line string) (*entry, error) {
	// Not even in a comment: zeros stand where a crash has lost lines, or
	// where UTF-16 was appended to UTF-8.
	if strings.Contains(line, "\x00") {
		return nil, errors.New("the line contains a zero byte, so the file is damaged or mixes encodings; save it as UTF-8")
	}
	line = trim(line)
	if line == "" || line[0] == '#' {
		return nil, nil
	}
	name, rest, ok := strings.Cut(line, ":")
	if !ok {
		return nil, errors.New("the line has no colon; write name:hash, or start a comment with #")
	}
	name = trim(name)
	if err := checkName(name); err != nil {
		return nil, err
	}
	field, _, _ := strings.Cut(rest, ":")
	field = trim(field)
	if i := strings.IndexFunc(field, unicode.IsSpace); i >= 0 && strings.HasPrefix(trim(field[i:]), "#") {
		field = field[:i]
	}
	h, err := parseHash(field)
	if err != nil {
		return nil, err
	}
	return newEntry(name, h), nil
}
