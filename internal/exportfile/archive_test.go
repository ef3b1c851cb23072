package exportfile

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"foretile/internal/pmtiles"
	"foretile/internal/tilestream"
	"foretile/test/rig"
	"foretile/tile"
)

var worldPlan = tilestream.Plan{Layer: "streets", Bounds: [4]float64{-180, -90, 180, 90}}

func inBothFormats(t *testing.T, test func(t *testing.T, path string)) {
	for kind := range containers {
		t.Run(kind, func(t *testing.T) { test(t, filepath.Join(t.TempDir(), "out."+kind)) })
	}
}

func tileWithID(id uint64, body []byte) tilestream.Tile {
	z, x, y := pmtiles.TileOf(id)
	return tilestream.Tile{Z: z, X: x, Y: y, Body: body}
}

func coordOf(t tilestream.Tile) tile.Coord { return tile.Coord{Z: t.Z, X: t.X, Y: t.Y} }

func notAbandoned() error { return nil }

func tryWrite(path string, plan tilestream.Plan, tiles ...tilestream.Tile) error {
	a, err := Create(path)
	if err != nil {
		return err
	}
	defer a.Close()
	for i := range tiles {
		if err := a.add(&tiles[i], tile.Format(plan.Format)); err != nil {
			return err
		}
	}
	return a.Finish(&plan, notAbandoned)
}

func write(t *testing.T, path string, plan tilestream.Plan, tiles ...tilestream.Tile) *rig.Exported {
	t.Helper()
	if err := tryWrite(path, plan, tiles...); err != nil {
		t.Fatal(err)
	}
	expectFiles(t, path, filepath.Base(path))
	return rig.ReadExported(t, path)
}

// expectFiles checks what the directory of a path holds.
func expectFiles(t *testing.T, path string, want ...string) {
	t.Helper()
	entries, _ := os.ReadDir(filepath.Dir(path))
	var got []string
	for _, entry := range entries {
		got = append(got, entry.Name())
	}
	if !slices.Equal(got, want) {
		t.Errorf("the directory holds %q, want %q", got, want)
	}
}

func TestEveryTileIsReadBackAndEqualOnesAreStoredOnce(t *testing.T) {
	for _, count := range []int{1, 300, 20_000} {
		inBothFormats(t, func(t *testing.T, path string) {
			random := rand.New(rand.NewPCG(1, uint64(count)))
			var tiles []tilestream.Tile
			want, different := map[tile.Coord][]byte{}, map[string]bool{}
			for id := uint64(0); len(tiles) < count; id += 1 + random.Uint64N(3)/2*random.Uint64N(1000) {
				body := fmt.Append([]byte("\x89PNG\r\n\x1a\n"), random.IntN(2)*random.IntN(count))
				tiles = append(tiles, tileWithID(id, body))
				want[coordOf(tileWithID(id, nil))], different[string(body)] = body, true
			}
			// Some come ahead of their turn.
			for i := 1; i < count; i++ {
				if random.IntN(4) == 0 {
					from := max(0, i-random.IntN(50))
					early := tiles[i]
					early.Flags = tilestream.Early
					copy(tiles[from+1:], tiles[from:i])
					tiles[from] = early
				}
			}
			got := write(t, path, worldPlan, tiles...)
			if !maps.EqualFunc(got.Tiles, want, bytes.Equal) || got.Bodies != len(different) {
				t.Errorf("%d tiles with %d bodies came back as %d with %d", count, len(different), len(got.Tiles), got.Bodies)
			}
			if hasLeaves := got.Header.Leaves.Length > 0; got.Header.Clustered && hasLeaves != (count > 300) {
				t.Errorf("%d tiles have %d bytes of leaves", count, got.Header.Leaves.Length)
			}
		})
	}
}

func TestConsecutiveEqualTilesAreOneRun(t *testing.T) {
	sea, land := rig.PNG("sea", 0), rig.PNG("land", 0)
	got := write(t, filepath.Join(t.TempDir(), "a.pmtiles"), worldPlan,
		tileWithID(0, sea), tileWithID(1, sea), tileWithID(2, sea), tileWithID(3, nil), tileWithID(4, sea), tileWithID(5, land), tileWithID(6, sea))
	if h := got.Header; h.AddressedTiles != 6 || h.TileEntries != 4 || h.TileContents != 2 || h.TileType != pmtiles.PNG || h.TileCompression != pmtiles.NoCompression {
		t.Errorf("the header is %+v", h)
	}
}

