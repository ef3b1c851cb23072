package cdn

import (
	"context"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"foretile/cache"
	"foretile/config"
	"foretile/internal/utm"
	"foretile/tile"
	"foretile/tile/area"
	"foretile/upstream"
)

var quiet = slog.New(slog.DiscardHandler)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func openCache(t *testing.T) *cache.Cache {
	tiles := must(cache.Open(must(config.Parse("test", []byte("origin: http://unused\nprefetch: {model: none}"), nil)), quiet))
	t.Cleanup(func() { tiles.Close(context.Background()) })
	return tiles
}

// pyramid returns a grid of 20 levels, each finer than the last by a factor.
func pyramid(name string, crs tile.CRS, extent tile.Box, factor, gutter float64) *tile.Grid {
	grid := &tile.Grid{Name: name, CRS: crs, TileSize: 256, Gutter: gutter}
	for z := range 20 {
		span := (extent.North - extent.South) / math.Pow(factor, float64(z))
		grid.Levels = append(grid.Levels, tile.Level{
			Left: extent.West, Top: extent.North, SpanX: span, SpanY: span,
			Cols: uint32(math.Ceil((extent.East - extent.West) / span)), Rows: uint32(math.Ceil((extent.North - extent.South) / span)),
		})
	}
	return grid
}

var (
	germany = pyramid("UTM 32", "EPSG:25832", tile.Box{West: -46133, South: 5048875, East: 1206211, North: 6301219}, 2, 0)
	grids   = []*tile.Grid{
		tile.WebMercator, tile.WebMercator.WithTileSize(512), tile.WebMercator.WithTileSize(64), tile.WorldCRS84Quad, germany,
		pyramid("gutter", tile.Mercator, tile.Box{West: -tile.HalfWorld, South: -tile.HalfWorld, East: tile.HalfWorld, North: tile.HalfWorld}, 2, 0.1),
		pyramid("Pacific", tile.Geographic, tile.Box{South: -90, East: 360, North: 90}, 1.7, 0),
		pyramid("UTM 60", "EPSG:32660", tile.Box{West: 0, South: 6e6, East: 1e6, North: 7e6}, 2, 0),
		pyramid("Swiss", "EPSG:2056", tile.Box{West: 2420000, South: 1030000, East: 2900000, North: 1350000}, 2, 0),
	}
)

// centre returns the middle of a tile in degrees, or Bern for one that has no known place.
func centre(grid *tile.Grid, at tile.Coord) (lon, lat float64) {
	extent := grid.Extent(at)
	x, y := (extent.West+extent.East)/2, (extent.South+extent.North)/2
	if zone, inZone := utm.ZoneOf(grid.CRS.EPSG()); inZone {
		degrees := zone.Degrees(utm.Box{West: x, South: y, East: x, North: y})
		return degrees.West, degrees.South
	}
	if !grid.CanProject() {
		return 7.4, 46.9
	}
	lon, lat = grid.Unproject(x, y)
	return math.Remainder(lon, 360), min(max(lat, -90), 90)
}

// around returns the tiles within so many of one, across the edges of its level too.
func around(grid *tile.Grid, at tile.Coord, reach int64) (tiles []tile.Coord) {
	cols, rows := int64(grid.Levels[at.Z].Cols), int64(grid.Levels[at.Z].Rows)
	for y := max(int64(at.Y)-reach, 0); y <= min(int64(at.Y)+reach, rows-1); y++ {
		for dx := range min(2*reach+1, cols) {
			tiles = append(tiles, tile.Coord{Z: at.Z, X: uint32(((int64(at.X)-reach+dx)%cols + cols) % cols), Y: uint32(y)})
		}
	}
	return tiles
}

// over returns the tile of a level that holds the middle of another.
func over(grid *tile.Grid, at tile.Coord, z uint8) tile.Coord {
	from, to := grid.Levels[at.Z], grid.Levels[z]
	scale := func(index uint32, count uint32) uint32 {
		return min(uint32((float64(index)+0.5)*from.SpanX/to.SpanX), count-1)
	}
	return tile.Coord{Z: z, X: scale(at.X, to.Cols), Y: scale(at.Y, to.Rows)}
}

func tagsOfChanges(tiles *cache.Cache, layer string, onlyMercator bool, limit int) tagSet {
	set := tagSet{}
	for _, change := range tiles.Internal().OwnChanges(layer, 0).Changes {
		set.addChange(&change, onlyMercator)
	}
	set.shrink(limit)
	return set
}

