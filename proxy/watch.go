package proxy

import (
	"context"
	"errors"

	"foretile/config"
	"foretile/proxy/internal/watch"
	"foretile/proxy/internal/watch/directory"
	"foretile/proxy/internal/watch/follow"
)

// newFeed returns the feed for an entry of watch.
func (p *Proxy) newFeed(entry config.Watch) watch.Feed {
	switch {
	case entry.Directory != "":
		return directory.New(entry)
	case entry.Foretile != "":
		return follow.New(entry, p.catalog, p.streams.Sources())
	}
	return unknownFeed{}
}

type unknownFeed struct{}

func (unknownFeed) Source() (kind, place string) { return "unknown", "" }

func (unknownFeed) Run(context.Context, *watch.Watcher) error {
	return errors.New("this kind of source cannot be watched")
}

// stopWatching waits for any reload, which could start another watcher.
func (p *Proxy) stopWatching() {
	p.reloading.Lock()
	defer p.reloading.Unlock()
	p.watchers.Close()
}
