package cdn

import (
	"context"
	"log/slog"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"foretile/cache"
	"foretile/internal/wait"
)

const (
	// minSettle lets the answers that were on their way at a change reach the CDN before its purge does.
	minSettle = 100 * time.Millisecond
	// callsPerSecond is within what Cloudflare's paid plans allow.
	callsPerSecond, callBurst = 4, 16
	firstRetry, longestRetry  = 100 * time.Millisecond, 10 * time.Second
	// catalogInterval is how often to look for layers that have come, gone or been guarded.
	catalogInterval = 500 * time.Millisecond
	maxRecentCalls  = 32
)

// A queue follows the changes for one CDN, and sends their tags. One goroutine collects and another sends, so that a slow CDN
// does not delay collecting: the cache soon merges old changes into coarser ones, which would purge more.
type queue struct {
	caller caller
	// owner names the position.
	owner string
	// settle is how long after a change its tags are sent, so that the other proxies have heard of it by then.
	settle  time.Duration
	counts  *counts
	log     *slog.Logger
	limiter *rate.Limiter
	wake    chan struct{}
	stopped <-chan struct{}

	mu       sync.Mutex
	follower follower
	// next is the round that gathers new tags. sending is the one that is being sent, or nil.
	next, sending *round
	recent        []outcome // oldest first
	// failure is the error of the last call.
	failure string
}

type counts struct{ calls, failures atomic.Uint64 }

// A round is one attempt to send a batch.
type round struct {
	tags batch
	size int // of tags, once the round is being sent
	// latest is when the last change was added. It is zero if the round has only what an earlier one failed to send.
	latest time.Time
	// tried is closed at the end of the round, after succeeded is set.
	tried     chan struct{}
	succeeded bool
}

func newRound() *round { return &round{tags: batch{}, tried: make(chan struct{})} }

// collect needs q.mu.
func (q *queue) collect() {
	if q.follower.collect(q.next.tags) {
		q.next.latest = time.Now()
		wait.Wake(q.wake)
	}
}

func (q *queue) keepCollecting(ctx context.Context) {
	for {
		q.mu.Lock()
		q.collect()
		changed := q.follower.nextChange
		q.mu.Unlock()
		if !wait.ForOrUntil(ctx, catalogInterval, changed) {
			return
		}
	}
}

func (q *queue) keepSending(ctx context.Context) {
	pause, limit := firstRetry, maxBatchTags
	for ctx.Err() == nil {
		r, position := q.take()
		if r == nil {
			wait.ForOrUntil(ctx, time.Hour, q.wake)
			continue
		}
		tags := r.tags.list(limit)
		wait.For(ctx, time.Until(r.latest.Add(q.settle)))
		unsent, last := q.send(ctx, tags)
		if len(unsent) == 0 {
			q.follower.cache.Internal().SetPosition(q.owner, position)
			q.finish(nil)
			pause, limit = firstRetry, maxBatchTags
			continue
		}
		q.finish(unsent)
		if last.Status == http.StatusTooManyRequests || last.retryAfter > 0 {
			limit = min(limit, q.caller.tagsPerCall) // the CDN is limiting our calls, so fit the next round into one
			wait.For(ctx, max(pause, last.retryAfter))
		} else {
			wait.ForOrUntil(ctx, pause, q.wake) // a new change gets its first try at once
		}
		pause = min(2*pause, longestRetry)
	}
}

// take starts a round, and returns the position that its success will reach. The round is nil if there is nothing to send.
func (q *queue) take() (*round, []byte) {
	q.mu.Lock()
	defer q.mu.Unlock()
	select {
	case <-q.wake: // it was for this round
	default:
	}
	if len(q.next.tags) == 0 {
		return nil, nil
	}
	q.sending, q.next = q.next, newRound()
	q.sending.size = q.sending.tags.size()
	return q.sending, q.follower.position()
}

// send stops at the first call that fails.
func (q *queue) send(ctx context.Context, tags []layerTag) (unsent []layerTag, last outcome) {
	for len(tags) > 0 && q.limiter.Wait(ctx) == nil {
		texts := make([]string, min(len(tags), q.caller.tagsPerCall))
		for i := range texts {
			texts[i] = tags[i].String()
		}
		slices.Sort(texts)
		last = q.caller.call(ctx, texts)
		if ctx.Err() != nil {
			break
		}
		q.record(last)
		if last.Error != "" {
			break
		}
		tags = tags[len(texts):]
	}
	return tags, last
}

func (q *queue) record(call outcome) {
	q.counts.calls.Add(1)
	if call.Error != "" {
		q.counts.failures.Add(1)
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	q.recent = append(q.recent, call)
	if len(q.recent) > maxRecentCalls {
		q.recent = q.recent[1:]
	}
	switch call.Error {
	case q.failure: // which has been logged
	case "":
		q.log.Info("the CDN takes purges again")
	default:
		q.log.Warn("cannot purge the CDN; trying again", "cause", call.Error)
	}
	q.failure = call.Error
}

// finish ends the round that is being sent, and leaves what it did not send to the next.
func (q *queue) finish(unsent []layerTag) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, t := range unsent {
		q.next.tags.of(t.layer).add(t.tag)
	}
	q.sending.succeeded = len(unsent) == 0
	close(q.sending.tried)
	q.sending = nil
}

// Whether await waits for a CDN whose last call failed.
const evenIfFailing, unlessFailing = true, false

// await waits for the round that has the latest change, and reports whether the CDN then had all the changes up to that.
func (q *queue) await(ctx context.Context, waitIfFailing bool) (purged bool) {
	q.mu.Lock()
	q.collect()
	r, failing := q.sending, q.failure != ""
	if !q.next.latest.IsZero() {
		r = q.next
	}
	q.mu.Unlock()
	if r == nil || failing && !waitIfFailing {
		return !failing
	}
	select {
	case <-r.tried:
		return r.succeeded
	case <-ctx.Done():
	case <-q.stopped:
	}
	return false
}

// status returns the number of tags that have yet to be purged, the calls that began after a time, and the last call's error.
func (q *queue) status(since time.Time) (pending int, calls []cache.CDNCall, failure string) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.collect()
	pending = q.next.tags.size()
	if q.sending != nil {
		pending += q.sending.size
	}
	calls = []cache.CDNCall{}
	for _, call := range q.recent {
		if !call.began.Before(since) {
			calls = append(calls, call.CDNCall)
		}
	}
	return pending, calls, q.failure
}
