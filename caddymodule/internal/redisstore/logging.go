package redisstore

import (
	"context"
	"fmt"

	"github.com/redis/go-redis/v9"
)

// RouteClientLog takes go-redis's own messages, which it would print to standard
// error at each failed dial; the realm reports an outage once. go-redis has one
// logger for the process, so call this before any Open.
func RouteClientLog(log func(message string)) { redis.SetLogger(clientLog(log)) }

type clientLog func(message string)

func (l clientLog) Printf(_ context.Context, format string, args ...any) {
	l(fmt.Sprintf(format, args...))
}
