package userfile

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"math/bits"
	"slices"
)

// decoys deals unknown names the kinds and costs of the file's hashes, in the
// file's proportions.
//
// A known name's cost is the same on every node and outlasts restarts and
// edits to other lines, so an unknown name's has to as well. Hence the secret
// comes from the file and not from chance, and hashes are in order of cost:
// adding a user then moves only the few names at a boundary.
type decoys struct {
	secret []byte
	byCost []*entry
}

func newDecoys(entries []*entry) decoys {
	// The first line is the one least likely to move, and its salt is something
	// that not even its user knows.
	first := max(0, slices.IndexFunc(entries, func(e *entry) bool { return !e.hash.kind.unsalted }))
	byCost := slices.Clone(entries)
	slices.SortFunc(byCost, func(a, b *entry) int {
		return cmp.Or(
			cmp.Compare(a.hash.kind.name, b.hash.kind.name),
			cmp.Compare(a.hash.cost.rounds, b.hash.cost.rounds),
			cmp.Compare(a.hash.cost.memoryKiB, b.hash.cost.memoryKiB),
			cmp.Compare(a.hash.cost.threads, b.hash.cost.threads),
		)
	})
	return decoys{secret: []byte(entries[first].hash.text), byCost: byCost}
}

// pick returns the hash that stands in for a folded name.
func (d decoys) pick(key string) hash {
	mac := hmac.New(sha256.New, d.secret)
	mac.Write([]byte(key))
	// Scaled, because a remainder would deal every name anew when the count changes.
	i, _ := bits.Mul64(binary.BigEndian.Uint64(mac.Sum(nil)), uint64(len(d.byCost)))
	return d.byCost[i].hash
}
