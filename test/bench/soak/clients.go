package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"foretile/test/rig"
	"foretile/tile"
)

const (
	tileSize = 16 << 10
	// The world is purged in cells, which are the tiles of this level. No client asks for a lower one.
	cellZoom = 4
	side     = 1 << cellZoom
)

// layer is an origin whose tiles carry a version, which rises before each purge.
type layer struct {
	name   string
	origin *rig.Origin
	// oldest is the lowest version that each proxy may still serve in each cell.
	oldest [2][side][side]atomic.Int64
}

func newLayer(t testing.TB, name string) *layer {
	l := &layer{name: name, origin: rig.StartOrigin(t)}
	l.origin.SetSize(tileSize)
	return l
}

func (l *layer) oldestAt(p *proxy, at tile.Coord) int64 {
	return l.oldest[p.index][at.X>>(at.Z-cellZoom)][at.Y>>(at.Z-cellZoom)].Load()
}

// randomTile favours some cells, and one time in ten is a tile that nobody has seen.
func randomTile() tile.Coord {
	if rand.N(10) == 0 {
		return tile.Coord{Z: 16, X: rand.N[uint32](1 << 16), Y: rand.N[uint32](1 << 16)}
	}
	return tile.Coord{Z: cellZoom, X: rand.N(1 + rand.N[uint32](side)), Y: rand.N(1 + rand.N[uint32](side))}
}

// spell returns one of a tile's addresses.
func (l *layer) spell(at tile.Coord) string {
	switch rand.N(8) {
	case 0:
		return fmt.Sprintf("/tile?layer=%s&L=%d&X=%d&Y=%d", l.name, at.Z, at.X, at.Y)
	case 1:
		return fmt.Sprintf("/%s/%s", l.name, at)
	}
	return fmt.Sprintf("/%s/%s.png", l.name, at)
}

// browse pans across a few tiles, which gives the prefetcher something to predict.
func (s *soak) browse(c *client, l *layer) {
	at := randomTile()
	for range 1 + rand.N(4) {
		s.get(c, l, at)
		at.X = (at.X + 1) % (1 << at.Z)
	}
}

// panFast asks for a whole view at once, and cancels about half of it, each tile at a moment of its own.
func (s *soak) panFast(c *client, l *layer) {
	const columns, rows = 6, 4
	corner := randomTile()
	var view sync.WaitGroup
	for i := range uint32(columns * rows) {
		at := tile.Coord{Z: corner.Z, X: (corner.X + i%columns) % (1 << corner.Z), Y: (corner.Y + i/columns) % (1 << corner.Z)}
		view.Go(func() {
			if rand.N(2) == 0 {
				s.get(c, l, at)
				return
			}
			ctx, cancel := context.WithTimeout(context.Background(), rand.N(20*time.Millisecond))
			defer cancel()
			request := l.request(c.proxy, at)
			answer, err := c.send(ctx, http.MethodGet, request.path, "")
			switch {
			case err == nil:
				s.check(request, answer)
			case errors.Is(err, context.DeadlineExceeded):
				s.count("cancelled in a pan")
			default:
				s.t.Fatalf("proxy %d, %s %s: %v", c.proxy.index, request.path, c.protocol(), err)
			}
		})
	}
	view.Wait()
}

// askForOther makes one of the requests that the fast path leaves to the rest of the proxy.
func (s *soak) askForOther(c *client) {
	others := []struct {
		method, path, body string
		status             int
		holds              string
	}{
		{http.MethodGet, "/steady.json", "", http.StatusOK, `"tilejson"`},
		{http.MethodGet, "/WMTSCapabilities.xml", "", http.StatusOK, "</Capabilities>"},
		{http.MethodGet, "/missing/4/0/0.png", "", http.StatusNotFound, ""},
		{http.MethodHead, "/steady/4/0/0.png", "", http.StatusOK, ""},
		{http.MethodPost, "/steady/4/0/0.png", "a body that nobody reads", http.StatusMethodNotAllowed, ""},
	}
	other := others[rand.N(len(others))]
	if answer := s.ask(c, other.method, other.path, other.body); answer.Status != other.status || !bytes.Contains(answer.Body, []byte(other.holds)) {
		s.t.Fatalf("proxy %d, %s %s %s: %d %.200q", c.proxy.index, other.method, other.path, c.protocol(), answer.Status, answer.Body)
	}
	s.count("other requests")
}

