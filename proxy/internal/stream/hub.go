// Package stream sends each layer's changes to any number of clients, as server-sent events.
// An event is encoded once, and a stream is little more than a place in its layer's list of events.
// docs/edits/changes.md has the format and the limits.
package stream

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"foretile/cache"
	"foretile/internal/stats"
	"foretile/internal/wait"
	"foretile/upstream"
)

// Options are what a Hub needs.
type Options struct {
	Cache *cache.Cache
	// Layer finds a layer by its full name, or returns nil.
	Layer func(name string) *upstream.Layer
	// MaxConnections is limits.max_connections. Streams leave a quarter of them for tiles.
	MaxConnections int
	// BeforeAnnouncing, if set, waits until clients may hear of the changes made so far, or until its context ends.
	BeforeAnnouncing func(context.Context)
}

// The errors of Open, which are shown to the client.
var (
	errFull             = errors.New("too many streams of changes are open: the limit is three quarters of limits.max_connections")
	errClosed           = errors.New("the proxy is shutting down")
	errClientHasTooMany = errors.New("this client has too many streams of changes open")
)

// Hub has all of a proxy's streams.
type Hub struct {
	options Options
	limit   int
	sources *Sources
	stop    context.CancelFunc
	running sync.WaitGroup
	asking  chan struct{} // has an element for each question to auth.url
	dropped atomic.Uint64

	mu       sync.Mutex
	topics   map[string]*topic
	open     int
	byClient map[uint64]int
	refused  uint64
	closed   bool
	// servers are those that Serve has met, each with whether it has been shut down.
	servers map[*http.Server]bool
}

// A topic is a layer that has streams.
type topic struct {
	name string
	// read is the version up to which changes have been gathered. Only gather uses it, once the topic is listed.
	read int64
	// The rest is guarded by the hub's lock. heartbeat is the last that was sent.
	streams   map[*Stream]struct{}
	last      *event
	heartbeat string
}

// NewHub returns a hub with no streams. Close it when done.
func NewHub(o Options) *Hub { return newHub(o, HeartbeatInterval) }

func newHub(o Options, heartbeat time.Duration) *Hub {
	h := &Hub{
		options: o, limit: o.MaxConnections * 3 / 4, sources: newSources(), asking: make(chan struct{}, maxAsking),
		byClient: map[uint64]int{}, topics: map[string]*topic{}, servers: map[*http.Server]bool{},
	}
	var ctx context.Context
	ctx, h.stop = context.WithCancel(context.Background())
	batches := make(chan batch, maxBatches)
	h.running.Go(func() { h.gather(ctx, batches) })
	h.running.Go(func() { h.announce(ctx, batches) })
	h.running.Go(func() { h.every(ctx, heartbeat, func(t *topic) { h.sendHeartbeat(t, true) }) })
	h.running.Go(func() { h.every(ctx, recheckInterval, func(t *topic) { h.recheck(t); h.sendHeartbeat(t, false) }) })
	h.running.Go(func() { h.sources.shareID(ctx, o.Cache) })
	return h
}

// Sources is for the feeds that follow other proxies.
func (h *Hub) Sources() *Sources { return h.sources }

// Close ends every stream at once, and refuses new ones. It may be called again.
func (h *Hub) Close() {
	h.mu.Lock()
	h.closed = true
	h.mu.Unlock()
	h.stop()
	h.endWhere(func(*Stream) bool { return true })
	h.running.Wait()
}

// Stats counts the streams.
func (h *Hub) Stats() stats.Streams {
	h.mu.Lock()
	defer h.mu.Unlock()
	return stats.Streams{Open: h.open, Refused: h.refused, Dropped: h.dropped.Load()}
}

// Request is what a client asks for.
type Request struct {
	Layer *upstream.Layer
	// Since is the version after which the first event lists changes. If it is negative, that has none.
	Since int64
	Check Check
	// FromFollower has the stream begin with a heartbeat, for the sources in it, and delays its first event as later ones are (see awaitSpread).
	FromFollower bool
	// Client tells clients apart. If IsLimited, it may have three quarters of the streams that the others leave free.
	Client    uint64
	IsLimited bool
}

// Open begins a stream. The caller must see that it is closed.
func (h *Hub) Open(r Request) (*Stream, error) {
	s, layer := &Stream{hub: h, check: r.Check, client: r.Client, asked: time.Now()}, r.Layer
	open, err := h.join(s, layer, r.IsLimited)
	if err != nil {
		return nil, err
	}
	// The stream joins first. A change that comes now may then be sent twice, but cannot be missed.
	present := h.options.Cache.Changes(layer, -1).Next
	first := newEvent(Poll(h.options.Cache, layer, r.Since), open).text
	if r.FromFollower {
		wait.Wake(h.sources.needed)
		// A follower keeps whatever it fetches next, whereas a browser checks each tile's version.
		h.awaitSpread(context.Background(), time.Now())
		first = append([]byte(h.sources.heartbeatOf(layer)), first...)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.first, s.firstUntil = first, present
	return s, nil
}

// join adds a stream to its topic, and returns how many streams are now open.
func (h *Hub) join(s *Stream, layer *upstream.Layer, isLimited bool) (open int, _ error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case h.closed:
		return 0, errClosed
	case h.open >= h.limit:
		h.refused++
		return 0, errFull
	case isLimited && h.byClient[s.client] >= 3*(h.limit-h.open):
		h.refused++
		return 0, errClientHasTooMany
	}
	t := h.topics[layer.FullName()]
	if t == nil {
		t = &topic{name: layer.FullName(), read: h.options.Cache.Changes(layer, -1).Next, streams: map[*Stream]struct{}{}, last: &event{}}
		h.topics[t.name], t.heartbeat = t, h.sources.heartbeatOf(layer)
	}
	s.topic, s.sent, t.streams[s] = t, t.last, struct{}{}
	h.open++
	h.byClient[s.client]++
	return h.open, nil
}

func (h *Hub) leave(s *Stream) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.open--
	h.byClient[s.client]--
	if h.byClient[s.client] == 0 {
		delete(h.byClient, s.client)
	}
	delete(s.topic.streams, s)
	if len(s.topic.streams) == 0 {
		delete(h.topics, s.topic.name)
	}
}

func (h *Hub) allTopics() []*topic {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Collect(maps.Values(h.topics))
}

// streamsOf returns a copy, since waking a stream may close it, which takes the lock.
func (h *Hub) streamsOf(t *topic) []*Stream {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.AppendSeq(make([]*Stream, 0, len(t.streams)), maps.Keys(t.streams))
}

func (h *Hub) endWhere(chosen func(*Stream) bool) {
	for _, t := range h.allTopics() {
		for _, s := range h.streamsOf(t) {
			if chosen(s) {
				s.end()
			}
		}
	}
}

// every calls visit for each topic, again and again until ctx ends.
func (h *Hub) every(ctx context.Context, interval time.Duration, visit func(*topic)) {
	for wait.For(ctx, interval) {
		for _, t := range h.allTopics() {
			visit(t)
		}
	}
}
