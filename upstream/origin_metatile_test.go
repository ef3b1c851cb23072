package upstream

import (
	"image"
	"math"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"foretile/test/rig"
	"foretile/tile"
)

const getMapTemplate = "http://wms/?request=GetMap&width=256&height=256&format=image/png&bbox={bbox}"

func TestEveryTileLiesOnWholePixelsOfItsBlock(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		grid := rapid.SampledFrom([]*tile.Grid{tile.WebMercator, tile.WorldCRS84Quad}).Draw(t, "grid")
		size, gutter := rapid.IntRange(1, 16).Draw(t, "size"), rapid.IntRange(1, 512).Draw(t, "gutter")
		m := newMetatiles(func(tile.Coord, *tile.Box) string { return getMapTemplate }, grid, tile.PNG, size, gutter, 0)
		z := uint8(rapid.IntRange(0, 24).Draw(t, "z"))
		level := grid.Levels[z]
		at := tile.Coord{Z: z, X: rapid.Uint32Range(0, level.Cols-1).Draw(t, "x"), Y: rapid.Uint32Range(0, level.Rows-1).Draw(t, "y")}
		source := &Source{Set: tile.Set{Limits: grid.Limits(tile.World, 0, tile.MaxZoom)}, blockSize: uint8(m.size)}
		c := m.canvasFor(source.Block(at))
		if max(c.width, c.height) > maxMetatilePixels {
			t.Fatalf("the picture has %d by %d pixels", c.width, c.height)
		}
		pixel := level.SpanX / 256
		if c.box.West < level.Left || c.box.North > level.Top || c.box.East > -level.Left || c.box.South < -level.Top {
			t.Fatalf("%v passes the edge of the grid", c.box)
		}
		for _, sibling := range source.Block(at) {
			part, extent := m.place(c, sibling), grid.Extent(sibling)
			off := max(math.Abs(c.box.West+float64(part.Min.X)*pixel-extent.West), math.Abs(c.box.North-float64(part.Max.Y)*pixel-extent.South),
				math.Abs(c.box.East-c.box.West-float64(c.width)*pixel), math.Abs(c.box.North-c.box.South-float64(c.height)*pixel))
			if !part.In(image.Rect(0, 0, c.width, c.height)) || off > pixel/1000 {
				t.Fatalf("%v is at %v of %+v, %g pixels off", sibling, part, c, off/pixel)
			}
		}
	})
}

func TestABlockShrinksToTheOriginsLimit(t *testing.T) {
	for _, c := range []struct{ limit, size, gutter int }{{0, 4, 64}, {1152, 4, 64}, {1151, 2, 64}, {512, 1, 64}, {300, 1, 22}, {256, 0, 0}, {100, 0, 0}} {
		var size, gutter int
		if m := newMetatiles(func(tile.Coord, *tile.Box) string { return getMapTemplate }, tile.WebMercator, tile.PNG, 4, 64, c.limit); m != nil {
			size, gutter = m.size, m.gutter
		}
		if size != c.size || gutter != c.gutter {
			t.Errorf("within %d pixels: got %d tiles and a gutter of %d, want %d and %d", c.limit, size, gutter, c.size, c.gutter)
		}
	}
}

// Stored tiles are found by these IDs, so a change to one empties users' caches.
func TestMetatileIDs(t *testing.T) {
	sourceWith := func(settings string) *Source {
		return open(t, "defaults: {"+settings+"}\nlayers: {a: '"+getMapTemplate+"'}", Options{}).Default().Default
	}
	single := sourceWith("")
	if _, hasFormer := single.FormerKey(tile.Coord{}); hasFormer || sourceWith("metatile: 1").ID != single.ID {
		t.Error("tiles that are fetched one by one have moved")
	}
	for settings, want := range map[string]string{"metatile: 4": "2ffd9ea0cef74e74ee7c8bfff9959848", "gutter: 64": "2ffd9ea0cef74e74ee7c8bfff9959848", "metatile: 4, gutter: 0": "d03759013f4492fe5734cb7f10e7d5b9"} {
		source := sourceWith(settings)
		if former, _ := source.FormerKey(tile.Coord{}); source.ID.String() != want || former.Set != single.ID {
			t.Errorf("%s: got the ID %s and the former ID %s, want %s and %s", settings, source.ID, former.Set, want, single.ID)
		}
	}
}

