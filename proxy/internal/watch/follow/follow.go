// Package follow is the feed that follows another proxy, its parent: it purges whatever the parent's
// streams of changes tell of. docs/edits/chains.md describes it.
package follow

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/url"
	"strings"
	"sync"
	"time"

	"foretile/config"
	"foretile/internal/wait"
	"foretile/proxy/internal/stream"
	"foretile/proxy/internal/watch"
	"foretile/upstream"
)

const (
	firstRetry, longestRetry = 100 * time.Millisecond, 4 * time.Second
	// longestSilence is how long a stream may bring nothing before it is taken for dead.
	longestSilence = 2*stream.HeartbeatInterval + 5*time.Second
	// maxCauses is how many failing layers are named in the watcher's health.
	maxCauses = 3
)

var errConnecting = errors.New("it has not connected yet")

// Feed follows some layers of one parent.
type Feed struct {
	entry   config.Watch
	parent  *url.URL
	catalog *upstream.Catalog
	sources *stream.Sources
	silence time.Duration
}

// New returns the feed for an entry whose Foretile is set.
func New(entry config.Watch, catalog *upstream.Catalog, sources *stream.Sources) *Feed {
	parent, err := url.Parse(entry.Foretile)
	if err != nil { // only in a config that a program has made itself, and every request then fails
		parent = &url.URL{}
	}
	return &Feed{entry: entry, parent: parent, catalog: catalog, sources: sources, silence: longestSilence}
}

// Source leaves out all but the host, since a key may be in any other part of the URL.
func (f *Feed) Source() (kind, place string) {
	return "foretile", f.parent.Scheme + "://" + f.parent.Host
}

// Run follows each layer on its own, so that one which fails does not hold up the others. It returns when ctx ends.
func (f *Feed) Run(ctx context.Context, w *watch.Watcher) error {
	positions, states := loadPositions(ctx, w, f.parent.Path), &health{watcher: w, failures: map[string]error{}}
	for ours := range f.entry.Layers {
		states.failures[ours] = errConnecting
	}
	var layers sync.WaitGroup
	for ours, theirs := range f.entry.Layers {
		l := &layer{Feed: f, watcher: w, positions: positions, health: states, ours: ours, theirs: theirs, link: f.sources.NewLink(ours)}
		layers.Go(func() { l.keepFollowing(ctx) })
	}
	layers.Wait()
	return ctx.Err()
}

func (l *layer) keepFollowing(ctx context.Context) {
	defer l.link.Close()
	for pause := firstRetry; ; pause = min(2*pause, longestRetry) {
		began := time.Now()
		err := l.follow(ctx)
		if ctx.Err() != nil {
			return
		}
		l.health.set(l.ours, err)
		if time.Since(began) > longestRetry {
			pause = firstRetry
		}
		wait.For(ctx, pause+rand.N(pause/4)) // so that a parent's followers do not all come back at once
	}
}

// health makes one state of those of a feed's layers.
type health struct {
	watcher *watch.Watcher

	mu       sync.Mutex
	failures map[string]error
}

func (h *health) set(layer string, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.failures[layer] = err
	var causes []string
	connecting := false
	for _, name := range h.watcher.Settings.LayerNames() {
		switch err := h.failures[name]; {
		case errors.Is(err, errConnecting):
			connecting = true
		case err != nil:
			causes = append(causes, fmt.Sprintf("layer %q: %v", name, err))
		}
	}
	if len(causes) > maxCauses {
		causes = append(causes[:maxCauses], fmt.Sprintf("and %d more", len(causes)-maxCauses))
	}
	if len(causes) > 0 {
		h.watcher.SetHealth(errors.New(strings.Join(causes, "; ")))
	} else if !connecting {
		h.watcher.SetHealth(nil)
	}
}
