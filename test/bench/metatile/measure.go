//go:build linux

package main

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"time"

	"golang.org/x/sync/errgroup"

	"foretile/tile"
)

const tileSize = 256

// area is a rectangle of tiles in web mercator.
type area struct {
	zoom                uint8
	x, y, columns, rows uint32
}

// No block of these touches the world's edge, where each cache treats the gutter in its own way.
var (
	// warmUp has a block for each connection, twice, so that every worker has loaded its libraries.
	warmUp = area{zoom: 7, x: 60, y: 40, columns: 12 * metatile, rows: 1}
	// seeded is 36 blocks from the Arctic to the Cape, and from Brazil to India: about half of it is sea.
	seeded = area{zoom: 6, x: 24, y: 16, columns: 24, rows: 24}
)

// viewports are 1536×1024 pixels. Each straddles four blocks of its own, and together they cover most of the world.
func viewports() (all []area) {
	for i := range uint32(9) {
		all = append(all, area{zoom: 5, x: 5 + i%3*2*metatile, y: 6 + i/3*2*metatile, columns: 6, rows: 4})
	}
	return all
}

// tiles go row by row.
func (a area) tiles() (all []tile.Coord) {
	for i := range a.columns * a.rows {
		all = append(all, tile.Coord{Z: a.zoom, X: a.x + i%a.columns, Y: a.y + i/a.columns})
	}
	return all
}

func (a area) blocks() float64 {
	across := func(first, count uint32) uint32 { return (first+count-1)/metatile - first/metatile + 1 }
	return float64(across(a.x, a.columns) * across(a.y, a.rows))
}

// box is west, south, east and north. It ends in the middle of the outer tiles, so that no seeder takes their neighbours.
func (a area) box(fromMetres func(x, y float64) (float64, float64)) string {
	span := 2 * tile.HalfWorld / float64(uint32(1)<<a.zoom)
	middle := func(x, y uint32) (float64, float64) {
		return fromMetres((float64(x)+0.5)*span-tile.HalfWorld, tile.HalfWorld-(float64(y)+0.5)*span)
	}
	west, south := middle(a.x, a.y+a.rows-1)
	east, north := middle(a.x+a.columns-1, a.y)
	return fmt.Sprintf("%f,%f,%f,%f", west, south, east, north)
}

// result has a figure for each round. Times are in milliseconds, and CPU is for one block.
type result struct {
	name                                   string
	viewportTime, viewportCPU, viewRenders []float64
	seedRate, seedCPU, seedRenders         []float64
	// tiles are those that were seeded in the last round.
	tiles [][]byte
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }

// measure starts a cache afresh, for one round.
func (r *result) measure(origin *mapServer, c cache, f format) {
	s := settings{
		"Dir": t.TempDir(), "Origin": origin.url, "Transparent": f.transparent,
		"Metatile": metatile, "Gutter": gutter, "Quality": jpegQuality, "Concurrency": concurrency,
	}
	origin.expected.Store(nil)
	server := c.start(s, f)
	defer os.RemoveAll(s.dir())
	defer server.stop()
	origin.expected.Store(&f)
	b := browser{&http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: connections}, Timeout: time.Minute}, server, f}
	defer b.client.CloseIdleConnections()
	var corners []tile.Coord
	for i, at := range warmUp.tiles() {
		if i%metatile == 0 {
			corners = append(corners, at)
		}
	}
	b.load(corners)

	// cost waits for the work that goes on after the answers, such as storing a block's other tiles.
	cost := func(work func()) (cpu time.Duration, renders float64) {
		cpuBefore, rendersBefore := server.settledCPU(), origin.renders.Load()
		work()
		return server.settledCPU() - cpuBefore, float64(origin.renders.Load() - rendersBefore)
	}

	var waited time.Duration
	var blocks float64
	cpu, renders := cost(func() {
		for _, viewport := range viewports() {
			began := time.Now()
			b.load(viewport.tiles())
			waited, blocks = waited+time.Since(began), blocks+viewport.blocks()
			server.settledCPU()
		}
	})
	r.viewportTime = append(r.viewportTime, milliseconds(waited)/float64(len(viewports())))
	r.viewportCPU, r.viewRenders = append(r.viewportCPU, milliseconds(cpu)/blocks), append(r.viewRenders, renders)

	// A real job lasts for hours, so the time that the seeder takes to start is taken off.
	command := server.seeder(seeded)
	run(s.dir(), command[0], "--help") // brings it into the page cache
	startTime, startCPU := run(s.dir(), command[0], "--help")
	var seederTime, seederCPU time.Duration
	cpu, renders = cost(func() { seederTime, seederCPU = run(s.dir(), command...) })
	r.seedRate = append(r.seedRate, float64(len(seeded.tiles()))/(seederTime-startTime).Seconds())
	r.seedCPU, r.seedRenders = append(r.seedCPU, milliseconds(cpu+seederCPU-startCPU)/seeded.blocks()), append(r.seedRenders, renders)

	if _, renders = cost(func() { r.tiles = b.load(seeded.tiles()) }); renders > 0 {
		t.Fatalf("%s had %v blocks drawn that it should have seeded", c.name, renders)
	}
}

// settledCPU waits until the server is all but idle.
func (d daemon) settledCPU() time.Duration {
	const interval = 40 * time.Millisecond
	for before := d.cpu(); ; {
		time.Sleep(interval)
		now := d.cpu()
		if now-before < interval/40 {
			return now
		}
		before = now
	}
}

type browser struct {
	client *http.Client
	server running
	format format
}

// load asks for tiles in their order, over all the connections.
func (b browser) load(tiles []tile.Coord) [][]byte {
	bodies := make([][]byte, len(tiles))
	var group errgroup.Group
	group.SetLimit(connections)
	for i, at := range tiles {
		group.Go(func() error {
			response := must(b.client.Get(b.server.tileURL(at)))
			defer response.Body.Close()
			bodies[i] = must(io.ReadAll(response.Body))
			if response.StatusCode != http.StatusOK || http.DetectContentType(bodies[i]) != b.format.mediaType {
				return fmt.Errorf("%s answered %s: %.300q", response.Request.URL, response.Status, bodies[i])
			}
			return nil
		})
	}
	check(group.Wait())
	return bodies
}
