package proxy

import (
	"foretile/config"
	"foretile/proxy/internal/watch"
	"foretile/proxy/internal/watch/directory"
	"foretile/proxy/internal/watch/follow"
	"foretile/proxy/internal/watch/postgres"
)

// newFeed returns the feed for an entry of watch.
func (p *Proxy) newFeed(entry config.Watch) watch.Feed {
	switch {
	case entry.Directory != "":
		return directory.New(entry)
	case entry.Foretile != "":
		return follow.New(entry, p.catalog, p.streams.Sources())
	}
	return postgres.New(entry)
}

// stopWatching waits for any reload, which could start another watcher.
func (p *Proxy) stopWatching() {
	p.reloading.Lock()
	defer p.reloading.Unlock()
	p.watchers.Close()
}
