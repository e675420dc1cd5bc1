package userfile

import (
	"fmt"
	"runtime"
	"strings"
	"testing"
)

// An argon2id hash allocates its memory cost, which shows without a clock
// whether it was computed.
func TestDecoyDoesTheWorkOfVerify(t *testing.T) {
	const memoryKiB = 4096
	f := open(t, "alice:"+argon2idHash("secret", memoryKiB, 32)+"\nbob:"+quickHash(t, "secret"))
	hashes := func(call func()) uint64 {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		call()
		runtime.ReadMemStats(&after)
		return (after.TotalAlloc - before.TotalAlloc) / (memoryKiB << 10)
	}
	if n := hashes(func() { _, _ = f.Verify("alice", "wrong") }); n != 1 {
		t.Errorf("a known name cost %d hashes", n)
	}
	seen := map[uint64]bool{}
	for i := range 30 {
		name := fmt.Sprint("nobody", i)
		if n := hashes(func() { _, _ = f.Verify(name, "wrong") }); n != 0 {
			t.Errorf("Verify hashed for %s", name)
		}
		n := hashes(func() { f.Decoy(name, "wrong") })
		if hashes(func() { f.Decoy(" "+strings.ToUpper(name), "other") }) != n {
			t.Errorf("%s costs something else in another spelling", name)
		}
		seen[n] = true
	}
	if len(seen) != 2 || !seen[0] || !seen[1] {
		t.Errorf("decoys cost %v argon2id hashes, want both 0 and 1", seen)
	}
}

func TestDecoysInAMixedFile(t *testing.T) {
	const names = 2000
	cheap, dear := quickHash(t, "secret"), htpasswd(t, "secret", "-B", "-C", "6")
	var content string
	for i := range 25 {
		content += fmt.Sprintf("a%d:%s\nb%[1]d:%[2]s\nc%[1]d:%[3]s\nd%[1]d:%[2]s\n", i, cheap, dear)
	}
	moved := func(from, to string) (n int) {
		a, b := open(t, from).list.Load().decoys, open(t, to).list.Load().decoys
		for i := range names {
			if key := fmt.Sprint("nobody", i); a.pick(key).cost != b.pick(key).cost {
				n++
			}
		}
		return n
	}
	if n := moved(content, "alice:"+cheap); n < names*18/100 || n > names*32/100 {
		t.Errorf("%d of %d names got the cost that a quarter of the users have", n, names)
	}
	if n := moved(content, content); n != 0 {
		t.Errorf("%d names cost something else on another node", n)
	}
	if n := moved(content, content+"new:"+dear); n > names*3/100 {
		t.Errorf("one more user changed the cost of %d of %d names", n, names)
	}
	if n := moved(content, strings.ReplaceAll(content, cheap, quickHash(t, "secret"))); n < names/4 {
		t.Errorf("other salts moved only %d of %d names, so the choice can be predicted", n, names)
	}
}
