package userfile

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var utf16LE = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)

func encode(t testing.TB, enc encoding.Encoding, text string) string {
	t.Helper()
	out, err := enc.NewEncoder().String(text)
	must(t, err)
	return out
}

// fileForms returns the same two users, as people and their tools save them.
func fileForms(t testing.TB, first, second string) map[string]string {
	a, b := "一郎:"+first, "Zoë 🎲:"+second
	plain := a + "\n" + b + "\n"
	crlf := a + "\r\n" + b + "\r\n"
	return map[string]string{
		"plain":                 plain,
		"no final line end":     a + "\n" + b,
		"CRLF":                  crlf,
		"CR":                    a + "\r" + b + "\r",
		"Ctrl-Z":                crlf + "\x1a",
		"byte-order mark":       "\ufeff" + plain,
		"mark before a comment": "\ufeff# players\n" + plain,
		"joined files":          "\ufeff" + a + "\n\ufeff" + b + "\n",
		"UTF-16 LE":             encode(t, utf16LE, crlf),
		"UTF-16 BE":             encode(t, unicode.UTF16(unicode.BigEndian, unicode.UseBOM), plain),
		"UTF-16 LE, no mark":    encode(t, unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), crlf),
		"UTF-16 BE, no mark":    encode(t, unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), plain),
		"UTF-32 LE":             encode(t, utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), plain),
		"UTF-32 BE":             encode(t, utf32.UTF32(utf32.BigEndian, utf32.UseBOM), plain),
		"blank lines":           "\n \t\n" + a + "\n\n\n" + b + "\n\n",
		"comment lines":         "# players\n" + a + "\n  #gone:" + first + "\n" + b + "\n#",
		"Latin-1 comments":      "# caf\xe9\n" + a + ":caf\xe9\n" + b + "\n",
		"comment field":         a + ":Ichiro, since 12:30\n" + b + ":\n",
		"trailing comment":      a + " # admin: yes\n" + b + "\t#\n",
		"stray spaces":          "  一郎 : " + first + " \t\n\u00a0Zoë 🎲\t:" + second + "\u00a0: x\n",
	}
}

func TestFileForms(t *testing.T) {
	forms := fileForms(t, quickHash(t, "one"), htpasswd(t, "two", "-m"))
	reference := open(t, forms["plain"])
	for form, content := range forms {
		t.Run(form, func(t *testing.T) {
			f := open(t, content)
			for name, password := range map[string]string{"一郎": "one", "Zoë 🎲": "two"} {
				want, _ := reference.Lookup(name)
				if got, err := f.Verify(name, password); err != nil || got != want || got.Name != name {
					t.Errorf("%s: got %v, %v, want %v", name, got, err, want)
				}
			}
			if n := len(f.list.Load().entries); n != 2 {
				t.Errorf("got %d users, want 2", n)
			}
		})
	}
}

func TestAcceptedNames(t *testing.T) {
	hash := quickHash(t, "secret")
	for _, name := range []string{"a@example.com", "no#comment", "Zoe\u0308", "علی\u200cرضا", strings.Repeat("é", 128)} {
		if user, ok := open(t, name+":"+hash).Lookup(name); !ok || user.Name != name {
			t.Errorf("%q: got %q, %t", name, user.Name, ok)
		}
	}
}

