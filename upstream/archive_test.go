package upstream

import (
	"bytes"
	"fmt"
	"image"
	"image/jpeg"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"foretile/internal/budget"
	"foretile/internal/pmtiles"
	"foretile/test/rig"
	"foretile/test/rig/archives"
	"foretile/tile"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// archiveLayerOf serves the file at a path, with more settings that start with a comma.
func archiveLayerOf(t *testing.T, path, settings string) *Layer {
	t.Helper()
	return started(t, fmt.Sprintf("layers: {a: {url: %q%s}}", path, settings), Options{}).Default()
}

func pmtilesFile(t testing.TB, archive archives.PMTiles) string {
	return rig.TempFile(t, "a.pmtiles", string(archive.Bytes()))
}

func mbtilesFile(t testing.TB, tiles archives.Tiles, sql string) string {
	path := filepath.Join(t.TempDir(), "a b?#%41é.mbtiles")
	archives.WriteMBTiles(t, path, tiles, sql)
	return path
}

func fetchOne(t testing.TB, source *Source, at tile.Coord) (*tile.Tile, error) {
	block, err := source.Fetch(t.Context(), Request{Tiles: []tile.Coord{at}}, nil)
	return block.Tiles[at], err
}

func summaryOf(l *Layer) string {
	first, last := l.Zooms()
	return fmt.Sprintf("%s %dpx %d-%d %.0f %q %q", l.Extension, l.Default.Grid.TileSize, first, last, l.Bounds, l.Title, l.Attribution)
}

func TestALayerTakesItsDescriptionFromItsArchive(t *testing.T) {
	var large bytes.Buffer
	must(t, jpeg.Encode(&large, image.NewGray(image.Rect(0, 0, 512, 512)), nil))
	_, gzipped := rig.VectorTile("roads", 10)
	vectors := archives.Tiles{{Z: 2, X: 2, Y: 1}: gzipped, {Z: 3, X: 4, Y: 2}: gzipped}
	europe := pmtiles.Header{TileType: pmtiles.MVT, SouthWest: pmtiles.PositionOf(5, 45), NorthEast: pmtiles.PositionOf(15, 55)}
	stated := pmtilesFile(t, archives.PMTiles{Header: europe, Tiles: vectors, Metadata: `{"name": "Europe", "attribution": "© Us", "vector_layers": [{"id": "roads"}]}`})
	asText := mbtilesFile(t, vectors, `INSERT INTO metadata VALUES ('format', 'png'), ('minzoom', '1'), ('maxzoom', '2'), ('bounds', '5, 45, 15, 55'),
		('json', '{"vector_layers": [{"id": "roads"}]}')`)
	for _, c := range []struct{ path, settings, want string }{
		{stated, "", `pbf 256px 2-3 {5 45 15 55} "Europe" "© Us"`},
		{stated, ", zoom: 3-9, bounds: [10, 0, 90, 50], attribution: Mine", `pbf 256px 3-3 {10 45 15 50} "Europe" "Mine"`},
		{asText, "", `pbf 256px 1-3 {5 45 15 55} "a" ""`},
		{mbtilesFile(t, vectors, "DROP TABLE metadata"), "", `pbf 256px 2-3 {0 41 45 67} "a" ""`},
		{mbtilesFile(t, archives.Tiles{{}: large.Bytes()}, "INSERT INTO metadata VALUES ('bounds', 'NaN,,'), ('json', '{'), ('maxzoom', '99')"), "", `jpg 512px 0-0 {-180 -85 180 85} "a" ""`},
		{pmtilesFile(t, archives.PMTiles{Tiles: archives.Pyramid("v", 1, 0)}), ", tile_size: 512", `png 512px 0-1 {-180 -90 180 90} "a" ""`},
	} {
		layer := archiveLayerOf(t, c.path, c.settings)
		if got := summaryOf(layer); got != c.want {
			t.Errorf("got %s, want %s", got, c.want)
		}
		if listed := layer.TileJSON["vector_layers"]; (c.path == stated || c.path == asText) && !reflect.DeepEqual(listed, []any{map[string]any{"id": "roads"}}) {
			t.Errorf("%s has the vector layers %v", c.want, listed)
		}
	}
}

func TestTheStatusOfATileThatAnArchiveLacks(t *testing.T) {
	_, gzipped := rig.VectorTile("roads", 10)
	header := pmtiles.Header{TileType: pmtiles.MVT, SouthWest: pmtiles.PositionOf(1, 1), NorthEast: pmtiles.PositionOf(170, 60)}
	vectors := archiveLayerOf(t, pmtilesFile(t, archives.PMTiles{Header: header, Tiles: archives.Tiles{{Z: 2, X: 2, Y: 1}: gzipped, {Z: 2, X: 1, Y: 1}: gzipped}}), "").Default
	pictures := archiveLayerOf(t, pmtilesFile(t, archives.PMTiles{Tiles: archives.Tiles{{Z: 2}: rig.PNG("", 0)}}), "").Default
	for _, c := range []struct {
		what   string
		source *Source
		x      uint32
		want   uint16
	}{{"a gap among features", vectors, 3, 204}, {"a gap among pictures", pictures, 3, 404}, {"a tile beyond the bounds", vectors, 1, 200}, {"a gap there", vectors, 0, 404}} {
		at := tile.Coord{Z: 2, X: c.x, Y: 1}
		if got, err := fetchOne(t, c.source, at); err != nil || got.Status != c.want || !c.source.Serves(at) {
			t.Errorf("%s gave %+v, %v; want %d", c.what, got, err, c.want)
		}
	}
	if vectors.Serves(tile.Coord{Z: 3, X: 4, Y: 3}) {
		t.Error("a level that the archive lacks is looked for")
	}
}

func TestEveryTileCompressionReachesClientsAsGzipOrPlain(t *testing.T) {
	plain, _ := rig.VectorTile("roads", 1000)
	for _, c := range []pmtiles.Compression{pmtiles.UnknownCompression, pmtiles.NoCompression, pmtiles.Gzip, pmtiles.Brotli, pmtiles.Zstd} {
		stored := archives.Compress(c, plain)
		archive := archives.PMTiles{Header: pmtiles.Header{TileType: pmtiles.MVT, TileCompression: c, InternalCompression: c}, Tiles: archives.Tiles{{}: stored}}
		got, err := fetchOne(t, archiveLayerOf(t, pmtilesFile(t, archive), "").Default, tile.Coord{})
		must(t, err)
		content := got.Body
		if got.Gzipped {
			content, _ = budget.Gunzip(t.Context(), got.Body, 1<<20)
		}
		if !bytes.Equal(content, plain) || got.Gzipped != (c >= pmtiles.Gzip) || c <= pmtiles.Gzip && !bytes.Equal(got.Body, stored) || got.ContentType != string(tile.Vector) {
			t.Errorf("%s gave %d bytes of %s, gzipped: %t", c, len(got.Body), got.ContentType, got.Gzipped)
		}
	}
}

func TestADamagedTileFailsAlone(t *testing.T) {
	picture := rig.PNG("good", 0)
	plain, gzipped := rig.VectorTile("roads", 1000)
	flip := func(body []byte, at int) []byte {
		body = bytes.Clone(body)
		body[at] ^= 0x10
		return body
	}
	vector := func(c pmtiles.Compression) pmtiles.Header {
		return pmtiles.Header{TileType: pmtiles.MVT, TileCompression: c}
	}
	for name, c := range map[string]struct {
		header    pmtiles.Header
		good, bad []byte
		want      string
	}{
		"a cut PNG":        {good: picture, bad: picture[:60], want: "damaged"},
		"changed pixels":   {good: picture, bad: flip(picture, bytes.Index(picture, []byte("IDAT"))+9), want: "checksum"},
		"zeros for a PNG":  {good: picture, bad: make([]byte, 99), want: "not of the archive's format"},
		"changed gzip":     {vector(pmtiles.Gzip), gzipped, flip(gzipped, len(gzipped)-6), "checksum"},
		"zeros for gzip":   {vector(pmtiles.Gzip), gzipped, make([]byte, 99), "damaged"},
		"gzip's magic":     {vector(pmtiles.Gzip), gzipped, flip(gzipped, 1), "damaged"},
		"cut features":     {vector(pmtiles.NoCompression), plain, plain[:99], "cut short"},
		"bad zstd":         {vector(pmtiles.Zstd), archives.Compress(pmtiles.Zstd, plain), plain, "not sound zstd"},
		"a bomb in brotli": {vector(pmtiles.Brotli), archives.Compress(pmtiles.Brotli, plain), archives.Compress(pmtiles.Brotli, make([]byte, 17<<20)), "max_tile_size"},
	} {
		source := archiveLayerOf(t, pmtilesFile(t, archives.PMTiles{Header: c.header, Tiles: archives.Tiles{{}: c.bad, {Z: 1}: c.good}}), "").Default
		if _, err := fetchOne(t, source, tile.Coord{}); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s gave %v, want %q", name, err, c.want)
		}
		if _, err := fetchOne(t, source, tile.Coord{Z: 1}); err != nil {
			t.Errorf("the tile after %s gave %v", name, err)
		}
	}
}

