package e2e

import (
	"context"
	"crypto/sha256"
	"fmt"
	"image/color"
	"image/png"
	"log/slog"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"foretile/config"
	"foretile/proxy"
	"foretile/test/rig"
	"foretile/tile"
	"foretile/upstream"
)

// exportDrawing is an origin that is quick enough for an archive with leaf directories.
type exportDrawing func(tile.Coord) []byte

func (draw exportDrawing) Fetch(_ context.Context, request upstream.Request) (upstream.Block, error) {
	block := upstream.Block{Tiles: map[tile.Coord]*tile.Tile{}}
	for _, at := range request.Tiles {
		block.Tiles[at] = &tile.Tile{Body: draw(at)}
	}
	return block, nil
}

// exportPyramid exports levels 0 to 7, which have 21,845 tiles, and returns the two files.
func exportPyramid(t *testing.T, layer upstream.Supplied) (pmtiles, mbtiles string) {
	t.Helper()
	cfg, err := config.Parse("test", []byte("prefetch: {model: none}"), nil, "streets")
	if err != nil {
		t.Fatal(err)
	}
	p, err := proxy.New(cfg, proxy.Options{Supplied: map[string]upstream.Supplied{"streets": layer}, Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	defer p.Close(t.Context())
	admin := httptest.NewServer(p.Admin())
	defer admin.Close()
	dir := t.TempDir()
	for _, suffix := range exportSuffixes {
		got, _ := exportTo(t, &rig.Proxy{Admin: admin.URL}, filepath.Join(dir, "a"+suffix), "--zoom", "0-7")
		if len(got.Tiles) != 21845 || suffix == ".pmtiles" && got.Header.Leaves.Length == 0 {
			t.Fatalf("%d tiles, with the header %+v", len(got.Tiles), got.Header)
		}
	}
	return filepath.Join(dir, "a.pmtiles"), filepath.Join(dir, "a.mbtiles")
}

func exportRead(t *testing.T, program string, args ...string) string {
	t.Helper()
	return outputOf(t, exec.Command(program, args...))
}

// exportReferenceScript prints a hash of each tile as the reference reader lists it, and looks some of them up.
const exportReferenceScript = `
import gzip, hashlib, sys
from pmtiles.reader import MmapSource, Reader, all_tiles
from pmtiles.tile import Compression
with open(sys.argv[1], "rb") as file:
    source = MmapSource(file)
    reader = Reader(source)
    assert reader.metadata()["name"] == "streets"
    is_gzipped = reader.header()["tile_compression"] == Compression.GZIP
    for n, ((z, x, y), body) in enumerate(all_tiles(source)):
        assert n % 2500 or reader.get(z, x, y) == body
        print(f"{z}/{x}/{y}", hashlib.sha256(gzip.decompress(body) if is_gzipped else body).hexdigest())
`

func exportExpectReference(t *testing.T, path string, draw exportDrawing) {
	listed := strings.Split(strings.TrimSpace(exportRead(t, rig.ReferencePMTiles(t, "python"), "-c", exportReferenceScript, path)), "\n")
	for _, line := range listed {
		var at tile.Coord
		var hash string
		if _, _ = fmt.Sscanf(line, "%d/%d/%d %s", &at.Z, &at.X, &at.Y, &hash); hash != fmt.Sprintf("%x", sha256.Sum256(draw(at))) {
			t.Fatalf("the reference reader has another tile: %s", line)
		}
	}
	if count := len(slices.Compact(listed)); count != 21845 {
		t.Errorf("the reference reader has %d tiles", count)
	}
}

// exportLabel is the same for every tile of the western quarter.
func exportLabel(at tile.Coord) string {
	if at.X < 1<<at.Z/4 {
		return "sea"
	}
	return at.String()
}

func TestOthersReadExportedImages(t *testing.T) {
	t.Parallel()
	draw := exportDrawing(func(at tile.Coord) []byte { return rig.PNG(exportLabel(at), 0) })
	pmtiles, mbtiles := exportPyramid(t, upstream.Supplied{Origin: draw, Format: tile.PNG, BlockSize: 13})
	t.Run("reference", func(t *testing.T) { exportExpectReference(t, pmtiles, draw) })
	t.Run("GDAL", func(t *testing.T) {
		at, cut := tile.Coord{Z: 7, X: 100, Y: 30}, filepath.Join(t.TempDir(), "cut.png")
		box := tile.WebMercator.Extent(at)
		corners := strings.Fields(fmt.Sprintf("%f %f %f %f", box.West+1000, box.North-1000, box.East-1000, box.South+1000))
		exportRead(t, rig.Program(t, "GDAL", "gdal_translate"), slices.Concat([]string{"-q", "-projwin"}, corners, []string{mbtiles, cut})...)
		file, err := os.Open(cut)
		if err != nil {
			t.Fatal(err)
		}
		defer file.Close()
		picture, err := png.Decode(file)
		if err != nil {
			t.Fatal(err)
		}
		seed := sha256.Sum256([]byte(at.String()))
		if got := color.NRGBAModel.Convert(picture.At(100, 100)); got != (color.NRGBA{seed[0], seed[1], seed[2], 255}) {
			t.Errorf("GDAL has the colour %v at %s, want %v", got, at, seed[:3])
		}
	})
}

func TestOthersReadExportedVectorTiles(t *testing.T) {
	t.Parallel()
	draw := exportDrawing(func(at tile.Coord) []byte {
		return rig.PointTile("places", map[string]any{"name": exportLabel(at), "level": int(at.Z)})
	})
	pmtiles, mbtiles := exportPyramid(t, upstream.Supplied{Origin: draw, Format: tile.Vector, BlockSize: 16})
	expectPoint := func(t *testing.T, ogrinfo, path string) {
		box := tile.WebMercator.Extent(tile.Coord{Z: 7, X: 100, Y: 30})
		corners := strings.Fields(fmt.Sprintf("%f %f %f %f", box.West, box.South, box.East, box.North))
		got := exportRead(t, ogrinfo, slices.Concat([]string{"-ro", "-q", "-spat"}, corners, []string{path, "places"})...)
		if strings.Count(got, "OGRFeature") != 1 || !strings.Contains(got, "name (String) = 7/100/30") || !strings.Contains(got, "level (Real) = 7") {
			t.Errorf("GDAL read:\n%.2000s", got)
		}
	}
	t.Run("reference", func(t *testing.T) { exportExpectReference(t, pmtiles, draw) })
	t.Run("GDAL", func(t *testing.T) { expectPoint(t, rig.Program(t, "GDAL", "ogrinfo"), mbtiles) })
	t.Run("current GDAL", func(t *testing.T) { expectPoint(t, rig.NewGDAL(t, "ogrinfo"), pmtiles) })
}
