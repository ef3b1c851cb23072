package main

import (
	"context"
	"math/rand/v2"
	"time"

	"foretile/internal/wait"
)

// halt stops or kills a proxy.
func (s *soak) halt(p *proxy) {
	if rand.N(2) == 0 {
		p.Kill()
	} else {
		s.drain(p)
	}
	p.renewTransports()
}

// restartOne has the second proxy miss some purges, whatever happens to Redis meanwhile. It comes
// back with TLS if it had none, and the other way round.
func (s *soak) restartOne(context.Context) {
	p := s.proxies[1]
	p.running.Lock()
	defer p.running.Unlock()
	s.halt(p)
	s.purgeBehind(p)
	p.tls = !p.tls
	p.SetConfig(s.config(p))
	p.Start()
	s.checkFastPath(p)
	s.count("restarts of one proxy")
}

// restartAll has one proxy miss some purges. Then the other stops, Redis loses those purges, and for
// a second the proxy that missed them runs alone.
func (s *soak) restartAll(ctx context.Context) {
	for _, p := range s.proxies {
		p.running.Lock()
	}
	s.redisFault.Lock()
	n := s.count("restarts of everything")
	away, other := s.proxies[n/2%2], s.proxies[1-n/2%2]
	s.saveRedis()
	s.halt(away)
	s.purgeBehind(away)
	s.halt(other)
	s.restartRedis(ctx, n%2 == 0)
	s.redisFault.Unlock()
	away.Start()
	away.running.Unlock()
	s.checkEveryTile(away)
	wait.For(ctx, time.Second)
	other.Start()
	other.running.Unlock()
}
