package proxy

import (
	"context"

	"foretile/internal/wait"
)

// Close saves what outlives the process and ends every part. It waits for fetches in progress for at most limits.drain_timeout.
//
// After Start, it first goes on serving for limits.shutdown_delay while /readyz fails, and then waits for clients too.
// After New, stop your own server first. The end of ctx cuts every wait short.
func (p *Proxy) Close(ctx context.Context) {
	p.closing.Do(func() {
		p.ready.Store(false)
		if p.servers != nil {
			p.awaitBalancer(ctx)
			p.options.Log.Info("draining: finishing the requests in progress")
		}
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

// awaitBalancer serves for limits.shutdown_delay, so that a load balancer can see /readyz fail and send its clients elsewhere.
// Every part still runs: watchers must purge for as long as tiles are served, and a browser gives up on a stream that is refused.
func (p *Proxy) awaitBalancer(ctx context.Context) {
	if delay := p.config.Load().Limits.ShutdownDelay; delay > 0 {
		p.servers.tiles.EndKeepAlives()
		p.options.Log.Info("not ready, but still serving for limits.shutdown_delay", "delay", delay)
		wait.For(ctx, delay)
	}
}
