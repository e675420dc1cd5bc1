package redisstore

import (
	"context"
	"crypto/rand"
	"embed"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

const (
	// callTimeout bounds a call with its retries, so that a player has an answer within 3 s.
	callTimeout = 2 * time.Second
	// replyMargin is how long before the caller gives up a script stops being allowed to start.
	replyMargin = 300 * time.Millisecond
	// nodeMargin keeps a node's key a little longer than the node can go on serving.
	nodeMargin = 5 * time.Second
)

//go:embed scripts/*.lua
var scriptFiles embed.FS

type script struct {
	*redis.Script
	name string
}

// newScript joins the prelude, the named libraries and the script's own file.
func newScript(name string, libraries ...string) *script {
	var source strings.Builder
	include := func(file string) {
		text, err := scriptFiles.ReadFile("scripts/" + file + ".lua")
		if err != nil {
			panic(err)
		}
		source.Write(text)
	}
	fmt.Fprintf(&source, "local CUT_BOUND, PLACE_LIFE, SEAT_HOLD, RETURN_WINDOW, QUEUE_MEMORY, MAX_PLACES, SHARDS = %d, %d, %d, %d, %d, %d, %d\n",
		millis(session.CutBound), millis(session.PlaceLife), millis(session.SeatHold), millis(session.ReturnWindow), millis(session.QueueMemory),
		session.MaxPlaces, session.Shards)
	include("prelude")
	for _, library := range libraries {
		include("lib_" + library)
	}
	source.WriteString("local reply = (function()\n")
	include(name)
	source.WriteString("end)()\nleave_witness()\nreturn { now, visits, doubted, reply }\n")
	return &script{redis.NewScript(source.String()), name}
}

// reply is a script's own answer, and Redis's time when it ran.
type reply struct {
	values []string
	now    time.Time
	// doubted changes each time that Redis turns out to have lost writes. Only scripts that visit set it.
	doubted int64
	// witness is what replicate needs.
	witness string
}

func (r reply) number(i int) int64 {
	n, _ := strconv.ParseInt(r.values[i], 10, 64)
	return n
}

func (r reply) duration(i int) time.Duration { return time.Duration(r.number(i)) * time.Millisecond }

// runOnMaster calls a script whose reply promises nobody anything, so that the replicas do not matter.
func (s *Store) runOnMaster(ctx context.Context, shard int, script *script, args ...any) (reply, error) {
	return s.runWith(ctx, shard, script.name, false, args, alone(s.client, script))
}

// runWitnessed calls a script, and leaves it to the caller to replicate the reply.
func (s *Store) runWitnessed(ctx context.Context, shard int, script *script, args ...any) (reply, error) {
	return s.runWith(ctx, shard, script.name, s.waitReplicas > 0, args, alone(s.client, script))
}

// runInConvoy is for a script that all shards call at the same moment. If it is witnessed, the caller replicates the reply.
func (s *Store) runInConvoy(ctx context.Context, shard int, script *script, witnessed bool, args ...any) (reply, error) {
	send := alone(s.client, script)
	if s.convoys != nil {
		send = s.convoys.sender(script)
	}
	return s.runWith(ctx, shard, script.name, witnessed, args, send)
}

// sender returns a command that has its result, and a time just before it was sent.
type sender func(ctx context.Context, keys []string, args []any) (*redis.Cmd, time.Time)

func alone(client redis.UniversalClient, script *script) sender {
	return func(ctx context.Context, keys []string, args []any) (*redis.Cmd, time.Time) {
		sent := time.Now()
		return script.Run(ctx, client, keys, args...), sent
	}
}

func (s *Store) runWith(ctx context.Context, shard int, name string, witnessed bool, args []any, send sender) (reply, error) {
	if shard < 0 {
		return reply{}, fmt.Errorf("redis %s: the key names no shard", name)
	}
	start := time.Now()
	defer func() { s.observer.Took(name, time.Since(start)) }()
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	giveUp, _ := ctx.Deadline()

	state := &s.shards[shard]
	nodeTTL := time.Duration(s.serveFor.Load()) + nodeMargin
	nonce := rand.Text()
	args = append([]any{s.node, nonce, nil, millis(nodeTTL), millis(s.retention), &state.visits, state.sweptAt.Load(), witnessed}, args...)
	// A script refuses to run late, and tells its time. That is also how a node
	// first learns Redis's clock, or finds that it has jumped.
	for time.Until(giveUp) > replyMargin {
		args[2] = state.redisTime(giveUp.Add(-replyMargin))
		cmd, sent := send(ctx, state.keys, args)
		envelope, err := cmd.Slice()
		if err != nil {
			return reply{}, fmt.Errorf("redis %s: %w", name, err)
		}
		now := envelope[0].(int64)
		state.learnClock(now, sent)
		if len(envelope) > 1 {
			state.visits.learn(envelope[1].(int64))
			return reply{values: texts(envelope[3].([]any)), now: time.UnixMilli(now), doubted: envelope[2].(int64), witness: nonce}, nil
		}
	}
	return reply{}, fmt.Errorf("redis %s: %w", name, errTooSlow)
}

var errTooSlow = errors.New("no answer in time")

func texts(values []any) []string {
	all := make([]string, len(values))
	for i, value := range values {
		if text, ok := value.(string); ok {
			all[i] = text
		} else {
			all[i] = fmt.Sprint(value)
		}
	}
	return all
}

// millis rounds up, so that nothing expires early.
func millis(d time.Duration) int64 { return int64((d + time.Millisecond - 1) / time.Millisecond) }
