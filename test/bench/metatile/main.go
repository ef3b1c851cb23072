//go:build linux

// Metatile measures foretile beside MapCache and MapProxy, as each cuts tiles from the pictures
// of one MapServer. docs/evaluation/benchmarks.md describes the method.
package main

import (
	"flag"
	"log"
	"slices"
	"strings"
	"testing"

	"foretile/test/rig"
)

// These are foretile's defaults, which the others are given.
const (
	metatile, gutter = 4, 64
	jpegQuality      = 85
)

const (
	// concurrency is how many pictures MapServer draws at once, and how many each seeder asks for.
	concurrency = 4
	// connections is how many a browser opens to one host.
	connections = 6
)

// format is a kind of tile. Every cache asks MapServer for a PNG, whichever it is.
type format struct {
	title, extension, mediaType string
	transparent                 bool
}

var (
	pngTiles  = format{"Transparent PNG", "png", "image/png", true}
	jpegTiles = format{"JPEG", "jpg", "image/jpeg", false}
)

var tables = []struct {
	format format
	caches []cache
}{
	{pngTiles, []cache{foretile, mapCache("MapCache", "PNG"), mapProxy("MapProxy", false), mapCache("MapCache, smaller PNG", "smaller"), mapProxy("MapProxy, 256 colours", true)}},
	{jpegTiles, []cache{foretile, mapCache("MapCache", "jpg"), mapProxy("MapProxy", false)}},
}

func main() {
	only := flag.String("only", "png,jpg", "the formats of tile to measure")
	rounds := flag.Int("rounds", 3, "measurements of each cache, taken in turn; the median is reported")
	imagery := flag.String("imagery", "", "a picture of the whole world, in degrees, to draw in place of the map's land")
	flag.Parse()
	rig.Main(func(command testing.TB) {
		t = command
		if *rounds < 1 {
			t.Fatal("-rounds must be at least 1")
		}
		origin := startMapServer(*imagery)
		for _, table := range tables {
			if slices.Contains(strings.Split(*only, ","), table.format.extension) {
				report(table.format, measureInTurn(origin, table.format, table.caches, *rounds))
			}
		}
	})
}

func measureInTurn(origin *mapServer, f format, caches []cache, rounds int) []*result {
	results := make([]*result, len(caches))
	for i, c := range caches {
		results[i] = &result{name: c.name}
	}
	for round := range rounds {
		log.Printf("%s, round %d of %d", f.title, round+1, rounds)
		for turn := range caches {
			i := (turn + round) % len(caches) // so that none always goes first
			results[i].measure(origin, caches[i], f)
		}
	}
	return results
}

// t is the run, as rig.Main gives it. Its Fatal stops the servers and exits.
var t testing.TB

func check(err error) {
	if err != nil {
		t.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}
