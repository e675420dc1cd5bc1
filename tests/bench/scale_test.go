package bench

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	h "github.com/sessionguard/sessionguard/tests/harness"
)

// redisUsage is Redis's running totals.
type redisUsage struct{ scripts, commands, microseconds, bytes float64 }

func (r *rig) redisUsage(p *proxy) (u redisUsage) {
	if p.redis == nil {
		return u
	}
	_, _ = fmt.Sscanf(p.redis.Info("cmdstat_evalsha"), "calls=%f", &u.scripts) // absent before the first call
	u.commands, _ = strconv.ParseFloat(p.redis.Info("total_commands_processed"), 64)
	u.bytes, _ = strconv.ParseFloat(p.redis.Info("used_memory"), 64)
	u.microseconds = float64(p.redis.CPU().Microseconds())
	return u
}

// redisCost divides what Redis did during do by the count that do returns.
func (r *rig) redisCost(p *proxy, what string, do func() float64) {
	before := r.redisUsage(p)
	count := do()
	if after := r.redisUsage(p); p.redis != nil {
		report("redis, per "+what, "%.2f scripts, %.1f commands in them, %.1f µs of CPU, %.0f B", (after.scripts-before.scripts)/count,
			(after.commands-before.commands)/count, (after.microseconds-before.microseconds)/count, (after.bytes-before.bytes)/count)
	}
}

func BenchmarkManySessions(b *testing.B) {
	const few, round, reportPeriod = 1000, 12 * time.Second, 31 * time.Second
	r := newRig(b)
	for _, store := range stores {
		small, large := r.guard(store, r.static), r.guard(store, r.static)
		small.name, large.name = "1000", strconv.Itoa(*sessions)
		loads := map[*proxy]load{small: r.withTokens(small.signIn(few))}
		small.Freeze()
		heap, private, mapped := large.node.LiveHeap(), large.Memory("RssAnon"), large.Memory("RssFile")
		r.redisCost(large, "login", func() float64 {
			loads[large] = r.withTokens(large.signIn(*sessions))
			return float64(*sessions)
		})

		// Long rounds and their totals, so that garbage collections and activity reports count in full.
		rates := alternate([]*proxy{small, large}, *rounds/3, func(p *proxy) float64 { return r.rate(p, loads[p], round) })
		report(store+", requests/s with "+large.name, "%v; of that with 1000: %v, in total %.3f",
			rates[large.name], rates[large.name].over(rates[small.name]), rates[large.name].sum()/rates[small.name].sum())
		each := func(now, before float64) float64 { return (now - before) / float64(*sessions) }
		private, mapped = each(large.Memory("RssAnon"), private), each(large.Memory("RssFile"), mapped)
		report(store+", memory per session", "%.0f B resident under load, of which %.0f B live heap; %.0f B of mapped file", private, each(large.node.LiveHeap(), heap), mapped)

		time.Sleep(reportPeriod)
		if large.redis != nil {
			r.redisCost(large, "activity report", func() float64 {
				defer time.Sleep(reportPeriod)
				return 5 * r.rate(large, loads[large], 5*time.Second) // nearly each request is another session's
			})
		}
		for _, p := range []*proxy{small, large} {
			p.node.LiveHeap() // puts off the runtime's own collection, which comes every two minutes
			time.Sleep(5 * time.Second)
			before := p.cpu()
			time.Sleep(5 * time.Second)
			idle := (p.cpu() - before).Seconds() / 5
			var scrapes samples
			for range 50 {
				scrapes = append(scrapes, microseconds(func() { p.admin.Get("/metrics").Expect(200) }))
			}
			report(store+", at rest with "+p.name, "%.2f%% of a core; a scrape takes %v µs", 100*idle, scrapes)
		}
		small.Kill()
		large.Kill()
	}
}

func BenchmarkMassEnd(b *testing.B) {
	r := newRig(b)
	r.saveTime.Store(int64(10 * time.Millisecond))
	for _, store := range stores {
		for _, count := range []int{10_000, 100_000} {
			p := r.guard(store, r.static)
			p.signIn(count)
			var refreshes samples
			for range 20 {
				refreshes = append(refreshes, microseconds(func() {
					for _, route := range []string{"status", "sessions?limit=50&search=player5", "endings?limit=20", "webhooks?limit=20", "locks"} {
						p.admin.Get("/session_guard/" + route).Expect(200)
					}
				}))
			}
			report(fmt.Sprintf("%s, console refresh with %d", store, count), "%v µs", refreshes)
			r.events.Store(0)
			r.mostInFlight.Store(0)
			p.admin.Client.Timeout = 10 * time.Minute
			r.redisCost(p, "end with its event", func() float64 {
				before, start, peak := p.Memory("RssAnon"), time.Now(), make(chan float64)
				go func() {
					most := before
					for deadline := start.Add(10 * time.Minute); r.events.Load() < int64(count) && time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
						most = max(most, p.Memory("RssAnon"))
					}
					peak <- most
				}()
				p.admin.Post("/session_guard/kick", h.Fields{"all": true}).Expect(200)
				kicked, backlog := time.Since(start), count-int(r.events.Load())
				// The latest to end has the event at the back of the queue.
				_, last, _ := strings.Cut(p.admin.Get("/session_guard/endings?limit=1").Text, `"user":"`)
				login := microseconds(func() { p.login(last[:strings.IndexByte(last, '"')]).Expect(200) })
				most := <-peak
				report(fmt.Sprintf("%s, %d end at once", store, count),
					"ended in %.1f s; %d events in %.1f s, at most %d at a time; memory %.0f to %.0f MB; a login behind %d events took %.0f ms",
					kicked.Seconds(), r.events.Load(), time.Since(start).Seconds(), r.mostInFlight.Load(), before/1e6, most/1e6, backlog, login/1000)
				return float64(count)
			})
			p.Kill()
		}
	}
}
