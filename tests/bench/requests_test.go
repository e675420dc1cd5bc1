package bench

import (
	"math/rand/v2"
	"testing"
	"time"
)

// The control is bare Caddy passing on the headers that the guard adds, to show what those alone cost.
const controlName = "bare with the headers"

var identityHeaders = load{args: []string{
	"-H", "X-Session-User: player0", "-H", "X-Session-Id: 0b92871a9942a04a02a673f7560cfffc73", "-H", "X-Session-Seq: 1797761045123000",
}}

func BenchmarkRequests(b *testing.B) {
	r := newRig(b)
	file, redis, bare, control := r.guard("file", r.static), r.guard("redis", r.static), r.caddy("bare", "", r.static), r.caddy(controlName, "", r.static)
	// All but the control get a request of the same size.
	cookie := withToken(file.signIn(1)[0])
	loads := map[*proxy]load{file: cookie, redis: withToken(redis.signIn(1)[0]), bare: cookie, control: identityHeaders}
	for p := range loads {
		r.rate(p, loads[p], time.Second)
		p.Freeze()
	}
	for _, pair := range [][2]*proxy{{file, bare}, {redis, bare}, {control, bare}} {
		r.compare(pair[0].name+" against "+pair[1].name, pair, [2]load{loads[pair[0]], loads[pair[1]]}, *rounds/2, 3*time.Second)
	}
}

// BenchmarkAgainstRelease starts both anew for each round, because two processes of one binary can differ by a hundredth for as long as they run.
func BenchmarkAgainstRelease(b *testing.B) {
	if *release == "" {
		b.Fatal("-release is missing; run this with make bench")
	}
	r := newRig(b)
	for _, store := range stores {
		var ratios samples
		for range *rounds {
			var pair [2]*proxy
			var loads [2]load
			for _, i := range rand.Perm(len(pair)) {
				r.use([...]string{"bin", *release}[i])
				pair[i] = r.guard(store, r.static)
				loads[i] = withToken(pair[i].signIn(1)[0])
				r.rate(pair[i], loads[i], time.Second)
				pair[i].Freeze()
			}
			rates := r.race(pair, loads, 6*time.Second)
			ratios = append(ratios, rates[0]/rates[1])
			pair[0].discard()
			pair[1].discard()
		}
		report(store+" against the release", "%v", ratios)
	}
}

func (r *rig) compare(title string, pair [2]*proxy, loads [2]load, rounds int, duration time.Duration) {
	var first, second samples
	for range rounds {
		rates := r.race(pair, loads, duration)
		first, second = append(first, rates[0]), append(second, rates[1])
	}
	report(title, "%v; %.0f and %.0f requests/s", first.over(second), first.median(), second.median())
}

func BenchmarkUnknownTokens(b *testing.B) {
	r := newRig(b)
	for _, store := range stores {
		p := r.guard(store, r.static)
		tokens := p.signIn(2)
		beside := func(other load, duration time.Duration) float64 {
			defer r.inBackground(p, other)()
			return r.rate(p, withToken(tokens[0]), duration)
		}
		var besidePlayers, besideUnknown samples
		for range *rounds / 3 {
			besidePlayers = append(besidePlayers, beside(withToken(tokens[1]), 2*time.Second))
			besideUnknown = append(besideUnknown, beside(r.unknownTokens(), 2*time.Second))
		}
		heap := p.node.LiveHeap()
		refused := 10 * r.rate(p, r.unknownTokens(), 10*time.Second)
		report(store+", players' rate beside unknown tokens", "%v of that beside as many players", besideUnknown.over(besidePlayers))
		report(store+", heap growth", "%.0f KB over %.0f unknown tokens", (p.node.LiveHeap()-heap)/1000, refused)
		p.Kill()
	}
}

func BenchmarkLogins(b *testing.B) {
	const count = 20000
	r := newRig(b)
	for _, store := range stores {
		p := r.guard(store, r.static)
		var alone samples
		for i := range 300 {
			alone = append(alone, microseconds(func() { p.login(player(count + i)).Expect(200) }))
		}
		took := microseconds(func() { p.signIn(count) })
		report(store+", logins", "%.0f/s with 32 at a time; alone %v µs", count/took*1e6, alone)
		p.Kill()
	}
}
