package main

import (
	"cmp"
	"slices"
)

// fenceSize is how many of a user's destroyed sessions are remembered by id.
const fenceSize = 64

// fence recognizes one user's destroyed sessions, so that a request which
// arrives after the destroy event cannot change a game that is already saved.
// It is part of the save: it survives a restart, and takes no memory while the
// player is offline.
//
// With max_sessions 1, the highest destroyed seq would be enough. With more, an
// older session can outlive a newer one, so the latest are listed by id and the
// seq takes over only for those that drop off the list.
type fence struct {
	// Floor is the lowest seq that may still join.
	Floor     int64       `json:"floor"`
	Destroyed []tombstone `json:"destroyed"`
}

type tombstone struct {
	ID  string `json:"session_id"`
	Seq int64  `json:"seq"`
}

func (f fence) blocks(s session) bool {
	return s.Seq < f.Floor || slices.ContainsFunc(f.Destroyed, func(t tombstone) bool { return t.ID == s.ID })
}

// with returns a fence that blocks s as well. It does not modify f, which a
// save in progress may be reading.
func (f fence) with(s session) fence {
	if f.blocks(s) {
		return f
	}
	f.Destroyed = append(slices.Clone(f.Destroyed), tombstone{s.ID, s.Seq})
	slices.SortFunc(f.Destroyed, func(a, b tombstone) int { return cmp.Compare(a.Seq, b.Seq) })
	if len(f.Destroyed) > fenceSize {
		f.Floor, f.Destroyed = f.Destroyed[0].Seq+1, f.Destroyed[1:]
	}
	return f
}
