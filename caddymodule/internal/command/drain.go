package command

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sessionguard/sessionguard/caddymodule/internal/console"
)

const (
	// savingTime is how long --wait allows after the sessions' time is up, unless it is told.
	savingTime = 10 * time.Minute
	askEvery   = 250 * time.Millisecond
	// Progress is shown every tellEvery, and less often while nothing but the countdown changes.
	tellEvery, tellCountdownEvery = time.Second, 15 * time.Second
	maxListed                     = 20

	lostWrites = "the store lost writes during the drain, so the backend may have missed events. " +
		"See that it holds no unsaved player, and then run drain again"
)

func (c *client) statusCommand() *cobra.Command {
	return c.command("status", "Says whether the realm is open, and how many play, wait and are not saved yet", cobra.NoArgs, func([]string) error {
		status, err := call[console.Status](c, "status", nil, nil)
		if err != nil {
			return err
		}
		return c.say(status, stage(status)+" "+tally(status))
	})
}

func (c *client) openCommand() *cobra.Command {
	return c.command("open", "Opens the realm after a drain, or calls a drain off", cobra.NoArgs, func([]string) error {
		status, err := call[console.Status](c, "open", nil, struct{}{})
		if err != nil {
			return err
		}
		return c.say(status, stage(status))
	})
}

func (c *client) drainCommand() *cobra.Command {
	var drain console.Drain
	var wait bool
	var timeout time.Duration
	cmd := c.command("drain [--in <duration>] [--message <text>] [--wait]", "Closes the realm, warns the players, and then ends their sessions", cobra.NoArgs, func([]string) error {
		if timeout < 0 || timeout > 0 && !wait {
			return errors.New("--timeout takes a duration above zero, and needs --wait")
		}
		status, err := call[console.Status](c, "drain", nil, drain)
		if err == nil && wait {
			status, err = c.awaitDrain(status, cmp.Or(timeout, countdown(status)+savingTime))
		}
		if err != nil {
			return err
		}
		return c.say(status, stage(status))
	})
	cmd.Long = cmd.Short + `.

With --wait it exits with 0 only once no session is live, bypass users aside, and
the backend has accepted every event. If it fails, the realm stays closed.`
	cmd.Example = `  caddy session-guard drain --in 5m --message "Back at 10:15" --wait && ./deploy && caddy session-guard open`
	cmd.Flags().StringVar(&drain.In, "in", "0s", "How long players have until their sessions end")
	cmd.Flags().StringVar(&drain.Message, "message", "", "What players are told")
	cmd.Flags().BoolVar(&wait, "wait", false, "Wait until everybody is out and saved")
	cmd.Flags().DurationVar(&timeout, "timeout", 0, "Give up waiting after this long in all (default --in and 10m more)")
	return cmd
}

func countdown(status console.Status) time.Duration {
	return time.Duration(status.EndsInSeconds * float64(time.Second)).Round(time.Second)
}

func stage(status console.Status) string {
	switch {
	case !status.Closed:
		return "The realm is open."
	case status.Drained:
		return "The realm is closed, and everybody is out and saved."
	case status.LostWrites:
		return "The realm is closed, but " + lostWrites + "."
	case countdown(status) > 0:
		return "The realm is closed, and sessions end in " + countdown(status).String() + "."
	}
	return "The realm is closed, and is being drained."
}

func tally(status console.Status) string {
	text := fmt.Sprintf("Live sessions: %d. Not saved yet: %d.", status.Sessions, status.Pending+status.Parked)
	if status.Capacity > 0 {
		text += fmt.Sprintf(" Capacity: %d. In the queue: %d.", status.Capacity, status.Queued)
	}
	return text
}

// awaitDrain goes on through a restart of Caddy or an outage of its store.
func (c *client) awaitDrain(status console.Status, timeout time.Duration) (console.Status, error) {
	var told string
	var toldAt time.Time
	var trouble error
	for deadline := time.Now().Add(timeout); !status.Drained; {
		if !status.Closed {
			return status, errors.New("somebody has opened the realm, which called the drain off")
		}
		if status.LostWrites {
			return status, errors.New(lostWrites)
		}
		if time.Now().After(deadline) {
			return status, fmt.Errorf("the realm is not drained after %s, and stays closed.%s", timeout, c.blame(status, trouble))
		}
		news := tally(status)
		if trouble != nil {
			news = "Its state is not known: " + trouble.Error()
		}
		if since := time.Since(toldAt); since >= tellCountdownEvery || since >= tellEvery && news != told {
			told, toldAt = news, time.Now()
			_, _ = fmt.Fprintln(c.progress, stage(status), news) // the wait matters more
		}
		time.Sleep(askEvery)
		var latest console.Status
		if latest, trouble = callUntil[console.Status](c, "status", deadline); trouble == nil {
			status = latest
		}
	}
	return status, nil
}

// callUntil gets a route, and gives up on an endpoint that hangs a little after the deadline.
func callUntil[Answer any](c *client, route string, deadline time.Time) (Answer, error) {
	const grace = 5 * time.Second
	var answer, none Answer
	done := make(chan error, 1)
	go func() {
		var err error
		answer, err = call[Answer](c, route, nil, nil)
		done <- err
	}()
	select {
	case err := <-done:
		return answer, err
	case <-time.After(max(time.Until(deadline), 0) + grace):
		return none, errors.New("the admin endpoint does not answer")
	}
}

// blame says who is not saved, and why.
func (c *client) blame(status console.Status, trouble error) string {
	var list console.EventList
	if trouble == nil {
		list, trouble = callUntil[console.EventList](c, "webhooks", time.Now())
	}
	var lines []string
	if trouble != nil {
		lines = append(lines, "The last call failed: "+trouble.Error())
	}
	for _, e := range list.Events[:min(len(list.Events), maxListed)] {
		why := "the backend has not answered yet"
		if e.LastError != "" {
			why = count(e.Attempts, "attempt") + " failed, the last with: " + e.LastError
		}
		lines = append(lines, fmt.Sprintf("%s is not saved (%s, %s): %s", e.Session.User, e.ID, e.State, why))
	}
	if more := status.Pending + status.Parked - maxListed; more > 0 {
		lines = append(lines, fmt.Sprintf("%d more are not saved; `caddy session-guard webhooks` lists them.", more))
	}
	if len(status.Playing) > 0 {
		why := "until the backend catches up"
		if countdown(status) > 0 {
			why = "for another " + countdown(status).String()
		}
		lines = append(lines, fmt.Sprintf("Still playing %s, of %s: %s", why, count(status.Sessions, "live session"), strings.Join(status.Playing, ", ")))
	}
	if len(lines) == 0 {
		lines = append(lines, "The store shows nobody, but it has just lost writes, so nodes may still hold players. Run drain again.")
	}
	var text strings.Builder
	for _, line := range lines {
		text.WriteString("\n  " + printable(line))
	}
	return text.String()
}
