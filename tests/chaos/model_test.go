package chaos

import (
	"fmt"
	"slices"
	"testing"

	"github.com/anishathalye/porcupine"
)

type stepKind string

const (
	seat    stepKind = "seat"     // a session began
	end     stepKind = "end"      // it ended
	save    stepKind = "save"     // the backend first accepted its event
	seeAll  stepKind = "see"      // a listing showed these sessions
	seeFull stepKind = "see full" // a conflict showed these sessions
	seeGone stepKind = "see gone" // an answer said that the session is not live
)

// step is something that happened to one user's seats, at one instant within a known span.
type step struct {
	kind stepKind
	id   string
	seq  int64
	ids  []string
}

// seats is one user's state. Its lists are sorted, and never changed in place.
type seats struct {
	live, unsaved []string
	seq           int64
}

func with(ids []string, id string) []string {
	return slices.Sorted(slices.Values(append(slices.Clone(ids), id)))
}

func without(ids []string, id string) []string {
	return slices.DeleteFunc(slices.Clone(ids), func(other string) bool { return other == id })
}

// seatModel is the limit, the handover and the rising seq.
func seatModel(limit int) porcupine.Model {
	return porcupine.Model{
		Init: func() any { return seats{} },
		Step: func(state, input, _ any) (bool, any) {
			s, step := state.(seats), input.(step)
			switch step.kind {
			case seat:
				return len(s.live) < limit && len(s.unsaved) == 0 && step.seq > s.seq, seats{with(s.live, step.id), nil, step.seq}
			case end:
				return slices.Contains(s.live, step.id), seats{without(s.live, step.id), with(s.unsaved, step.id), s.seq}
			case save:
				return slices.Contains(s.unsaved, step.id), seats{s.live, without(s.unsaved, step.id), s.seq}
			case seeGone:
				return !slices.Contains(s.live, step.id), s
			default:
				return slices.Equal(s.live, step.ids) && (step.kind == seeAll || len(s.live) == limit), s
			}
		},
		Equal: func(a, b any) bool {
			x, y := a.(seats), b.(seats)
			return x.seq == y.seq && slices.Equal(x.live, y.live) && slices.Equal(x.unsaved, y.unsaved)
		},
		DescribeOperation: func(input, _ any) string { return fmt.Sprint(input) },
	}
}

func TestTheModelRefusesEachKindOfBreach(t *testing.T) {
	first, second := step{kind: seat, id: "a", seq: 1}, step{kind: seat, id: "b", seq: 2}
	ended, saved := step{kind: end, id: "a"}, step{kind: save, id: "a"}
	for name, steps := range map[string][]step{
		"none":                 {first, {kind: seeFull, ids: []string{"a"}}, ended, {kind: seeGone, id: "a"}, saved, second},
		"over the limit":       {first, second},
		"in before the save":   {first, ended, second, saved},
		"saved before the end": {first, saved, ended},
		"seq does not rise":    {first, ended, saved, {kind: seat, id: "b", seq: 1}},
		"a logout did nothing": {first, {kind: seeGone, id: "a"}},
		"listed after the end": {first, ended, {kind: seeAll, ids: []string{"a"}}},
		"refused despite room": {{kind: seeFull}},
	} {
		var operations []porcupine.Operation
		for i, s := range steps {
			operations = append(operations, porcupine.Operation{Input: s, Call: int64(2 * i), Return: int64(2*i + 1)})
		}
		if passed := porcupine.CheckOperations(seatModel(1), operations); passed != (name == "none") {
			t.Errorf("breach %q: passed is %v", name, passed)
		}
	}
}
