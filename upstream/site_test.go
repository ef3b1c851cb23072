package upstream

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"
	"weak"

	"foretile/config"
	"foretile/internal/state"
	"foretile/test/rig"
)

const roadsTile = "/geoserver/gwc/service/tms/1.0.0/topp:roads@EPSG:900913@png/5/16/20.png"

func discoverGeoServer(t testing.TB) *Site {
	site := open(t, "origin: "+rig.StartGeoServer(t).Base, Options{}).Site()
	if _, err := site.Discover(t.Context()); err != nil {
		t.Fatal(err)
	}
	return site
}

func TestClientChosenVariantsAreSharedAndBounded(t *testing.T) {
	s := discoverGeoServer(t)
	first := s.Match(roadsTile, "n=0").Source
	if s.Match(roadsTile, "n=0").Source != first {
		t.Error("two requests for one variant do not share one source")
	}
	var sources []weak.Pointer[Source]
	for n := range 2 * maxVariantBytes / sourceBytes {
		sources = append(sources, weak.Make(s.Match(roadsTile, fmt.Sprint("n=", n)).Source))
	}
	runtime.GC()
	if kept := len(slices.DeleteFunc(sources, func(p weak.Pointer[Source]) bool { return p.Value() == nil })); kept > maxVariantBytes/sourceBytes {
		t.Errorf("%d sources are kept", kept)
	}
	if s.scope.catalog.variants.Clear(); s.Match(roadsTile, "n=0").Source.ID != first.ID {
		t.Error("a variant that was forgotten lost its tiles")
	}
}

func TestTilesOfSeveralLayersLastAsLongAsTheBriefest(t *testing.T) {
	hour, minute := config.Default().Defaults, config.Default().Defaults
	hour.TTL, minute.TTL = []config.ZoomTTL{{MaxZoom: 9, TTL: time.Hour}}, []config.ZoomTTL{{MinZoom: 5, MaxZoom: 12, TTL: time.Minute}}
	for z, want := range map[uint8]time.Duration{4: time.Hour, 5: time.Minute, 12: time.Minute, 13: 0} {
		if got, _ := stricter(&hour, &minute).TTLAt(z); got != want {
			t.Errorf("level %d: got %s, want %s", z, got, want)
		}
	}
}

// The ID is in every stored key, so a change to it empties every user's cache.
func TestGoldenDocumentsGiveTheSameKeys(t *testing.T) {
	store := state.Open("internal/discover/testdata/v1", nil, quiet)
	match := open(t, "origin: http://gis.test/roads.json", Options{State: store}).Site().Match("/t/3/2/1.png", "")
	if match.Kind != IsTile {
		t.Fatalf("got %+v", match)
	}
	if id := match.Source.ID.String(); id != "58f62317290bd5de444426d5259111f1" {
		t.Errorf("the ID is %s", id)
	}
}

// BenchmarkMatch is what a hit costs on top of an XYZ one when its URL is not among those that the proxy remembers.
func BenchmarkMatch(b *testing.B) {
	s := discoverGeoServer(b)
	for name, target := range map[string]string{
		"TMS": roadsTile,
		"WMTS": "/geoserver/gwc/service/wmts?layer=topp%3Aroads&style=&tilematrixset=EPSG%3A900913&Service=WMTS&Request=GetTile&Version=1.0.0" +
			"&Format=image%2Fpng&TileMatrix=EPSG%3A900913%3A5&TileCol=16&TileRow=11",
		"WMS": "/geoserver/wms?service=WMS&request=GetMap&layers=topp%3Aroads&styles=&format=image%2Fpng&transparent=false&version=1.1.1" +
			"&width=256&height=256&srs=EPSG%3A3857&bbox=0,5009377.085697314,1252344.2714243277,6261721.357121641",
	} {
		path, query, _ := strings.Cut(target, "?")
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if s.Match(path, query).Kind != IsTile {
					b.Fatal("not a tile")
				}
			}
		})
	}
}
