package follow

import (
	"context"
	"net/url"
	"sync"
	"time"

	"foretile/config"
	"foretile/proxy/internal/stream"
	"foretile/proxy/internal/watch"
	"foretile/upstream"
)

// longestSilence is how long a stream may bring nothing before it is taken for dead.
const longestSilence = 2*stream.HeartbeatInterval + 5*time.Second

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
	positions := loadPositions(ctx, w, f.parent.Path)
	states := &health{watcher: w, failures: map[string]error{}}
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