func TestMetatileInDefaultsLeavesOtherTemplatesAlone(t *testing.T) {
	layers := open(t, `
defaults: {metatile: 4}
layers:
  xyz: http://tiles/{z}/{x}/{y}.png
  both: http://tiles/{z}/{x}/{y}.png?width=256&height=256&bbox={bbox}
  vector: `+strings.Replace(getMapTemplate, "image/png", "pbf", 1), Options{})
	for _, layer := range layers.Layers() {
		if layer.Default.BlockSize() != 1 || layer.Default.BlockBytes() != 0 {
			t.Errorf("%s has metatiles", layer.Name)
		}
	}
}

func TestALayerWithATileServiceUsesTheWMSOnlyForWhatThatCannotDo(t *testing.T) {
	server := rig.StartGeoServer(t)
	for settings, want := range map[string]string{
		"{metatile: 4}":             "REQUEST=GetTile&VERSION=1.0.0&LAYER=topp:roads&STYLE=plain&FORMAT=image%2Fpng",
		"{format: jpg}":             "REQUEST=GetTile&VERSION=1.0.0&LAYER=topp:roads&STYLE=plain&FORMAT=image%2Fjpeg",
		"{transparent: false}":      "TRANSPARENT=FALSE&WIDTH=1152&HEIGHT=1152",
		"{getmap: {styles: night}}": "REQUEST=GetMap&VERSION=1.3.0&LAYERS=topp:roads&STYLES=night",
		"{format: png8}":            "FORMAT=image%2Fpng%3B%20mode%3D8bit",
	} {
		source := discoveredLayer(t, server, settings).Default
		if _, err := source.Fetch(t.Context(), Request{Tiles: source.Block(tile.Coord{Z: 5, X: 16, Y: 11})}, nil); err != nil {
			t.Fatalf("%s: %v", settings, err)
		}
		requests := server.Requests()
		if got := requests[len(requests)-1].URL; !strings.Contains(got, want) {
			t.Errorf("%s: the origin was asked for %s, want %s", settings, got, want)
		}
		// The origin's own GetMap URLs go on storing single tiles there.
		if _, hasFormer := source.FormerKey(tile.Coord{}); hasFormer {
			t.Errorf("%s: the source has a former key", settings)
		}
	}
}

// discoveredLayer returns GeoServer's topp:roads with some settings.
func discoveredLayer(t *testing.T, server *rig.GeoServer, settings string) *Layer {
	t.Helper()
	catalog := open(t, "origin: "+server.Base+"\nlayers: {'topp:roads': "+settings+"}", Options{})
	if _, err := catalog.Site().Discover(t.Context()); err != nil {
		t.Fatal(err)
	}
	return catalog.Layer("topp:roads")
}

func TestADiscoveredLayerWithAGridOfItsOwnStillHasStyles(t *testing.T) {
	server := rig.StartGeoServer(t)
	for _, settings := range []string{"{}", "{tile_size: 512}", "{grid: WorldCRS84Quad}"} {
		if got := discoveredLayer(t, server, settings).StyleParam(); got != "style" {
			t.Errorf("%s: the style is chosen by %q", settings, got)
		}
	}
}

// An operator sets VERSION after seeing tiles with their axes swapped, which must not stay hits.
func TestAnotherVersionHasTilesOfItsOwnWhereItChangesTheAxes(t *testing.T) {
	server := rig.StartGeoServer(t)
	for grid, differ := range map[string]bool{
		"WebMercatorQuad": false, "WorldCRS84Quad": true,
		"{crs: 'EPSG:3035', bbox: [2000000, 1000000, 6500000, 5500000], levels: 4}": true,
	} {
		idWith := func(getMap string) tile.SetID {
			return discoveredLayer(t, server, "{grid: "+grid+", getmap: {"+getMap+"}}").Default.ID
		}
		if usual := idWith(""); idWith("VERSION: 1.3.0") != usual || (idWith("VERSION: 1.1.1") != usual) != differ {
			t.Errorf("%s: only 1.1.1 may have other keys, and whether it does should be %t", grid, differ)
		}
	}
}

func TestAClientsHugeTileIsNotCutFromABlock(t *testing.T) {
	layer := open(t, "layers: {a: {url: '"+getMapTemplate+"', metatile: 4, params: [width]}}", Options{}).Default()
	for _, width := range []string{"4609", "4611686018427387904", "99999999999999999999"} {
		if source, _ := layer.Source(Variant{Query: "width=" + width}); source.BlockSize() != 1 || source.BlockBytes() != 0 {
			t.Errorf("a width of %s gives blocks of %d tiles and %d bytes", width, source.BlockSize(), source.BlockBytes())
		}
	}
}
