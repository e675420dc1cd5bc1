package userfile

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// decode returns the file as UTF-8 with "\n" line ends. What cannot be decoded
// stays invalid or becomes U+FFFD, which is harmless in a comment and refused
// elsewhere. A byte-order mark stays too, and is trimmed as space.
func decode(data []byte) (string, error) {
	if enc, unit := detectWide(data); enc != nil {
		if len(data)%unit != 0 {
			return "", fmt.Errorf("the file starts as UTF-%d but is cut short or mixes encodings; save it as UTF-8", 8*unit)
		}
		var err error
		if data, err = enc.NewDecoder().Bytes(data); err != nil {
			return "", errors.New("the file cannot be decoded; save it as UTF-8")
		}
	}
	// DOS tools end a file with Ctrl-Z.
	return lineEnds.Replace(strings.TrimSuffix(string(data), "\x1a")), nil
}

// detectWide recognizes UTF-16 and UTF-32 and gives the bytes per code unit.
// It returns nil for anything else.
func detectWide(data []byte) (enc encoding.Encoding, unit int) {
	starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	little := unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	big := unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	switch {
	case starts("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), 4
	case starts("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), 4
	case starts("\xff\xfe"):
		return little, 2
	case starts("\xfe\xff"):
		return big, 2
	}

	// Without a mark, UTF-16 shows in its hashes: they are ASCII, so every
	// other byte is zero.
	if hasNarrowHash(data) {
		return nil, 0
	}
	var zeros [2]int
	for i, b := range data {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch even, odd := zeros[0], zeros[1]; {
	case odd-even > len(data)/4:
		return little, 2
	case even-odd > len(data)/4:
		return big, 2
	}
	return nil, 0
}

// hasNarrowHash reports whether data has a hash at one byte per character.
// Such a file is UTF-8, however much UTF-16 has been appended to it.
func hasNarrowHash(data []byte) bool {
	for _, k := range kinds {
		for _, prefix := range k.prefixes {
			if bytes.Contains(data, []byte(prefix)) {
				return true
			}
		}
	}
	return false
}
