package chaos

import (
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"

	h "github.com/sessionguard/sessionguard/tests/harness"
)

const (
	notLinearizable = "no order of the history fits the model of the seats"
	// cutBound is how long a node that can reach Redis may serve an ended session.
	cutBound = 3 * time.Second
)

var closeCodes = map[string]int{"replaced": 4601, "logout": 4602, "kicked": 4603, "lost": 4608}

type verdict struct {
	*run
	violations []string
	summary    string
	// events has each session's first accepted event, and heard when the backend first heard of its end.
	events map[string]h.Moment
	heard  map[string]instant
	given  map[string]bool
}

func (v *verdict) check(holds bool, format string, args ...any) {
	if !holds {
		v.violations = append(v.violations, fmt.Sprintf(format, args...))
	}
}

// judge takes a run whose clients have stopped and whose faults are repaired.
func (r *run) judge() *verdict {
	r.settle()
	closed := make(chan struct{})
	go func() {
		r.history.sockets.Wait()
		close(closed)
	}()
	select {
	case <-closed:
	case <-time.After(h.Patience):
		r.T.Fatal("a socket outlived every session")
	}

	v := &verdict{run: r, violations: r.history.unexpected, events: map[string]h.Moment{}, heard: map[string]instant{}, given: map[string]bool{}}
	for _, held := range r.history.given {
		v.given[held.id] = true
	}
	repeats := v.readBackend()
	v.checkEveryEndHasItsEvent()
	reasons := v.checkEveryEndHasItsCause()
	slowest := v.checkCuts()
	steps := v.checkSeats()
	v.summary = fmt.Sprintf("%d operations answered: %v\n%d sessions ended: %v; %d calls of the webhook were repeats\n%d steps checked; the slowest of %d cuts and requests was %v past the end",
		r.history.operations(), r.history.outcomes, len(v.events), reasons, repeats, steps, len(r.history.services), slowest)
	return v
}

// readBackend also checks that an event never changes, and that no move follows one that is drained.
func (v *verdict) readBackend() (repeats int) {
	first := map[string]h.Call{}
	for _, m := range v.Backend.Timeline() {
		earlier, heard := first[m.Session]
		switch _, accepted := v.events[m.Session]; {
		case m.Kind == h.Hooked && heard:
			repeats++
			v.check(m.Call == earlier, "an event changed from %s to %s", earlier.Body, m.Call.Body)
		case m.Kind == h.Hooked:
			first[m.Session], v.heard[m.Session] = m.Call, at(m.At)
		case m.Kind == h.Accepted && !accepted:
			v.events[m.Session] = m
		case m.Kind == h.Framed:
			v.check(!earlier.Data.Drained, "a move of %s came after its drained event", m.Session)
		}
	}
	return repeats
}

// checkEveryEndHasItsEvent asks Redis too, which knows of sessions whose login got no answer.
func (v *verdict) checkEveryEndHasItsEvent() {
	ended, err := v.Redis.Client.Keys(v.T.Context(), "*:ended:*").Result()
	h.Check(v.T, err)
	v.check(len(ended) == len(v.events), "Redis has %d ends, and the backend %d events", len(ended), len(v.events))
	for id := range v.given {
		_, accepted := v.events[id]
		v.check(accepted, "%s ended without an event", id)
	}
}

func (v *verdict) checkEveryEndHasItsCause() (reasons map[string]int) {
	reasons = map[string]int{}
	for id, m := range v.events {
		event, ended := m.Call.Data, at(m.Call.Timestamp)
		reasons[event.Reason]++
		calls := slices.Concat(v.history.causes[cause{event.Reason, id}], v.history.causes[cause{event.Reason, event.User}])
		asked := slices.ContainsFunc(calls, func(s span) bool { return s.from < ended+time.Millisecond && ended <= s.to })
		v.check(asked || (event.Reason == "lost" && !v.given[id]), "nobody asked for %s", m.Call.Body)
		kicks := v.history.kicked[id]
		v.check(kicks == 0 || (kicks == 1 && event.Reason == "kicked"), "%d kicks claim %s", kicks, m.Call.Body)
	}
	return reasons
}

// checkCuts starts the bound anew when a node that was impaired at the time has recovered.
func (v *verdict) checkCuts() (slowest time.Duration) {
	for _, s := range v.history.services {
		event, impairments := v.events[s.session].Call, v.history.impaired[s.node]
		from := at(event.Timestamp)
		slices.SortFunc(impairments, func(a, b span) int { return int(a.from - b.from) })
		for _, impaired := range impairments {
			if impaired.from < min(from+cutBound, s.until) {
				from = max(from, impaired.to)
			}
		}
		slowest = max(slowest, s.until-from)
		v.check(s.until-from <= cutBound, "node %d served %s for %v too long", s.node, s.session, s.until-from-cutBound)

		dropped := s.code == 1006 && slices.ContainsFunc(impairments, func(i span) bool { return i.from <= s.until && s.until <= i.to })
		v.check(s.code == 0 || dropped || (s.code == closeCodes[event.Data.Reason] && s.until >= at(event.Timestamp)),
			"node %d closed a socket with %d, %v after %s", s.node, s.code, s.until-at(event.Timestamp), event.Body)
	}
	return slowest
}

// checkSeats completes the clients' steps with the backend's. Events give times to the millisecond.
func (v *verdict) checkSeats() (steps int) {
	for id, m := range v.events {
		event := m.Call.Data
		if created := at(event.CreatedAt); !v.given[id] {
			v.history.step(event.User, step{kind: seat, id: id, seq: event.Seq}, span{created, created + time.Millisecond})
		}
		v.history.step(event.User, step{kind: end, id: id}, span{at(m.Call.Timestamp), v.heard[id]})
		v.history.step(event.User, step{kind: save, id: id}, span{at(m.At), at(m.At)})
	}
	for user, operations := range v.history.steps {
		steps += len(operations)
		model := seatModel(v.limits[user])
		result, info := porcupine.CheckOperationsVerbose(model, operations, time.Minute)
		v.check(result != porcupine.Unknown, "%s: the check ran out of time", user)
		if result == porcupine.Illegal {
			picture := filepath.Join(v.T.ArtifactDir(), user+".html")
			h.Check(v.T, porcupine.VisualizePath(model, info, picture))
			v.check(false, "%s: %s; with -artifacts, see %s", user, notLinearizable, picture)
		}
	}
	return steps
}