// A tileRequest knows what its answer may be.
type tileRequest struct {
	proxy  *proxy
	layer  *layer
	at     tile.Coord
	path   string
	oldest int64
}

// request has to be called before the request is sent: a later purge need not apply.
func (l *layer) request(p *proxy, at tile.Coord) tileRequest {
	return tileRequest{p, l, at, l.spell(at), l.oldestAt(p, at)}
}

// get checks one answer, and reports whether it was a tile.
func (s *soak) get(c *client, l *layer, at tile.Coord) bool {
	request := l.request(c.proxy, at)
	var headers []string
	if !c.http2 && rand.N(50) == 0 {
		headers = []string{"Connection", "close"}
	}
	answer := s.ask(c, http.MethodGet, request.path, "", headers...)
	version, isTile := s.check(request, answer)
	s.count(c.protocol())
	if isTile && rand.N(10) == 0 {
		oldest := l.oldestAt(c.proxy, at)
		if s.ask(c, http.MethodGet, request.path, "", "If-None-Match", answer.Header.Get("ETag")).Status == http.StatusNotModified {
			if int64(version) < oldest {
				s.t.Fatalf("proxy %d, %s: a purged tile was confirmed", c.proxy.index, request.path)
			}
			s.count("not modified")
		}
	}
	return isTile
}

// check ends the run unless the answer is the right tile, or a failure that the origin caused.
func (s *soak) check(r tileRequest, answer rig.Answer) (version int, isTile bool) {
	fail := func(why string) {
		s.t.Fatalf("proxy %d, %s: %s: %d %v %.100q", r.proxy.index, r.path, why, answer.Status, answer.Header, answer.Body)
	}
	if answer.Status != http.StatusOK {
		if r.layer == s.steady || answer.Status < 502 || answer.Status > 504 || answer.Header.Get("Cache-Control") != "no-store" {
			fail("not a tile")
		}
		s.count("origin failures passed on")
		return 0, false
	}
	_, label, _ := strings.Cut(rig.PNGLabel(answer.Body), " ")
	version, _ = strconv.Atoi(label)
	if !bytes.Equal(answer.Body, r.layer.origin.BodyAt("/"+r.at.String()+".png", version)) {
		fail("wrong bytes")
	}
	if int64(version) < r.oldest {
		fail(fmt.Sprintf("version %d was served after the purge for version %d", version, r.oldest))
	}
	s.count(source(answer))
	return version, true
}

func source(answer rig.Answer) string {
	status := answer.Header.Get("Cache-Status")
	switch {
	case answer.Cache() == "STALE":
		return "stale"
	case answer.Cache() != "HIT":
		return "from the origin"
	case strings.Contains(status, "disk"):
		return "from disk"
	case strings.Contains(status, "redis"):
		return "from redis"
	}
	return "from memory"
}

// hangUp asks for tiles and leaves without them.
func (s *soak) hangUp(p *proxy, l *layer) {
	if rand.N(2) == 0 {
		conn := rig.Dial(s.t, p.Address(), p.certificateInUse())
		fmt.Fprintf(conn, "GET %s HTTP/1.1\r\nHost: soak\r\n\r\n", l.spell(randomTile()))
		_ = conn.Close()
		return
	}
	conn := rig.DialHTTP2(s.t, p.Address(), p.certificateInUse(), http2.Setting{ID: http2.SettingInitialWindowSize, Val: smallWindow})
	for range 4 {
		conn.Ask(l.spell(randomTile()))
	}
	conn.Ping() // or the proxy might never read the requests
	_ = conn.Socket.Close()
}

// checkEveryTile waits for the origins to be well, and for the proxies to notice that they are.
func (s *soak) checkEveryTile(proxies ...*proxy) {
	for _, l := range s.layers() {
		for cell := range uint32(side * side) {
			for _, p := range proxies {
				rig.Eventually(s.t, "the origin to be used again", func() bool {
					return s.get(p.clients[int(cell)%len(p.clients)], l, tile.Coord{Z: cellZoom, X: cell / side, Y: cell % side})
				})
			}
		}
	}
}
