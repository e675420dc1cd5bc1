package bench

import (
	"fmt"
	"math/rand/v2"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	h "github.com/sessionguard/sessionguard/tests/harness"
)

type samples []float64

func (s samples) quantile(q float64) float64 {
	return slices.Sorted(slices.Values(s))[int(q*float64(len(s)-1)+0.5)]
}

func (s samples) median() float64 { return s.quantile(0.5) }

// over divides round by round, which cancels slow drift in the machine's speed.
func (s samples) over(base samples) (ratios samples) {
	for i := range s {
		ratios = append(ratios, s[i]/base[i])
	}
	return ratios
}

// String gives the median and the quartiles.
func (s samples) String() string {
	digits := 3
	if s.median() >= 20 {
		digits = 0
	}
	return fmt.Sprintf("%.*f (%.*f to %.*f)", digits, s.median(), digits, s.quantile(0.25), digits, s.quantile(0.75))
}

func report(what, format string, args ...any) {
	fmt.Printf("  %-44s %s\n", what, fmt.Sprintf(format, args...))
}

// alternate measures each proxy once per round, in a rotating order, while the others are frozen.
func alternate(proxies []*proxy, rounds int, measure func(*proxy) float64) map[string]samples {
	for _, p := range proxies {
		p.Freeze()
	}
	results := map[string]samples{}
	for round := -1; round < rounds; round++ { // the first is a warm-up
		for i := range proxies {
			p := proxies[(i+round+1)%len(proxies)]
			p.Thaw()
			if value := measure(p); round >= 0 {
				results[p.name] = append(results[p.name], value)
			}
			p.Freeze()
		}
	}
	for _, p := range proxies {
		p.Thaw()
	}
	return results
}

// load is what wrk sends.
type load struct {
	args []string
	// refused says that the answers should be errors.
	refused bool
}

func withToken(token string) load {
	return load{args: []string{"-H", "Cookie: session_guard=" + token}}
}

// withTokens picks one at random for each request.
func (r *rig) withTokens(name string, tokens []string) load {
	file := r.world.WriteFile(name, strings.Join(tokens, ""))
	return load{args: []string{"-s", r.world.WriteFile(name+".lua", fmt.Sprintf(`
		local all, size = io.open(%q):read("*a"), %d
		math.randomseed(os.time())
		function request()
			local at = math.random(0, #all / size - 1) * size
			return "GET / HTTP/1.1\r\nHost: bench\r\nCookie: session_guard=" .. all:sub(at + 1, at + size) .. "\r\n\r\n"
		end`, file, len(tokens[0])))}}
}

// unknownTokens never repeat.
func (r *rig) unknownTokens() load {
	return load{refused: true, args: []string{"-s", r.world.WriteFile("unknown.lua", `
		local n = 0
		function request()
			n = n + 1
			return string.format("GET / HTTP/1.1\r\nHost: bench\r\nCookie: session_guard=sg_0%x%016d%016d\r\n\r\n", n % 16, os.time(), n)
		end`)}}
}

func (l load) command(url string, duration time.Duration) *exec.Cmd {
	return exec.Command("wrk", append(slices.Clone(l.args), "-t1", "-c16", "--timeout", "10s", "-d", strconv.Itoa(int(duration.Seconds())), url)...)
}

var wrkCount = regexp.MustCompile(`(\d+) requests in`)

// rate returns requests per second over 16 connections.
func (r *rig) rate(p *proxy, l load, duration time.Duration) float64 {
	output, err := l.command(p.url, duration).CombinedOutput()
	match := wrkCount.FindSubmatch(output)
	if err != nil || match == nil || strings.Contains(string(output), "Socket errors") || strings.Contains(string(output), "Non-2xx") != l.refused {
		r.Errorf("wrk against %s: %v\n%s", p.name, err, output)
		return 0
	}
	count, _ := strconv.ParseFloat(string(match[1]), 64) // digits
	return count / duration.Seconds()
}

// race loads two frozen proxies at once, and thaws them in turns of 25 ms. A shared
// machine's speed drifts by a tenth from one second to the next, and this cancels it.
// It returns each one's requests per second of its own turns.
func (r *rig) race(pair [2]*proxy, loads [2]load, duration time.Duration) (rates [2]float64) {
	var running atomic.Int32
	running.Store(2)
	for i, p := range pair {
		go func() {
			defer running.Add(-1)
			rates[i] = r.rate(p, loads[i], duration)
		}()
	}
	var thawed [2]time.Duration
	for i := rand.N(2); running.Load() > 0; i = 1 - i {
		start := time.Now()
		pair[i].Thaw()
		time.Sleep(25 * time.Millisecond)
		pair[i].Freeze()
		thawed[i] += time.Since(start)
	}
	for i := range rates {
		rates[i] *= float64(thawed[0]+thawed[1]) / float64(thawed[i])
	}
	return rates
}

// inBackground keeps the load up until stop is called, for five minutes at most.
func (r *rig) inBackground(p *proxy, l load) (stop func()) {
	wrk := l.command(p.url, 5*time.Minute)
	h.Check(r, wrk.Start())
	return func() { _, _ = wrk.Process.Kill(), wrk.Wait() }
}

func microseconds(do func()) float64 {
	start := time.Now()
	do()
	return float64(time.Since(start)) / float64(time.Microsecond)
}
