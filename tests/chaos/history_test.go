package chaos

import (
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/anishathalye/porcupine"
)

// instant is by the wall clock, which the test shares with its Redis.
type instant = time.Duration

func at(t time.Time) instant { return instant(t.UnixNano()) }
func now() instant           { return at(time.Now()) }

type span struct{ from, to instant }

// cause is what can end a session: a reason, and the user or session that a call was about.
type cause struct{ reason, subject string }

// credential is a session that a client was given.
type credential struct{ user, id, token string }

// service is a session being served by a node: a socket until it closed, or a request.
type service struct {
	node    int
	session string
	until   instant
	// code is the socket's close code, or 0.
	code int
}

// history is all that the clients and the nemesis have seen.
type history struct {
	mu       sync.Mutex
	outcomes map[string]int
	steps    map[string][]porcupine.Operation
	given    []credential
	causes   map[cause][]span
	services []service
	// kicked counts how often a kick claimed to have ended each session.
	kicked map[string]int
	// impaired is when each node could not be expected to cut.
	impaired   [nodeCount][]span
	unexpected []string

	sockets sync.WaitGroup
}

func newHistory() *history {
	return &history{outcomes: map[string]int{}, steps: map[string][]porcupine.Operation{}, causes: map[cause][]span{}, kicked: map[string]int{}}
}

func (y *history) locked(do func()) {
	y.mu.Lock()
	defer y.mu.Unlock()
	do()
}

func (y *history) count(operation string, outcome any) {
	y.locked(func() { y.outcomes[fmt.Sprint(operation, " ", outcome)]++ })
}

// operations counts those that reached a node.
func (y *history) operations() (total int) {
	y.locked(func() {
		for outcome, count := range y.outcomes {
			if !strings.HasSuffix(outcome, unanswered) {
				total += count
			}
		}
	})
	return total
}

func (y *history) step(user string, s step, during span) {
	y.locked(func() {
		y.steps[user] = append(y.steps[user], porcupine.Operation{Input: s, Call: int64(during.from), Return: int64(during.to)})
	})
}

func (y *history) mayEnd(c cause, during span) {
	y.locked(func() { y.causes[c] = append(y.causes[c], during) })
}

func (y *history) served(s service) { y.locked(func() { y.services = append(y.services, s) }) }