func TestBadLines(t *testing.T) {
	const password = "hunter2"
	hash := quickHash(t, password)
	des := htpasswd(t, password, "-d")
	for name, tc := range map[string]struct{ line, want string }{
		"plain text":        {"bob:" + htpasswd(t, password, "-p"), "plain text, or its hash has lost its start; set the password again with htpasswd -B"},
		"DES crypt":         {"bob:" + des, "DES crypt or plain text, which are not safe to accept; set the password again with htpasswd -B"},
		"lone password":     {password, "no colon"},
		"lone hash":         {hash, "no colon"},
		"swapped fields":    {hash + ":bob", "plain text"},
		"no name":           {" :" + hash, "name is empty"},
		"no hash":           {"bob:", "hash is missing"},
		"locked":            {"bob:!" + hash, "put # before the name"},
		"unsupported kind":  {"bob:$y$j9T$" + hash[7:], "not of a supported kind"},
		"buggy bcrypt":      {"bob:$2x$" + hash[4:], "not of a supported kind"},
		"cut hash":          {"bob:" + hash[:40], "bcrypt hash is incomplete"},
		"two users":         {"bob:" + hash + " eve:" + hash, "malformed"},
		"two users, joined": {"bob:" + hash + "eve:" + hash, "malformed"},
		"long name":         {strings.Repeat("é", 128) + "x:" + hash, "longer than 256 bytes"},
		"tab in name":       {"b\tob:" + hash, "U+0009"},
		"escape in name":    {"\x1bbob:" + hash, "U+001B"},
		"bidi override":     {"b\u202eob:" + hash, "U+202E"},
		"zero-width space":  {"b\u200bob:" + hash, "U+200B"},
		"Latin-1 name":      {"Ren\xe9:" + hash, "save the file as UTF-8"},
		"mangled name":      {"Ren\ufffd:" + hash, "save the file as UTF-8"},
		"zeroed tail":       {"# more\x00\x00\x00\x00", "zero byte"},
		"appended UTF-16":   {encode(t, utf16LE, "bob:"+hash), "zero byte"},
		"repeated name":     {"Zoë:" + hash, "same as on line 2"},
		"colliding name":    {" ZOE\u0308 :" + hash, "same as on line 2"},
	} {
		t.Run(name, func(t *testing.T) {
			path := tempFile(t, "# players\r\nZoë:"+hash+"\r\n\r\n"+tc.line+"\r\n")
			_, err := Open(path, nil)
			if err == nil {
				t.Fatal("accepted")
			}
			if got := err.Error(); !strings.HasPrefix(got, path+":4: ") || !strings.Contains(got, tc.want) {
				t.Errorf("got %q, want line 4 and %q", got, tc.want)
			}
			for _, secret := range []string{password, des, hash[7:20]} {
				if strings.Contains(err.Error(), secret) {
					t.Errorf("%q gives away %q", err, secret)
				}
			}
		})
	}
}

func TestBadUTF16(t *testing.T) {
	hash := quickHash(t, "secret")
	good := encode(t, utf16LE, "alice:"+hash+"\n")
	for name, tc := range map[string]struct{ content, want string }{
		"cut character":  {good + "b", "cut short"},
		"lone surrogate": {good + "\x00\xd8" + encode(t, utf16LE, "bob:"+hash)[2:], "line 2: the name cannot be decoded"},
		"appended UTF-8": {good + "bob:" + hash + "\r\n", "line 2"},
	} {
		if _, err := parse([]byte(tc.content)); err == nil || !strings.Contains(err.Error(), tc.want) {
			t.Errorf("%s: got %v, want %q", name, err, tc.want)
		}
	}
}

func FuzzParse(f *testing.F) {
	hashes := everyKind(f, "secret")
	for _, hash := range hashes {
		f.Add([]byte("alice:" + hash + "\n"))
	}
	for _, content := range fileForms(f, hashes["SHA-1"], hashes["apr1"]) {
		f.Add([]byte(content))
	}
	f.Add([]byte("alice:secret\n:\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		users, err := parse(data)
		if err != nil {
			if at, ok := errors.AsType[*lineError](err); ok && (at.line < 1 || at.line > len(data)) {
				t.Fatalf("no such line: %v", err)
			}
			if strings.Contains(err.Error(), "$") {
				t.Fatalf("the error quotes a hash: %v", err)
			}
			return
		}
		var clean strings.Builder
		for _, e := range users.entries {
			if !utf8.ValidString(e.Name) || len(e.Name) > maxNameBytes || e.key == "" || users.byKey[Fold(e.Name)] != e {
				t.Fatalf("bad name %q", e.Name)
			}
			fmt.Fprintf(&clean, "%s:%s\n", e.Name, e.hash.text)
		}
		again, err := parse([]byte(clean.String()))
		must(t, err)
		if changes, err := users.changesTo(again); err != nil || len(changes) > 0 {
			t.Fatalf("written out and read again: %v, %v", changes, err)
		}
		// Whatever parses must be safe to verify; only cheap hashes keep the fuzzer fast.
		if h := users.decoys.pick("nobody"); h.cost.rounds <= 16 && h.cost.memoryKiB <= 256 && h.matches("not the password") {
			t.Fatalf("%s matches a wrong password", h.text)
		}
	})
}
