package upstream

import (
	"regexp"
	"slices"
	"testing"

	"foretile/tile"
)

func TestMatrixSetNames(t *testing.T) {
	local := &tile.Grid{CRS: "EPSG:2056", TileSize: 256, Levels: []tile.Level{{Top: 1000, SpanX: 1000, SpanY: 1000, Cols: 1, Rows: 1}}}
	rounded := &tile.Grid{CRS: tile.Geographic, TileSize: 256, Levels: slices.Clone(tile.WorldCRS84Quad.Levels[:3])}
	rounded.Levels[2].SpanX += 1e-9
	for _, c := range []struct {
		given string
		grid  *tile.Grid
		want  string
	}{
		{"EPSG:900913x2", tile.WebMercator.WithTileSize(512), "WebMercatorQuad_512"},
		{"WorldCRS84Quad", rounded, "WorldCRS84Quad"},
		{"EPSG:4326", rounded, "EPSG:4326"},
		{"WorldCRS84Quad", local, "WorldCRS84Quad-[0-9a-f]{12}"},
		{"webmercatorquad", local, "webmercatorquad-[0-9a-f]{12}"},
		{"LV95 <ch>/2", local, "LV95_ch_2"},
		{"..", local, "grid"},
	} {
		set := newMatrixSet(c.given, c.grid, nil)
		if !regexp.MustCompile("^" + c.want + "$").MatchString(set.Name) {
			t.Errorf("%s is named %s, want %s", c.given, set.Name, c.want)
		}
		larger := newMatrixSet(c.given, c.grid.WithTileSize(1024), nil)
		if renamed := newMatrixSet(set.UniqueName(), c.grid, nil); larger.UniqueName() == set.UniqueName() || renamed.UniqueName() != set.UniqueName() {
			t.Errorf("%s has the unique names %s, %s at another size, and %s once renamed", c.given, set.UniqueName(), larger.UniqueName(), renamed.UniqueName())
		}
	}
}