func TestAFullTableKeepsTheCommonBodies(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a.pmtiles")
	a, err := Create(path)
	if err != nil {
		t.Fatal(err)
	}
	defer a.Close()
	a.bodies.limit = 20
	for id := range uint64(1000) {
		next := tileWithID(id, rig.PNG(fmt.Sprint(id%2*id), 0))
		if err := a.add(&next, ""); err != nil || len(a.bodies.bodies) > 20 {
			t.Fatalf("the table has %d bodies: %v", len(a.bodies.bodies), err)
		}
	}
	err = a.Finish(&worldPlan, notAbandoned)
	if got := rig.ReadExported(t, path); err != nil || got.Bodies != 501 || len(a.Warnings()) != 1 {
		t.Errorf("%d bodies, %+v, %v", got.Bodies, a.Warnings(), err)
	}
}

func gzipped(t tilestream.Tile, at time.Time) tilestream.Tile {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	w.ModTime = at
	_, _ = w.Write(t.Body)
	w.Close()
	t.Body, t.Flags = packed.Bytes(), tilestream.Gzipped
	return t
}

func TestVectorTilesAreGzippedAndTheirLayersListed(t *testing.T) {
	roads := rig.PointTile("roads", map[string]any{"name": "A1", "lanes": 2, "toll": true, "ref": 1}, map[string]any{"ref": "b"})
	water := rig.PointTile("water", map[string]any{"depth": 2})
	for name, c := range map[string]struct {
		listed []tilestream.VectorLayer
		want   string
	}{
		"derived": {nil, `[{"fields":{"lanes":"Number","name":"String","ref":"String","toll":"Boolean"},"id":"roads","maxzoom":0,"minzoom":0},` +
			`{"fields":{"depth":"Number"},"id":"water","maxzoom":2,"minzoom":1}]`},
		"listed": {
			[]tilestream.VectorLayer{{ID: "water", Fields: map[string]string{"depth": "In metres"}, MaxZoom: 14}, {ID: "huts", MinZoom: 13, MaxZoom: 14}},
			`[{"fields":{"depth":"In metres"},"id":"water","maxzoom":2,"minzoom":0},{"fields":{},"id":"huts","maxzoom":2,"minzoom":2},` +
				`{"fields":{"lanes":"Number","name":"String","ref":"String","toll":"Boolean"},"id":"roads","maxzoom":0,"minzoom":0}]`,
		},
	} {
		inBothFormats(t, func(t *testing.T, path string) {
			plan := worldPlan
			plan.VectorLayers = c.listed
			theirs := gzipped(tileWithID(1, water), time.Unix(1e9, 0))
			got := write(t, path, plan, tileWithID(0, roads), theirs, gzipped(tileWithID(2, water), time.Unix(2e9, 0)), gzipped(tileWithID(3, nil), time.Time{}), tileWithID(5, water))
			if len(got.Tiles) != 4 || got.Bodies != 2 || !bytes.Equal(rig.Gunzip(t, got.Tiles[tile.Coord{}]), roads) || !bytes.Equal(got.Tiles[tile.Coord{Z: 2}], theirs.Body) {
				t.Errorf("%d bodies: %q", got.Bodies, got.Tiles)
			}
			if layers, _ := json.Marshal(got.Metadata["vector_layers"]); string(layers) != c.want || got.Metadata["format"] != "pbf" {
				t.Errorf("%s: the format is %v, with the layers %s", name, got.Metadata["format"], layers)
			}
			if h := got.Header; h.Clustered && (h.TileType != pmtiles.MVT || h.TileCompression != pmtiles.Gzip) {
				t.Errorf("the header is %+v", h)
			}
		})
	}
}

func FuzzVectorLayers(f *testing.F) {
	f.Add(rig.PointTile("roads", map[string]any{"name": "A1", "lanes": 2}))
	f.Fuzz(func(t *testing.T, content []byte) {
		var layers layerSet
		isVectorTile(content)
		layers.add(content, 3)
		for _, layer := range layers.list(nil, 0, 5) {
			if !bytes.Contains(content, []byte(layer.ID)) || layer.MinZoom != 3 || layer.MaxZoom != 3 {
				t.Errorf("found %+v", layer)
			}
		}
	})
}

