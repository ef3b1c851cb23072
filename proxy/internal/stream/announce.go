package stream

import (
	"context"
	"time"

	"foretile/cache"
	"foretile/internal/wait"
)

const (
	// gatherInterval is short, so that a flood of edits is read before the cache can only say that everything changed.
	gatherInterval = 50 * time.Millisecond
	// maxBatches may wait to be announced. Past that, gathering waits.
	maxBatches = 64
	// longestAnnounceDelay bounds Options.BeforeAnnouncing.
	longestAnnounceDelay = time.Second
	// After an event there is a pause, which grows with the streams that it went to, so that tiles keep most of the CPU.
	leastPause     = 100 * time.Millisecond
	pausePerStream = 50 * time.Microsecond
	// HeartbeatInterval is well below the minute of silence after which nginx and Varnish give up.
	HeartbeatInterval = 15 * time.Second
)

// A batch is what had changed in the topics by some time.
type batch struct {
	at      time.Time
	changes map[*topic]cache.Changes
}

// gather reads each topic's changes as they come.
func (h *Hub) gather(ctx context.Context, batches chan<- batch) {
	for {
		changed := h.options.Cache.NextChange()
		if changes := h.readChanges(); len(changes) > 0 {
			select {
			case batches <- batch{time.Now(), changes}:
			case <-ctx.Done():
			}
			wait.For(ctx, gatherInterval)
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return
		}
	}
}

func (h *Hub) readChanges() map[*topic]cache.Changes {
	all := map[*topic]cache.Changes{}
	for _, t := range h.allTopics() {
		if layer := h.options.Layer(t.name); layer != nil {
			answer := h.options.Cache.Changes(layer, t.read)
			t.read = answer.Next
			if len(answer.Changes) > 0 {
				all[t] = answer
			}
		}
	}
	return all
}

// announce publishes each batch once a client that acts on it would get new tiles. Those that come due during a pause make one event.
func (h *Hub) announce(ctx context.Context, batches <-chan batch) {
	due := map[*topic]cache.Changes{}
	var pauseEnds time.Time
	for {
		select {
		case b := <-batches:
			h.awaitSpread(ctx, b.at)
			for t, answer := range b.changes {
				answer.Changes = append(due[t].Changes, answer.Changes...)
				due[t] = answer
			}
		case <-ctx.Done():
			return
		}
		if len(batches) > 0 && time.Now().Before(pauseEnds) {
			continue
		}
		wait.For(ctx, time.Until(pauseEnds))
		pause := leastPause
		for t, answer := range due {
			h.recheck(t)
			streams := len(h.streamsOf(t))
			h.publish(t, newEvent(answer, streams))
			pause += time.Duration(streams) * pausePerStream
		}
		clear(due)
		pauseEnds = time.Now().Add(pause)
	}
}

// awaitSpread waits until the changes that were read at a given time have reached the other proxies and, through BeforeAnnouncing, the CDN.
func (h *Hub) awaitSpread(ctx context.Context, read time.Time) {
	wait.For(ctx, time.Until(read.Add(h.options.Cache.Internal().SpreadTime())))
	if h.options.BeforeAnnouncing != nil {
		ctx, cancel := context.WithDeadline(ctx, read.Add(longestAnnounceDelay))
		defer cancel()
		h.options.BeforeAnnouncing(ctx)
	}
}

// sendHeartbeat sends a topic's heartbeat if that is due, or if the sources that it lists have changed.
func (h *Hub) sendHeartbeat(t *topic, isDue bool) {
	layer := h.options.Layer(t.name)
	if layer == nil {
		return
	}
	text := h.sources.heartbeatOf(layer)
	h.mu.Lock()
	isDue, t.heartbeat = isDue || text != t.heartbeat, text
	h.mu.Unlock()
	if isDue {
		h.publish(t, &event{text: []byte(text)})
	}
}

// publish adds an event to a topic, and wakes its streams.
func (h *Hub) publish(t *topic, e *event) {
	h.mu.Lock()
	e.offset = t.last.offset + int64(len(e.text))
	t.last.following.Store(e)
	t.last = e
	h.mu.Unlock()
	for _, s := range h.streamsOf(t) {
		s.notify(e)
	}
}
