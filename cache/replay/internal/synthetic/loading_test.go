package synthetic

import (
	"slices"
	"testing"
)

func TestOnlyALiveMapAsksAtTheLevelsThatAZoomPasses(t *testing.T) {
	for _, c := range []struct {
		name    string
		library library
		want    []int
	}{
		{"idle", leafletWhenIdle, []int{15}},
		{"leaflet", leaflet, []int{13, 14, 15}},
		{"openlayers", openLayers, []int{13, 14, 15}},
		{"maplibre", mapLibre, []int{13, 14, 15}},
	} {
		m := modelMap(c.library, camera{}, 0)
		m.load(m.jumpTo(view{0.51, 0.37, 12}))
		var levels []int
		for _, r := range m.load(m.perform(move{action: zoomIn, x: 0.2, y: -0.1, levels: 3})) {
			levels = append(levels, r.tile.z)
		}
		if got := slices.Compact(levels); !slices.Equal(got, c.want) {
			t.Errorf("%s asked at levels %v, want %v", c.name, got, c.want)
		}
	}
}

func TestALimitOnLoadsSplitsABurst(t *testing.T) {
	for name, want := range map[string]int{"leaflet": -1, "openlayers": 16, "maplibre": 16} {
		m := modelMap(libraryNamed[name], camera{}, 200)
		burst := m.load(m.jumpTo(view{0.51, 0.37, 12}))
		if got := slices.IndexFunc(burst, func(r request) bool { return r.gapMS > loadMS/2 }); got != want {
			t.Errorf("%s: the first of %d requests to wait is at index %d, want %d", name, len(burst), got, want)
		}
	}
}
