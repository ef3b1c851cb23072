package main

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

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
func (s *soak) browse(p *proxy, l *layer) {
	at := randomTile()
	for range 1 + rand.N(4) {
		s.get(p, l, at)
		at.X = (at.X + 1) % (1 << at.Z)
	}
}

// get checks one answer, and reports whether it was a tile.
func (s *soak) get(p *proxy, l *layer, at tile.Coord) bool {
	path, oldest := l.spell(at), l.oldestAt(p, at) // read first: a later purge need not apply
	var headers []string
	if rand.N(50) == 0 {
		headers = []string{"Connection", "close"}
	}
	answer := p.Get(path, headers...)
	fail := func(why string) {
		s.t.Fatalf("proxy %d, %s: %s: %d %v %.100q", p.index, path, why, answer.Status, answer.Header, answer.Body)
	}
	if answer.Status != http.StatusOK {
		if l == s.steady || answer.Status < 502 || answer.Status > 504 || answer.Header.Get("Cache-Control") != "no-store" {
			fail("not a tile")
		}
		s.count("origin failures passed on")
		return false
	}
	_, label, _ := strings.Cut(rig.PNGLabel(answer.Body), " ")
	version, _ := strconv.Atoi(label)
	if !bytes.Equal(answer.Body, l.origin.BodyAt("/"+at.String()+".png", version)) {
		fail("wrong bytes")
	}
	if int64(version) < oldest {
		fail(fmt.Sprintf("version %d was served after the purge for version %d", version, oldest))
	}
	s.count(source(answer))

	if rand.N(10) == 0 {
		oldest = l.oldestAt(p, at)
		if answer = p.Get(path, "If-None-Match", answer.Header.Get("ETag")); answer.Status == http.StatusNotModified {
			if int64(version) < oldest {
				fail("a purged tile was confirmed")
			}
			s.count("not modified")
		}
	}
	return true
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

// hangUp asks for a tile and leaves without it.
func (s *soak) hangUp(p *proxy, l *layer) {
	conn, err := net.Dial("tcp", p.Address())
	if err != nil {
		s.t.Fatal(err)
	}
	fmt.Fprintf(conn, "GET %s HTTP/1.1\r\nHost: soak\r\n\r\n", l.spell(randomTile()))
	_ = conn.Close()
}

// checkEveryTile waits for the origins to be well, and for the proxies to notice that they are.
func (s *soak) checkEveryTile(proxies ...*proxy) {
	for _, l := range s.layers() {
		for cell := range uint32(side * side) {
			for _, p := range proxies {
				rig.Eventually(s.t, "the origin to be used again", func() bool {
					return s.get(p, l, tile.Coord{Z: cellZoom, X: cell / side, Y: cell % side})
				})
			}
		}
	}
}
