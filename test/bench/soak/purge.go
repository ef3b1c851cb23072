package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"

	"github.com/paulmach/orb/maptile"

	"foretile/test/rig"
)

// A purge is of one cell or of the world, after the map was redrawn to a version.
type purge struct {
	*layer
	area     maptile.Tile
	version  int
	soft     bool
	recorded bool
}

// purge redraws the map and purges some cells through a proxy, which must obey as soon as it has answered.
func (s *soak) purge(l *layer, through *proxy) purge {
	n := s.count("purges")
	done := purge{layer: l, area: maptile.New(rand.N[uint32](side/2), rand.N[uint32](side/2), cellZoom)}
	request := map[string]any{"layer": l.name}
	switch box := done.area.Bound(); {
	case n%400 == 9:
		done.area = maptile.New(0, 0, 0)
	case n%3 > 0: // the cell as 256 tiles, so that lists soon have to be merged
		var tiles []string
		for _, t := range maptile.ChildrenInZoomRange(done.area, cellZoom+4, cellZoom+4) {
			tiles = append(tiles, fmt.Sprintf("%d/%d/%d", t.Z, t.X, t.Y))
		}
		request["tiles"] = tiles
	default:
		done.soft = n%5 == 0
		request["bbox"], request["soft"] = []float64{box.Left(), box.Bottom(), box.Right(), box.Top()}, done.soft
	}
	done.version = l.origin.Redraw()
	done.recorded = s.post(through.Admin+"/api/purge", request) == http.StatusOK
	done.bind(through)
	return done
}

// bind forbids a proxy to serve the purged cells at an older version.
func (done purge) bind(p *proxy) {
	for from, to := done.area.Range(cellZoom); !done.soft && from.X <= to.X; from.X++ {
		for y := from.Y; y <= to.Y; y++ {
			done.oldest[p.index][from.X][y].Store(int64(done.version))
		}
	}
}

// purgeOnEither purges through one proxy. The other must obey as soon as it lists the change.
func (s *soak) purgeOnEither(l *layer) {
	taker := rand.N(2)
	other := s.proxies[1-taker]
	known := s.changesVersion(other, l)
	done := s.purge(l, s.proxies[taker])
	rig.Eventually(s.t, "a purge to reach the other proxy", func() bool { return s.changesVersion(other, l) > known })
	done.bind(other)
}

// purgeBehind purges while a proxy is stopped, which must obey from its first answer on.
func (s *soak) purgeBehind(stopped *proxy) {
	for _, l := range s.layers() {
		rig.Eventually(s.t, "a purge to be recorded", func() bool {
			done := s.purge(l, s.proxies[1-stopped.index])
			if done.recorded {
				done.bind(stopped)
			}
			return done.recorded
		})
	}
}

func (s *soak) post(url string, request any) (status int) {
	body, _ := json.Marshal(request) // it holds only strings and numbers
	response, err := rig.Client.Post(url, "application/json", bytes.NewReader(body))
	if err != nil {
		s.t.Fatal(err)
	}
	defer response.Body.Close()
	if answer, _ := io.ReadAll(response.Body); response.StatusCode/100 != 2 {
		s.t.Fatalf("%s gave %d %s", body, response.StatusCode, answer)
	}
	return response.StatusCode
}

func (s *soak) changesVersion(p *proxy, l *layer) int64 {
	var changes struct{ Version int64 }
	if answer := s.ask(p.clients[rand.N(len(p.clients))], http.MethodGet, "/"+l.name+"/changes", ""); json.Unmarshal(answer.Body, &changes) != nil {
		s.t.Fatalf("the list of changes is %d %s", answer.Status, answer.Body)
	}
	return changes.Version
}
