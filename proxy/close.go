package proxy

import "context"

// Close saves what outlives the process and ends every part. It waits for fetches in progress,
// and after Start for clients too, until ctx ends or for at most limits.drain_timeout.
// After New, stop your own server first.
func (p *Proxy) Close(ctx context.Context) {
	p.closing.Do(func() {
		p.ready.Store(false)
		// These go first, since the drain would wait for their streams.
		p.streams.Close()
		p.exporter.Close()
		ctx, cancel := context.WithTimeout(ctx, p.config.Load().Limits.DrainTimeout)
		defer cancel()
		if p.servers != nil {
			p.servers.drain(ctx, p.options.Log)
		}
		p.stopWatching()
		p.stopAnnouncing()
		p.seeder.Close()
		p.pipeline.Close()
		p.cdn.Close() // after all that may make a last purge
		p.catalog.Close()
		p.cache.Close(ctx)
	})
}
