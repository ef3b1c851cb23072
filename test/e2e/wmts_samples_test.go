package e2e

import (
	"math"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"foretile/test/rig"
	"foretile/tile"
	"foretile/upstream"
)

// Discovery is known to read these documents rightly, so it can judge what our own capabilities say of their grids.
func TestOwnWMTSRestatesTheGridsOfRealCapabilities(t *testing.T) {
	dir := rig.Shared(t, "capabilities")
	t.Parallel()
	for file := range dropinReadSamples(t, dir) {
		t.Run(file, func(t *testing.T) {
			t.Parallel()
			original, err := os.ReadFile(filepath.Join(dir, file))
			if err != nil {
				t.Fatal(err)
			}
			origin := rig.StartOrigin(t)
			origin.SetFault(func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
				_, _ = w.Write(dropinLinkedHost.ReplaceAll(original, []byte("${1}"+origin.URL))) // so that no real host is contacted
			})
			theirs := dropinDiscover(t, origin.URL+"/"+file)
			ours := dropinDiscover(t, dropinServe(t, origin.URL+"/"+file, "").URL+"/WMTSCapabilities.xml")
			for _, layer := range theirs.Layers() {
				var theirSources []tile.SetID
				for name, want := range theirs.Site().Grids(layer.Name) {
					theirSources = append(theirSources, want.ID)
					restated := want.Grid.SameTiles(tile.WebMercator) && layer.HasXYZ() && want.ID != layer.Default.ID // one set stands for all of those
					for _, got := range ours.Site().Grids(layer.Name) {
						restated = restated || sameTilesAndLimits(got, want)
					}
					if !restated {
						t.Errorf("%s lacks the set %s", layer.Name, name)
					}
				}
				for _, set := range layer.MatrixSets() {
					if source, _ := layer.Source(upstream.Variant{Grid: set.Name}); !slices.Contains(theirSources, source.ID) {
						t.Errorf("%s in %s shares no tiles with the origin's own URLs", layer.Name, set.Name)
					}
				}
			}
		})
	}
}

func sameTilesAndLimits(got, want *upstream.Source) bool {
	_, last, _ := got.Limits.Zooms()
	_, deepest, _ := want.Limits.Zooms()
	sameLevel := func(a, b tile.Level) bool {
		return a.Left == b.Left && a.Top == b.Top && math.Abs(a.SpanX/b.SpanX-1) < 1e-12 && math.Abs(a.SpanY/b.SpanY-1) < 1e-12
	}
	return (last == deepest || deepest == tile.MaxZoom) && got.Grid.CRS == want.Grid.CRS && got.Grid.TileSize == want.Grid.TileSize &&
		slices.Equal(got.Limits[:last+1], want.Limits[:last+1]) && slices.EqualFunc(got.Grid.Levels[:last+1], want.Grid.Levels[:last+1], sameLevel)
}