func TestManyDamagedTilesHoldBackNoOthers(t *testing.T) {
	const z, side = 3, 8
	sound, last := archives.Pyramid("v", z, 0), tile.Coord{Z: z, X: side - 1}
	cutTiles := maps.Clone(sound)
	for at, body := range cutTiles {
		if at.Z == z && at != last {
			cutTiles[at] = body[:60]
		}
	}
	// The second of three leaves lists half of the level.
	badLeaf := archives.PMTiles{Tiles: sound, LeafSize: 32}.Bytes()
	header, err := pmtiles.ParseHeader(badLeaf)
	must(t, err)
	badLeaf[header.Leaves.Offset+header.Leaves.Length/2] ^= 0xff
	for name, path := range map[string]string{
		"cut tiles": mbtilesFile(t, cutTiles, ""), "a damaged leaf": rig.TempFile(t, "a.pmtiles", string(badLeaf)),
	} {
		source, failed := archiveLayerOf(t, path, "").Default, 0
		for id := pmtiles.TileID(z, 0, 0); id < pmtiles.TileID(z+1, 0, 0); id++ { // which ends with last
			_, x, y := pmtiles.TileOf(id)
			at := tile.Coord{Z: z, X: x, Y: y}
			if _, err := fetchOne(t, source, at); err != nil {
				failed++
				if at == last || !strings.HasPrefix(err.Error(), "the archive") || !strings.Contains(err.Error(), "damaged") {
					t.Fatalf("with %s, tile %s gave %v", name, at, err)
				}
			}
		}
		if failed < side*side/2 {
			t.Errorf("with %s, only %d tiles failed", name, failed)
		}
	}
}

