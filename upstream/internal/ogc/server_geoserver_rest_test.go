package ogc

import (
	"maps"
	"strings"
	"testing"

	"foretile/tile"
)

func TestManagementPaths(t *testing.T) {
	standalone := strings.Replace(kvpWMTS, "/gs/gwc/", "/geowebcache/", 1)
	for want, x := range map[[2]string]*Index{
		{"/gs/gwc/rest/", "/gs/rest/"}:               indexOf(t, "/gs", "/gs/gwc/service/wmts", kvpWMTS),
		{"/geowebcache/rest/", ""}:                   indexOf(t, "/geowebcache", "/geowebcache/service/wmts", standalone),
		{"/geoserver/gwc/rest/", "/geoserver/rest/"}: indexOf(t, "/geoserver", "/geoserver/wms", plainWMS),
		{"", ""}: indexOf(t, "/gs", "/gs/wms", plainWMS),
	} {
		if m := x.Management(); [2]string{m.CachePath, m.CatalogPath} != want {
			t.Errorf("got %q and %q, want %q", m.CachePath, m.CatalogPath, want)
		}
	}
}

func TestGridsetLevelsArePositions(t *testing.T) {
	sets := indexOf(t, "/gs", "/gs/gwc/service/wmts", kvpWMTS).Management().Gridsets("roads")
	if len(sets) != 1 || sets[0].Name != "set" || sets[0].CRS != tile.Mercator || !maps.Equal(sets[0].Zooms, map[int]uint8{0: 2, 1: 3}) {
		t.Errorf("%+v", sets)
	}
}

func TestGroupsThatHideTheirMembers(t *testing.T) {
	const abstract = "<Abstract>Layer-Group type layer: x</Abstract>"
	for mark, want := range map[string]bool{abstract: true, "<Style><Name>default-style-roads</Name></Style>": true, "<Style><Name>default</Name></Style>": false} {
		wms := strings.NewReplacer("roads</Name>", "roads</Name>"+mark, "all</Name>", "all</Name>"+abstract).Replace(plainWMS)
		m := indexOf(t, "/gs", "/gs/gwc/service/wmts", kvpWMTS, "/gs/wms", wms).Management()
		if m.HidesMembers("roads") != want || m.HidesMembers("all") {
			t.Errorf("%s: roads %t, all %t", mark, m.HidesMembers("roads"), m.HidesMembers("all"))
		}
	}
}
