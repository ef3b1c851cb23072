package dropin

import (
	"flag"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"testing"
	"time"

	"foretile/config"
	"foretile/internal/state"
	"foretile/proxy/catalog"
	"foretile/test/rig"
	"foretile/upstream"
)

var (
	quiet  = slog.New(slog.DiscardHandler)
	update = flag.Bool("update", false, "write the golden file again")
)

func newSite(t testing.TB, origin string, store *state.Store) *Site {
	cfg := config.Default()
	cfg.Origin = origin
	client, _ := upstream.NewClient(cfg.Upstream, "test", quiet)
	s, err := New(cfg, client, store, quiet)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	return s
}

func refresh(t testing.TB, s *Site) {
	t.Helper()
	found, _, err := s.discover(t.Context(), s.current.Load().found)
	if err != nil {
		t.Fatal(err)
	}
	s.adopt(found)
}

const roadsTile = "/geoserver/gwc/service/tms/1.0.0/topp:roads@EPSG:900913@png/5/16/20.png"

func TestVersionChangesOnlyWithTheAnswers(t *testing.T) {
	server := rig.StartGeoServer(t)
	s := newSite(t, server.Base, nil)
	refresh(t, s)
	version, layers, id := s.Version(), len(s.Layers()), s.Match(roadsTile, "").Source.ID

	server.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		if strings.HasSuffix(r.URL.Path, "/wms") {
			rig.XMLError(w, r, nil)
			return
		}
		healthy(w, r)
		fmt.Fprintf(w, "<!-- written at %s -->", time.Now())
	})
	if refresh(t, s); s.Version() != version || len(s.Layers()) != layers {
		t.Error("a new comment, or a document that failed for now, changed the site")
	}

	server.SetFault(nil)
	server.Publish(rig.GeoLayer{Name: "topp:rivers"})
	if refresh(t, s); s.Version() == version || len(s.Layers()) != layers+1 || s.Match(roadsTile, "").Source.ID != id {
		t.Error("a new layer must change the version, and no other layer's keys")
	}
}

func TestClientChosenVariantsAreBounded(t *testing.T) {
	s := newSite(t, rig.StartGeoServer(t).Base, nil)
	refresh(t, s)
	id := s.Match(roadsTile, "n=0").Source.ID
	for n := range 2 * maxSourceBytes / sourceOverhead {
		s.Match(roadsTile, fmt.Sprint("n=", n))
	}
	if kept := len(s.current.Load().sources.known); kept > maxSourceBytes/sourceOverhead {
		t.Errorf("%d sources are kept", kept)
	}
	if s.Match(roadsTile, "n=0").Source.ID != id {
		t.Error("a variant that was forgotten lost its tiles")
	}
}

func TestCachedDocumentsAreBounded(t *testing.T) {
	var c documentCache
	c.init()
	for _, size := range []int{1, maxCachedBytes / 4} {
		body := make([]byte, size)
		for n := range maxCachedDocuments + 10 {
			c.put(fmt.Sprint(n), &answer{body: body, fetched: time.Now()})
		}
		if _, fresh := c.get(fmt.Sprint(maxCachedDocuments + 9)); !fresh || len(c.entries) > maxCachedDocuments || c.bytes > maxCachedBytes {
			t.Errorf("%d documents of %d bytes", len(c.entries), c.bytes)
		}
	}
}

func TestUnknownLayersCannotKeepDiscoveryBusy(t *testing.T) {
	var r rounds
	r.init()
	r.end(time.Second, false)
	r.await(t.Context())
	if len(r.wake) != 0 {
		t.Error("a round was asked for straight after one")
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
	const origin = "http://gis.test/roads.json"
	store := state.Open("testdata/v1", nil, quiet)
	if *update {
		body := `{"tiles":["http://gis.test/t/{z}/{x}/{y}.png"]}`
		newSite(t, origin, store).save(findings{isGiven: true, documents: []*document{{probe{path: "/roads.json"}, &answer{body: []byte(body), contentType: "application/json"}, nil}}})
	}
	match := newSite(t, origin, store).Match("/t/3/2/1.png", "")
	if match.Kind != catalog.Tile {
		t.Fatalf("got %+v", match)
	}
	if id := match.Source.ID.String(); id != "58f62317290bd5de444426d5259111f1" {
		t.Errorf("the ID is %s", id)
	}
}

// BenchmarkMatch is what a hit costs on top of an XYZ one when its URL is not among those that the proxy remembers.
func BenchmarkMatch(b *testing.B) {
	s := newSite(b, rig.StartGeoServer(b).Base, nil)
	refresh(b, s)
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
				if s.Match(path, query).Kind != catalog.Tile {
					b.Fatal("not a tile")
				}
			}
		})
	}
}