func isPurged(tiles *cache.Cache, layer string, grid *tile.Grid, at tile.Coord) bool {
	return tiles.Internal().IsPurged(&upstream.Source{Set: tile.Set{Layer: layer, Grid: grid}}, at, &tile.Tile{FetchStarted: 1})
}

func (s tagSet) catches(where place) bool { return slices.ContainsFunc(where.appendTags(nil), s.has) }

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

// purgeNear makes a purge of any kind at or round a tile.
func purgeNear(t *testing.T, random *rand.Rand, tiles *cache.Cache, layer string, grid *tile.Grid, at tile.Coord) {
	lon, lat := centre(grid, at)
	box := func() *tile.Box {
		size := pick(random, 0.0, 1, 1, 1) * math.Pow(10, 8.2*random.Float64()-6)
		west, south := lon-size*random.Float64(), max(lat-size*random.Float64(), -90)
		return &tile.Box{West: math.Remainder(west, 360), South: south, East: math.Remainder(west+size, 360), North: min(south+size*random.Float64(), 90)}
	}
	var zoom *area.Zoom
	if first := uint8(random.IntN(20)); random.IntN(3) == 0 {
		zoom = &area.Zoom{Min: first, Max: first + uint8(random.IntN(8))}
	}
	request := cache.PurgeRequest{Selector: area.Selector{Layer: layer, Zoom: zoom}, Soft: random.IntN(2) == 0}
	z := uint8(random.IntN(24))
	cover := tile.WebMercator.Cover(tile.Box{West: lon, South: lat, East: lon, North: lat}, z)
	listed := tile.Coord{Z: z, X: cover.MinX, Y: cover.MinY}
	switch random.IntN(12) {
	case 0:
	case 1, 2:
		request.BBox = (*area.BBox)(box())
	case 3, 4:
		request.Tiles = around(tile.WebMercator, listed, int64(random.IntN(3)))
	case 5: // a point on the corner of four tiles
		extent := tile.WebMercator.Extent(listed)
		lon, lat = tile.WebMercator.Unproject(extent.West, extent.North)
		request.BBox = &area.BBox{West: lon, South: lat, East: lon, North: lat}
	default:
		batch := cache.Edits{Layer: layer, Zoom: zoom, Padding: pick(random, 0, 1, 64, 64, 256, 257, cache.MaxPadding)}
		for range pick(random, 1, 1, 30) {
			batch.Edits = append(batch.Edits, cache.Edit{Box: box()})
		}
		tiles.PurgeEdits(t.Context(), batch, nil)
		return
	}
	if _, err := tiles.Purge(t.Context(), request, nil); err != nil {
		t.Fatal(err)
	}
}

func TestEveryPurgedTileHasAPurgedTag(t *testing.T) {
	random, tiles, purged := rand.New(rand.NewPCG(19, 1)), openCache(t), 0
	for n := range 630 {
		layer, grid := fmt.Sprint(n), grids[n%len(grids)]
		deepest := uint8(min(len(grid.Levels)-1, 24))
		index := func(count uint32) uint32 {
			return pick(random, 0, count-1, count/2, random.Uint32N(count), random.Uint32N(count))
		}
		at := tile.Coord{Z: deepest, X: index(grid.Levels[deepest].Cols), Y: index(grid.Levels[deepest].Rows)}
		purgeNear(t, random, tiles, layer, grid, at)
		limit := pick(random, maxLayerTags, maxLayerTags, 30, 12)
		set := tagsOfChanges(tiles, layer, random.IntN(2) == 0, limit)
		if len(set) > limit {
			t.Fatalf("case %d has %d tags, over %d", n, len(set), limit)
		}
		for z := range deepest + 1 {
			near := around(grid, over(grid, at, z), 5)
			near = slices.DeleteFunc(near, func(tile.Coord) bool { return grid != tile.WebMercator && random.IntN(3) > 0 })
			for _, c := range near {
				if !isPurged(tiles, layer, grid, c) {
					continue
				}
				purged++
				shown := placeOfTiles(grid, slices.Values([]tile.Coord{near[0], c}))
				if !set.catches(placeOfTile(grid, c)) || !set.catches(shown) || !set.has(tag{kind: unplaced}) && !set.has(tag{kind: wholeLayer}) {
					t.Fatalf("case %d: %s of %s, or a map of it, is purged by %+v but not by %v", n, c, grid.Name, tiles.Internal().OwnChanges(layer, 0), set)
				}
			}
		}
	}
	if purged < 50_000 {
		t.Errorf("only %d tiles were purged, so the test shows little", purged)
	}
}

