package fastpath

import (
	"context"
	"errors"
	"os"
	"time"
)

// watchAfter is how long a deferred answer may take before we start to watch for its client
// hanging up. Watching needs a goroutine, which a quick answer can do without.
const watchAfter = 10 * time.Millisecond

type failureKey struct{}

// Failure returns the error of the Answer.Later that gave this request to net/http, if one did.
func Failure(ctx context.Context) error {
	failure, _ := ctx.Value(failureKey{}).(error)
	return failure
}

// answerDeferred waits for Answer.Later and sends its answer, and reports whether the connection may go on.
func (c *conn) answerDeferred() bool {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	var next [1]byte
	received := make(chan int, 1)
	_ = c.socket.SetReadDeadline(time.Time{})
	watch := time.AfterFunc(watchAfter, func() {
		n, err := c.transport.Read(next[:])
		if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			cancel()
		}
		received <- n
	})
	answer, err := c.later(ctx)
	c.later = nil
	if !watch.Stop() {
		c.socket.interrupt() // ends the watching read
		if <-received == 1 { // the start of a pipelined request
			c.freeSpace()[0] = next[0]
			c.unread = c.unread[:len(c.unread)+1]
		}
		_ = c.socket.SetReadDeadline(time.Time{})
	}
	if err != nil {
		return c.handOffRequest(err)
	}
	isLast := c.server.keepAlivesEnded.Load()
	if isLast {
		answer.Header = append(answer.Header, "Connection: close\r\n"...)
	}
	s := scratches.Get().(*scratch)
	defer scratches.Put(s)
	s.answer.Status, s.answer.Header, s.answer.Body, s.answer.Hold = answer.Status, answer.Header, answer.Body, answer.Hold
	return c.send(s, time.Now()) == nil && !isLast
}
