package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strings"
	"syscall"
	"time"

	"github.com/paulmach/orb/maptile"

	"foretile/internal/wait"
	"foretile/test/rig"
)

// purge redraws the map and purges some cells through one proxy. That proxy must obey as
// soon as it has answered, and the other as soon as it lists the change.
func (s *soak) purge(l *layer) {
	n := s.count("purges")
	taker := rand.N(2)
	first, second := s.proxies[taker], s.proxies[1-taker]
	cell := maptile.New(rand.N[uint32](side/2), rand.N[uint32](side/2), cellZoom)
	request, soft := map[string]any{"layer": l.name}, false
	switch box := cell.Bound(); {
	case n%50 == 49:
		cell = maptile.New(0, 0, 0)
	case n%2 == 0:
		request["tiles"] = []string{fmt.Sprintf("%d/%d/%d", cell.Z, cell.X, cell.Y)}
	default:
		soft = n%5 == 0
		request["bbox"], request["soft"] = []float64{box.Left(), box.Bottom(), box.Right(), box.Top()}, soft
	}
	version, known := l.origin.Redraw(), s.changesVersion(second, l)
	forbidOlder := func(p *proxy) {
		for from, to := cell.Range(cellZoom); !soft && from.X <= to.X; from.X++ {
			for y := from.Y; y <= to.Y; y++ {
				l.oldest[p.index][from.X][y].Store(int64(version))
			}
		}
	}
	s.post(first.Admin+"/api/purge", request)
	forbidOlder(first)
	rig.Eventually(s.t, "a purge to reach the other proxy", func() bool { return s.changesVersion(second, l) > known })
	forbidOlder(second)
}

func (s *soak) post(url string, request any) {
	body, _ := json.Marshal(request) // it holds only strings and numbers
	response, err := rig.Client.Post(url, "application/json", bytes.NewReader(body))
	if err != nil {
		s.t.Fatal(err)
	}
	defer response.Body.Close()
	if answer, _ := io.ReadAll(response.Body); response.StatusCode/100 != 2 {
		s.t.Fatalf("%s gave %d %s", body, response.StatusCode, answer)
	}
}

func (s *soak) changesVersion(p *proxy, l *layer) int64 {
	var changes struct{ Version int64 }
	if answer := p.Get("/" + l.name + "/changes"); json.Unmarshal(answer.Body, &changes) != nil {
		s.t.Fatalf("the list of changes is %d %s", answer.Status, answer.Body)
	}
	return changes.Version
}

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

// breakRedis takes Redis away for a second. It comes back empty until it has saved a
// snapshot, and from then on with an old one.
func (s *soak) breakRedis(ctx context.Context) {
	switch s.count("Redis faults") % 4 {
	case 2:
		s.redis.Freeze()
		wait.For(ctx, time.Second)
		s.redis.Thaw()
		rig.Eventually(s.t, "Redis to save a snapshot", func() bool { return s.redis.Client.Save(context.Background()).Err() == nil })
	default:
		s.redis.Stop()
		wait.For(ctx, time.Second)
		s.redis.Start()
	}
}