// Near a pole, a few tiles in degrees reach much further than as many squares do.
func TestWidePaddingReachesTilesOfOtherGrids(t *testing.T) {
	tiles := openCache(t)
	for latitude := 60.0; latitude < 90; latitude++ {
		layer, point := fmt.Sprint(latitude), tile.Box{West: 10, South: latitude, East: 10, North: latitude}
		tiles.PurgeEdits(t.Context(), cache.Edits{Layer: layer, Edits: []cache.Edit{{Box: &point}}, Padding: cache.MaxPadding}, nil)
		set := tagsOfChanges(tiles, layer, false, maxLayerTags)
		for _, grid := range []*tile.Grid{tile.WorldCRS84Quad, tile.WorldCRS84Quad.WithTileSize(65)} {
			for z := uint8(4); z < 9; z++ {
				cover := grid.Cover(point, z)
				for _, at := range around(grid, tile.Coord{Z: z, X: cover.MinX, Y: cover.MinY}, 16) {
					if isPurged(tiles, layer, grid, at) && !set.catches(placeOfTile(grid, at)) {
						t.Fatalf("an edit at %g° north purges %s, of %d pixels, but none of its tags", latitude, at, grid.TileSize)
					}
				}
			}
		}
	}
}

// With -v this gives the figures of docs/evaluation/edits.md.
func TestASmallEditLeavesFarTilesAtEveryLevel(t *testing.T) {
	const edits = 100
	for _, c := range []struct {
		grid     *tile.Grid
		deepest  uint8
		furthest int64
	}{{tile.WebMercator, 19, 4}, {tile.WorldCRS84Quad, 17, 40}, {germany, 13, 40}} {
		random, tiles := rand.New(rand.NewPCG(19, 2)), openCache(t)
		var tags, mostTags, needed, dropped int
		for n := range edits {
			layer, last := fmt.Sprint(n), c.grid.Levels[c.deepest]
			at := tile.Coord{Z: c.deepest, X: random.Uint32N(last.Cols), Y: last.Rows/4 + random.Uint32N(last.Rows/2)}
			lon, lat := centre(c.grid, at)
			house := &tile.Box{West: lon, South: lat, East: lon + 0.0003, North: lat + 0.0002}
			tiles.PurgeEdits(t.Context(), cache.Edits{Layer: layer, Edits: []cache.Edit{{Box: house}}, Padding: 64}, nil)
			set := tagsOfChanges(tiles, layer, isRegular(c.grid), maxLayerTags)
			tags, mostTags = tags+len(set), max(mostTags, len(set))
			if n%20 != 0 && !isRegular(c.grid) { // which has many more tiles to look at
				continue
			}
			for z := range c.deepest + 1 {
				middle, cols := over(c.grid, at, z), int64(c.grid.Levels[z].Cols)
				for _, near := range around(c.grid, middle, c.furthest+2) {
					if isPurged(tiles, layer, c.grid, near) {
						needed++
					}
					if !set.catches(placeOfTile(c.grid, near)) {
						continue
					}
					dropped++
					dx, dy := int64(near.X)-int64(middle.X), int64(near.Y)-int64(middle.Y)
					_, lat := centre(c.grid, near)
					atEdge := !isRegular(c.grid) && (near.X <= 1 || int64(near.X) >= cols-2 || math.Abs(lat) > 60) // where squares suit it least
					if max(min((dx+cols)%cols, (cols-dx)%cols), dy, -dy) > c.furthest && !atEdge {
						t.Fatalf("in %s, an edit in %s drops %s", c.grid.Name, middle, near)
					}
				}
			}
		}
		t.Logf("%s: %.1f tags an edit, at most %d; the CDN drops %.1f times the tiles that the proxy does", c.grid.Name, float64(tags)/edits, mostTags, float64(dropped)/float64(needed))
		if mostTags > 100 {
			t.Errorf("an edit needs %d tags, which is more than one call takes", mostTags)
		}
	}
}

