package realm

import "github.com/sessionguard/sessionguard/caddymodule/internal/session"

// table finds one shard's sessions. The map has no pointers, so the garbage collector
// skips it and meets the sessions in the slice, much as they lie in memory.
type table struct {
	places map[session.Key]int32
	all    []*Live
}

func (t *table) get(key session.Key) *Live {
	if place, ok := t.places[key]; ok {
		return t.all[place]
	}
	return nil
}

func (t *table) add(l *Live) {
	if t.places == nil {
		t.places = map[session.Key]int32{}
	}
	t.places[session.KeyOf(l.ID())] = int32(len(t.all))
	t.all = append(t.all, l)
}

// remove returns nil if there is no such session.
func (t *table) remove(key session.Key) *Live {
	place, ok := t.places[key]
	if !ok {
		return nil
	}
	removed, last := t.all[place], len(t.all)-1
	t.all[place] = t.all[last]
	t.places[session.KeyOf(t.all[last].ID())] = place
	delete(t.places, key)
	t.all[last] = nil
	t.all = t.all[:last]
	return removed
}
