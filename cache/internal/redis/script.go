package redis

import (
	"context"

	goredis "github.com/redis/go-redis/v9"
)

// scriptCall is one run of a script, with every key that it may touch.
type scriptCall struct {
	keys []string
	args []any
}

// runScript makes the calls in one round trip, or in two for a server that has not
// seen the script. Its error is the first of theirs.
func runScript(ctx context.Context, client goredis.Cmdable, script *goredis.Script, calls []scriptCall) ([]*goredis.Cmd, error) {
	replies := make([]*goredis.Cmd, len(calls))
	pipeline := client.Pipeline()
	for i, call := range calls {
		replies[i] = script.EvalSha(ctx, pipeline, call.keys, call.args...)
	}
	if _, err := pipeline.Exec(ctx); err == nil || isOutage(err) {
		return replies, err
	}
	for i, call := range calls {
		if goredis.HasErrorPrefix(replies[i].Err(), "NOSCRIPT") {
			replies[i] = script.Eval(ctx, pipeline, call.keys, call.args...)
		}
	}
	_, _ = pipeline.Exec(ctx) // each reply holds its own error
	for _, reply := range replies {
		if reply.Err() != nil {
			return replies, reply.Err()
		}
	}
	return replies, nil
}