func TestImagesMayBeMixedButNotWithOtherTiles(t *testing.T) {
	jpeg := []byte("\xff\xd8\xff\xe0 \xff\xd9")
	inBothFormats(t, func(t *testing.T, path string) {
		got := write(t, path, worldPlan, tileWithID(0, jpeg), tileWithID(1, rig.PNG("edge", 0)))
		if got.Metadata["format"] != "png" || got.Header.TileType != pmtiles.UnknownType || !bytes.Equal(got.Tiles[tile.Coord{}], jpeg) {
			t.Errorf("got %+v", got)
		}
		if got := write(t, path, worldPlan, tileWithID(0, jpeg)); got.Metadata["format"] != "jpg" {
			t.Errorf("JPEG alone is called %v", got.Metadata["format"])
		}
		err := tryWrite(path, worldPlan, tileWithID(0, jpeg), tileWithID(1, rig.PointTile("roads")))
		if err == nil || !strings.Contains(err.Error(), `1/0/0 is "application/vnd.mapbox-vector-tile"`) {
			t.Errorf("got %v", err)
		}
		other := gzipped(tileWithID(0, []byte(`{"type":"FeatureCollection"}`)), time.Time{})
		other.ContentType = "application/geo+json; charset=utf-8"
		if got := write(t, path, worldPlan, other); got.Metadata["format"] != "application/geo+json" || got.Tiles[tile.Coord{}][0] != '{' {
			t.Errorf("GeoJSON became %+v", got)
		}
	})
}

func TestBoundsAreWhatWasChosenAndWritten(t *testing.T) {
	at := func(z uint8, x, y uint32) tilestream.Tile {
		return tilestream.Tile{Z: z, X: x, Y: y, Body: rig.PNG("a", 0)}
	}
	for _, c := range []struct {
		chosen         [4]float64
		tiles          []tilestream.Tile
		bounds, center string
	}{
		{worldPlan.Bounds, []tilestream.Tile{at(0, 0, 0)}, "-180,-85.0511288,180,85.0511288", "0,0,0"},
		{worldPlan.Bounds, []tilestream.Tile{at(1, 1, 0)}, "0,0,180,85.0511288", "90,42.5255644,1"},
		{[4]float64{13, 52, 14, 53}, []tilestream.Tile{at(0, 0, 0), at(12, 2200, 1343)}, "13,52,14,53", "13.5,52.5,9"},
		{[4]float64{13, 52, 13, 52}, []tilestream.Tile{at(1, 1, 0)}, "0,0,180,85.0511288", "90,42.5255644,1"},
		{[4]float64{176, -20, -178, -16}, []tilestream.Tile{at(1, 0, 1), at(1, 1, 1)}, "-180,-20,180,-16", "179,-18,1"},
	} {
		plan := worldPlan
		plan.Bounds = c.chosen
		got := write(t, filepath.Join(t.TempDir(), "a.mbtiles"), plan, c.tiles...).Metadata
		if got["bounds"] != c.bounds || got["center"] != c.center {
			t.Errorf("%v gave %v", c.chosen, got)
		}
	}
}

func TestTheOldFileStaysUntilTheNewOneIsWhole(t *testing.T) {
	inBothFormats(t, func(t *testing.T, path string) {
		if err := os.WriteFile(path, []byte("old"), 0o640); err != nil {
			t.Fatal(err)
		}
		a, err := Create(path)
		if err != nil {
			t.Fatal(err)
		}
		only := tileWithID(0, rig.PNG("a", 0))
		err = a.add(&only, "")
		abandoned := a.Finish(&worldPlan, func() error { return context.Canceled })
		a.Close()
		empty := tryWrite(path, worldPlan, tileWithID(0, nil))
		if old, _ := os.ReadFile(path); err != nil || !errors.Is(abandoned, context.Canceled) || !errors.Is(empty, errNoTiles) || string(old) != "old" {
			t.Errorf("the file has %.20q after %v, %v and %v", old, err, abandoned, empty)
		}
		expectFiles(t, path, filepath.Base(path))

		link := filepath.Join(t.TempDir(), filepath.Base(path))
		if os.Symlink(path, link) != nil {
			t.Skip("needs symbolic links")
		}
		write(t, link, worldPlan, only)
		if info, _ := os.Stat(path); info.Mode().Perm() != 0o640 || len(rig.ReadExported(t, path).Tiles) != 1 {
			t.Errorf("the link's target has the mode %v", info.Mode())
		}
	})
}

func TestBadDestinationsAreRefusedAtOnce(t *testing.T) {
	dir := t.TempDir()
	in := func(name string) string { return filepath.Join(dir, name) }
	if err := cmp.Or(os.Mkdir(in("dir.pmtiles"), 0o700), os.WriteFile(in("locked.pmtiles"), nil, 0o400), os.WriteFile(in("busy.mbtiles-wal"), []byte("x"), 0o600)); err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]string{
		"a.zip": "must end in .pmtiles or .mbtiles", "none/a.pmtiles": "no such file or directory", "dir.pmtiles": "not a file",
		"locked.pmtiles": "read-only", "busy.mbtiles": "busy.mbtiles-wal shows that another program",
	} {
		if _, err := Create(in(name)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), ".tmp") {
			t.Errorf("%s gave %v", name, err)
		}
	}
	expectFiles(t, in("a"), "busy.mbtiles-wal", "dir.pmtiles", "locked.pmtiles")
}
