package e2e

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"foretile/test/rig"
)

// gdalPyramid has gdal2tiles cut a picture of Berlin into dir/streets, and returns the paths of the tiles below dir.
func gdalPyramid(t *testing.T, dir string, flags ...string) (tiles []string) {
	t.Helper()
	picture := rig.TempFile(t, "berlin.vrt", `<VRTDataset rasterXSize="70" rasterYSize="40"><SRS>EPSG:4326</SRS>
		<GeoTransform>13.1, 0.01, 0, 52.7, 0, -0.01</GeoTransform><VRTRasterBand dataType="Byte"/></VRTDataset>`)
	program := rig.Program(t, "gdal2tiles", "gdal2tiles.py", "gdal2tiles")
	arguments := append(flags, "--webviewer=none", "--zoom=8-10", picture, filepath.Join(dir, "streets"))
	if output, err := exec.Command(program, arguments...).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	files, _ := filepath.Glob(filepath.Join(dir, "streets", "*", "*", "*.png"))
	for _, file := range files {
		tiles = append(tiles, filepath.ToSlash(strings.TrimPrefix(file, dir)))
	}
	return tiles
}

// swapAxes makes a tilemapresource.xml into one that GDAL 1 could have written, with latitude in x.
func swapAxes(t *testing.T, file string) {
	t.Helper()
	text, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	text = regexp.MustCompile(`x=("[^"]*") (\w*)y=("[^"]*")`).ReplaceAll(text, []byte("x=$3 ${2}y=$1"))
	if err := os.WriteFile(file, bytes.Replace(text, []byte("EPSG:3857"), []byte("EPSG:900913"), 1), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestTheBoxOfGDAL2TilesIsUnderstood(t *testing.T) {
	for _, c := range []struct {
		flags   string
		swapped bool
	}{
		{"--profile=mercator", false}, {"--profile=mercator", true}, {"--tilesize=512", false},
		{"--profile=geodetic", true}, {"--profile=geodetic --tmscompatible", false},
	} {
		t.Run(fmt.Sprint(c.flags, " swapped ", c.swapped), func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			tiles := gdalPyramid(t, dir, strings.Fields(c.flags)...)
			if c.swapped {
				swapAxes(t, filepath.Join(dir, "streets", "tilemapresource.xml"))
			}
			files := httptest.NewServer(http.FileServer(http.Dir(dir)))
			defer files.Close()
			if got := rig.Run(t, "check", files.URL+"/streets/"); got.Code != 0 || strings.Contains(got.Stdout, "warn") {
				t.Errorf("%+v", got)
			}

			proxy := dropinServe(t, files.URL+"/streets/tilemapresource.xml", "")
			want := fmt.Sprintf("%d of %[1]d tiles; %[1]d fetched", len(tiles))
			if got := purgeVerb(t, proxy, "seed"); got.Code != 0 || !strings.Contains(got.Stdout+got.Stderr, want) {
				t.Errorf("got %+v, want %q", got, want)
			}
			for _, path := range tiles {
				dropinExpect(t, proxy, path, "200 HIT")
			}
			if !strings.Contains(c.flags, "geodetic") {
				dropinExpect(t, proxy, "/tile?layer=streets&L=10&X=550&Y=335", "200 HIT")
			}
			purgeNow(t, proxy, "--bbox", "13,52.2,13.9,52.8")
			dropinExpect(t, proxy, tiles[0], "200 MISS")
		})
	}
}
