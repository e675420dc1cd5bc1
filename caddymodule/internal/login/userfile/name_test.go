package userfile

import (
	"testing"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

func TestFold(t *testing.T) {
	groups := [][]string{
		{"alice", "ALICE", " Alice\t", "\u00a0alice\u3000", "\ufeffalice\u200b", "Ａｌｉｃｅ"},
		{"al ice", "AL\u00a0ICE"},
		{"аlice"}, // with a Cyrillic letter
		{"zoë", "ZOË", "zoe\u0308"},
		{"zoe"},
		{"straße", "STRASSE", "STRAẞE"},
		{"οδυσσεύς", "ΟΔΥΣΣΕΎΣ"},
		{"ᏣᎳᎩ", "ꮳꮃꭹ"},
		{"한글", norm.NFD.String("한글")},
		{"ırmak"},
		{"irmak", "IRMAK"},
	}
	seen := map[string]string{}
	for _, group := range groups {
		key := Fold(group[0])
		if other, ok := seen[key]; ok {
			t.Errorf("%q matches %q", group[0], other)
		}
		seen[key] = group[0]
		for _, name := range group[1:] {
			if Fold(name) != key {
				t.Errorf("%q does not match %q", name, group[0])
			}
		}
	}
}

func TestFoldOfEveryCasedLetter(t *testing.T) {
	for r := range rune(unicode.MaxRune) {
		other := unicode.SimpleFold(r)
		if other == r {
			continue
		}
		key := Fold(string(r))
		for _, same := range []string{string(other), key, norm.NFD.String(string(r)), norm.NFKC.String(string(r))} {
			if Fold(same) != key {
				t.Errorf("%+q does not match %+q", same, r)
			}
		}
	}
}
