package stream

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	mathrand "math/rand/v2"
	"slices"
	"strings"
	"sync"
	"time"

	"foretile/cache"
	"foretile/internal/wait"
	"foretile/upstream"
)

const (
	sourcesPrefix = "sources "
	maxSources    = 64
	// A source's mark is markBytes long, and is written in hexadecimal.
	markBytes = 8
	// idOwner names the position in which the proxies on one Redis keep their common id.
	idOwner                      = "the id of these proxies"
	firstIDPause, longestIDPause = time.Second, time.Minute
)

// Sources knows where each layer's changes come from: this proxy, those that it follows, theirs and so on.
// Heartbeats list them by their marks, which are digests of a proxy's id and a layer,
// so that a follower which finds its own can break the loop.
type Sources struct {
	// needed is woken by the first use, before which nothing is asked of Redis.
	needed chan struct{}

	mu sync.Mutex
	// id stands for all the proxies that share their purges.
	id    string
	links map[string][]*Link
}

// A Link is one of our layers following a parent.
type Link struct {
	sources *Sources
	layer   string
	marks   []string // guarded by the lock of sources
}

func newSources() *Sources {
	return &Sources{needed: make(chan struct{}, 1), id: rand.Text(), links: map[string][]*Link{}}
}

// shareID keeps the id the same as that of the other proxies on our Redis. Two may each make one at the same moment.
// So each sets its id again and again, at uneven times, and takes the other's if that was set later.
func (s *Sources) shareID(ctx context.Context, tiles *cache.Cache) {
	if hasRedis := tiles.Internal().SpreadTime() > 0; !hasRedis {
		return
	}
	select {
	case <-s.needed:
	case <-ctx.Done():
	}
	for pause := firstIDPause; ctx.Err() == nil; pause = min(2*pause, longestIDPause) {
		shared := tiles.Internal().Position(ctx, idOwner)
		s.mu.Lock()
		s.id = cmp.Or(string(shared), s.id)
		tiles.Internal().SetPosition(idOwner, []byte(s.id))
		s.mu.Unlock()
		wait.For(ctx, pause/2+mathrand.N(pause))
	}
}

// markOf needs the lock.
func (s *Sources) markOf(layer string) string {
	digest := sha256.Sum256([]byte(s.id + layer))
	return fmt.Sprintf("%x", digest[:markBytes])
}

// heartbeatOf returns the comment that lists the sources of a layer and its parts.
func (s *Sources) heartbeatOf(layer *upstream.Layer) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	var marks []string
	for _, part := range append([]upstream.Part{{Layer: layer.FullName()}}, layer.Default.Parts...) {
		marks = append(marks, s.markOf(part.Layer))
		for _, link := range s.links[part.Layer] {
			marks = append(marks, link.marks...)
		}
	}
	slices.Sort(marks)
	marks = slices.Compact(marks)
	return ": " + sourcesPrefix + strings.Join(marks[:min(len(marks), maxSources)], " ") + "\n\n"
}

// NewLink is for a layer that begins to follow a parent. Close the link when it stops.
func (s *Sources) NewLink(layer string) *Link {
	wait.Wake(s.needed)
	s.mu.Lock()
	defer s.mu.Unlock()
	link := &Link{sources: s, layer: layer}
	s.links[layer] = append(s.links[layer], link)
	return link
}

// Hear takes the text of a comment in the parent's stream.
func (l *Link) Hear(comment string) {
	list, isList := strings.CutPrefix(comment, sourcesPrefix)
	if !isList {
		return
	}
	var marks []string
	for mark := range strings.FieldsSeq(list) {
		if len(marks) < maxSources && len(mark) == 2*markBytes && strings.Trim(mark, "0123456789abcdef") == "" {
			marks = append(marks, strings.Clone(mark))
		}
	}
	l.sources.mu.Lock()
	defer l.sources.mu.Unlock()
	l.marks = marks
}

// BreakLoop reports whether the parent's changes come from our own layer. The link then no longer counts.
func (l *Link) BreakLoop() bool {
	l.sources.mu.Lock()
	defer l.sources.mu.Unlock()
	loops := slices.Contains(l.marks, l.sources.markOf(l.layer))
	if loops {
		l.marks = nil
	}
	return loops
}

// Close takes the parent off the layer's sources.
func (l *Link) Close() {
	s := l.sources
	s.mu.Lock()
	defer s.mu.Unlock()
	s.links[l.layer] = slices.DeleteFunc(s.links[l.layer], func(other *Link) bool { return other == l })
	if len(s.links[l.layer]) == 0 {
		delete(s.links, l.layer)
	}
}