func TestManyEditsGiveWayToTreesBeforeTheLayer(t *testing.T) {
	random, set := rand.New(rand.NewPCG(19, 3)), tagSet{}
	for range 20_000 {
		lon, lat := 6+9*random.Float64(), 47+8*random.Float64()
		set.addChange(&cache.Change{BBox: area.BBox{West: lon, South: lat, East: lon, North: lat}, MaxZoom: tile.MaxZoom, Padding: 64}, true)
		if len(set) > maxPendingTags {
			t.Fatalf("%d tags are kept", len(set))
		}
	}
	set.shrink(maxLayerTags)
	berlin, madrid := tile.Coord{Z: 14, X: 8802, Y: 5373}, tile.Coord{Z: 14, X: 8023, Y: 6177}
	if len(set) > maxLayerTags || !set.catches(placeOfTile(tile.WebMercator, berlin)) || set.catches(placeOfTile(tile.WebMercator, madrid)) {
		t.Errorf("edits all over Germany give %v", set)
	}
}

func TestAPurgeOfSomeLevelsLeavesTheOthers(t *testing.T) {
	for _, box := range []tile.Box{tile.World, {West: 13.3, South: 52.4, East: 13.5, North: 52.6}} {
		set := tagSet{}
		set.addChange(&cache.Change{BBox: area.BBox(box), MinZoom: 8, MaxZoom: 11}, true)
		for z := range uint8(15) {
			at := ancestor(tile.Coord{Z: 14, X: 8802, Y: 5373}, z)
			if got := set.catches(placeOfTile(tile.WebMercator, at)); got != (8 <= z && z <= 11) {
				t.Errorf("levels 8 to 11 of %v: %s is purged: %t", box, at, got)
			}
		}
	}
}

func TestManyLayersShareOneLimit(t *testing.T) {
	for layers, want := range map[int]int{30: 2 * maxLayerTags, 1000: 1000} {
		all := batch{}
		for n := range layers {
			all.of(prefixOf(fmt.Sprint(n))).addChange(&cache.Change{BBox: area.BBox{West: 13, South: 52, East: 14, North: 53}, MaxZoom: tile.MaxZoom}, true)
		}
		if got := len(all.list(2 * maxLayerTags)); got > want || got < layers {
			t.Errorf("%d layers have %d tags", layers, got)
		}
	}
}

func TestAnyNameGivesSafeTagsOfItsOwn(t *testing.T) {
	safe, owners := regexp.MustCompile(`^[a-z0-9_.-]{1,36}$`), map[string]string{}
	hashed := prefixOf("Roads")
	for _, name := range []string{
		"roads", "Roads", "ROADS", "roads.z2", "roads.any", "a b", "a,b", "a", "b", "city/topp:roads", "Straßen 2", "x\r\nSet-Cookie: y", `"`,
		"fifteen-letters", "sixteen--letters", string(hashed[:]), strings.Repeat("long", 100), strings.Repeat("long", 100) + "er",
	} {
		where := placeOfTile(tile.WebMercator, tile.Coord{Z: 18, X: 1<<18 - 1, Y: 1<<18 - 1})
		for _, each := range append(where.appendTags(nil), tag{kind: unplaced}, tag{kind: irregular}, tag{wholeBand, tile.Coord{Z: 2}}) {
			text := layerTag{prefixOf(name), each}.String()
			if owner, taken := owners[text]; taken || !safe.MatchString(text) {
				t.Errorf("%q has the tag %q, which is unsafe or belongs to %q", name, text, owner)
			}
			owners[text] = name
		}
	}
}

// A CDN keeps tiles across an upgrade, so a later release must purge the tags that this one gave.
func TestTagsKeepTheirSpelling(t *testing.T) {
	tagger := NewTagger(config.CDN{TagHeader: "Cache-Tag"}, nil, nil)
	for want, source := range map[string]tile.Set{
		"streets,streets.z14,streets.t6.34.20,streets.t10.550.335,streets.t14.8802.5373,streets.b14.8802.5373": {Layer: "streets", Grid: tile.WebMercator},
		"a8e056d3bdbea88e,a8e056d3bdbea88e.z14,a8e056d3bdbea88e.any":                                           {Layer: "topp:roads", Grid: grids[len(grids)-1]},
		"dem,dem.z14,dem.other,dem.t6.17.26,dem.t10.275.419,dem.t14.4400.6708,dem.b14.4400.6708,dem.t14.4401.6708,dem.b14.4401.6708," +
			"dem.t14.4400.6709,dem.b14.4400.6709,dem.t14.4401.6709,dem.b14.4401.6709": {Layer: "dem", Grid: tile.WorldCRS84Quad},
	} {
		if got := string(tagger.AppendTileTags(nil, &upstream.Source{Set: source}, tile.Coord{Z: 15, X: 17604, Y: 10747})); got != "Cache-Tag: "+want+"\r\n" {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