func TestReadingADatabaseLeavesNothingBesideIt(t *testing.T) {
	path := mbtilesFile(t, archives.Pyramid("v", 1, 0), "PRAGMA journal_mode = WAL")
	if _, err := fetchOne(t, archiveLayerOf(t, path, "").Default, tile.Coord{}); err != nil {
		t.Error(err)
	}
	if files, _ := os.ReadDir(filepath.Dir(path)); len(files) != 1 {
		t.Errorf("the directory has %v", files)
	}
}

// BenchmarkColdArchiveTile is the time to get a tile of 10 KiB that no tier has, from a file that the kernel has cached.
func BenchmarkColdArchiveTile(b *testing.B) {
	const maxZoom = 6
	tiles := archives.Pyramid("v", maxZoom, 10<<10)
	archive := archives.PMTiles{Tiles: tiles, LeafSize: 1024}
	for kind, address := range map[string]string{
		"PMTiles": pmtilesFile(b, archive), "MBTiles": mbtilesFile(b, tiles, ""),
		"PMTilesOverHTTP": rig.StartFileServer(b, filepath.Dir(pmtilesFile(b, archive))).URL + "/a.pmtiles",
	} {
		b.Run(kind, func(b *testing.B) {
			catalog := open(b, fmt.Sprintf("origin: %q", address), Options{})
			catalog.Start()
			source := catalog.Default().Default
			b.ReportAllocs()
			b.ResetTimer()
			b.RunParallel(func(pb *testing.PB) {
				for pb.Next() {
					if _, err := fetchOne(b, source, tile.Coord{Z: maxZoom, X: rand.Uint32N(1 << maxZoom), Y: rand.Uint32N(1 << maxZoom)}); err != nil {
						b.Error(err)
					}
				}
			})
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "tiles/s")
		})
	}
}

func TestALayerWithNoArchiveCannotBeAwaitedOrVerified(t *testing.T) {
	layers := open(t, `layers: {roads: "http://tiles/{z}/{x}/{y}.png"}`, Options{})
	for _, name := range []string{"roads", "unknown"} {
		_, verifyErr := layers.VerifyArchive(t.Context(), name)
		for _, err := range []error{layers.AwaitArchive(t.Context(), name), verifyErr} {
			if err == nil || !strings.Contains(err.Error(), "has no archive") {
				t.Errorf("%s: got %v", name, err)
			}
		}
	}
}
