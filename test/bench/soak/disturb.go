package main

import (
	"context"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"foretile/internal/wait"
	"foretile/test/rig"
)

// reload gives the proxies a new config in turn, and now and then a bad one.
func (s *soak) reload() {
	n := s.count("reloads")
	p := s.proxies[n%2]
	p.reloads++
	config, outcome := s.config(p), "config reloaded"
	if n%7 == 6 {
		config, outcome = config+"mistake: true\n", "reload failed"
	}
	logged := len(p.Log())
	p.SetConfig(config)
	p.Signal(syscall.SIGHUP)
	rig.Eventually(s.t, outcome, func() bool { return strings.Contains(p.Log()[logged:], outcome) })
	p.SetConfig(s.config(p))
}

// flap makes an origin fail for a second, in a different way each time.
func (s *soak) flap(ctx context.Context) {
	healed := make(chan struct{})
	hang := func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		<-healed
		healthy(w, r)
	}
	faults := []rig.Fault{rig.FailWith(500), hang, rig.CutShort, rig.HangUp, rig.XMLError, rig.Delay(200 * time.Millisecond), rig.FailWith(503)}
	s.flapping.origin.SetFault(faults[s.count("origin faults")%len(faults)])
	wait.For(ctx, time.Second)
	s.flapping.origin.SetFault(nil)
	close(healed)
}

// breakRedis takes Redis away for a second. It comes back as it was, empty, or from an old snapshot.
func (s *soak) breakRedis(ctx context.Context) {
	s.redisFault.Lock()
	defer s.redisFault.Unlock()
	if n := s.count("Redis faults"); n%3 > 0 {
		s.restartRedis(ctx, n%3 == 2)
		return
	}
	s.redis.Freeze()
	wait.For(ctx, time.Second)
	s.redis.Thaw()
	s.saveRedis()
}

func (s *soak) saveRedis() {
	rig.Eventually(s.t, "Redis to save a snapshot", func() bool { return s.redis.Client.Save(context.Background()).Err() == nil })
}

// restartRedis kills Redis, and starts it a second later, empty or from its last snapshot.
func (s *soak) restartRedis(ctx context.Context, empty bool) {
	var dir map[string]string
	rig.Eventually(s.t, "Redis to name its directory", func() bool {
		dir = s.redis.Client.ConfigGet(context.Background(), "dir").Val()
		return dir["dir"] != ""
	})
	s.redis.Stop()
	if empty {
		_ = os.Remove(filepath.Join(dir["dir"], "dump.rdb")) // there may be none
	}
	wait.For(ctx, time.Second)
	s.redis.Start()
}
