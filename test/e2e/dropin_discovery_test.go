package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"foretile/test/rig"
)

func TestDropinARequestBeforeDiscoveryEndsIsCached(t *testing.T) {
	t.Parallel()
	server := rig.StartGeoServer(t)
	asked := make(chan struct{})
	server.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		select {
		case <-asked:
			healthy(w, r)
		case <-r.Context().Done():
		}
	})
	proxy := rig.Serve(t, dropinConfig(server.Base, ""))
	time.AfterFunc(100*time.Millisecond, func() { close(asked) })
	dropinExpect(t, proxy, "/topp:roads/5/16/11.png", "200 MISS")
}

func TestDropinOriginDownAtStartAndNewLayers(t *testing.T) {
	t.Parallel()
	server := rig.StartGeoServer(t)
	server.SetFault(rig.HangUp)
	proxy := rig.Serve(t, dropinConfig(server.Base, ""))
	path := dropinGetTile("topp:roads", 5, 16, 11)
	dropinExpect(t, proxy, path, "502 BYPASS")
	dropinAwaitLog(t, proxy, "closed the connection")
	server.SetFault(nil)
	rig.Eventually(t, "the tile to be cached", func() bool { return proxy.Get(path).Cache() == "HIT" })

	server.Publish(rig.GeoLayer{Name: "topp:rivers"})
	rig.Eventually(t, "the new layer", func() bool { return proxy.Get("/topp:rivers/0/0/0.png").Status == http.StatusOK })
	dropinExpect(t, proxy, path, "200 HIT")
}

func TestDropinARestartWithTheOriginDownServesFromDisk(t *testing.T) {
	server, proxy := dropinGeoServer(t, "", "--disk", t.TempDir())
	paths := []string{dropinGetTile("topp:roads", 5, 16, 11), dropinGetMap("topp:roads,topp:mines"), "/topp:mines/5/16/11.png?time=2020"}
	for _, path := range paths {
		dropinExpect(t, proxy, path, "200 MISS")
	}
	capabilities := proxy.Get(dropinWMTSCaps).Body
	proxy.Stop()
	server.SetFault(rig.HangUp)
	proxy.Start()
	dropinAwaitLog(t, proxy, "the layers found earlier stay")
	for _, path := range paths {
		dropinExpect(t, proxy, path, "200 HIT")
	}
	if body := dropinExpect(t, proxy, dropinWMTSCaps, "200 STALE").Body; string(body) != string(capabilities) {
		t.Errorf("%.600s", body)
	}

	proxy.Stop()
	proxy.SetConfig(dropinConfig(server.URL+"/another", ""))
	proxy.Start()
	dropinExpect(t, proxy, paths[2], "503")
}

func TestDropinUnreadableCapabilitiesAreExplained(t *testing.T) {
	const start = `<Capabilities xmlns="http://www.opengis.net/wmts/1.0"><Contents>`
	for cause, body := range map[string]string{
		"cut short":           start + "<Layer>",
		"nested more than 64": start + strings.Repeat("<a>", 1000),
		"does not match":      start + "</Layer>",
		"no database":         `<ServiceExceptionReport><ServiceException>no database</ServiceException></ServiceExceptionReport>`,
		"a web page":          "<html>Sign in</html>",
	} {
		t.Run(cause, func(t *testing.T) {
			t.Parallel()
			server := rig.StartGeoServer(t)
			server.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
				if strings.Contains(r.URL.RawQuery, "GetCapabilities") {
					fmt.Fprint(w, body)
					return
				}
				healthy(w, r)
			})
			proxy := rig.Serve(t, dropinConfig(server.Base, ""))
			dropinExpect(t, proxy, dropinGetTile("topp:roads", 5, 16, 11), "200 BYPASS")
			if got := proxy.Get(dropinWMTSCaps); string(got.Body) != body {
				t.Errorf("the client got %d %.100s", got.Status, got.Body)
			}
			dropinAwaitLog(t, proxy, cause)
			if check := rig.Run(t, "check", server.Base); check.Code != 1 || !strings.Contains(check.Stdout, cause) {
				t.Errorf("%+v", check)
			}
		})
	}
}

func TestDropinOtherWaysToNameAGeoServer(t *testing.T) {
	for _, suffix := range []string{"", "/geoserver/", "/geoserver/web/?0", "/geoserver/gwc/service/wmts", dropinWMTSCaps, "/geoserver/gwc/service/wmts/rest/WMTSCapabilities.xml", dropinWMSCaps} {
		t.Run(suffix, func(t *testing.T) {
			t.Parallel()
			server := rig.StartGeoServer(t)
			proxy := dropinServe(t, server.URL+suffix, "defaults: {metatile: 1}") // so that GetMap shares the XYZ tiles
			dropinExpect(t, proxy, "/topp:roads/5/16/11.png", "200 MISS")
			if suffix == dropinWMSCaps {
				dropinExpect(t, proxy, dropinGetMap("topp:roads")+"&TRANSPARENT=TRUE", "200 HIT")
			} else {
				dropinExpect(t, proxy, dropinSpellings("roads")[0], "200 HIT")
				dropinExpect(t, proxy, dropinSpellings("roads")[3], "200 HIT")
			}
			if strings.Contains(suffix, "wm") {
				dropinExpect(t, proxy, "/geoserver/web/", "404")
			}
		})
	}
}

// dropinTileJSON serves a TileJSON document at /data/roads.json, and tiles wherever hasTiles says.
func dropinTileJSON(t *testing.T, hasTiles bool, tiles func(self string) string) *rig.Origin {
	origin := rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		switch {
		case r.URL.Path == "/data/roads.json":
			fmt.Fprintf(w, `{"tilejson":"2.2.0", "scheme":"tms", "maxzoom":9, "tiles":["%s"]}`, strings.ReplaceAll(tiles(origin.URL), "/", `\/`))
		case hasTiles:
			healthy(w, r)
		default:
			http.NotFound(w, r)
		}
	})
	return origin
}

func TestDropinTileJSON(t *testing.T) {
	t.Parallel()
	origin := dropinTileJSON(t, true, func(self string) string { return self + "/v1/{z}/{x}/{y}.png?key=SECRET-1" })
	proxy := dropinServe(t, origin.URL+"/data/roads.json?key=SECRET-1", "")
	if label := rig.PNGLabel(dropinExpect(t, proxy, "/roads/3/2/1.png", "200 MISS").Body); label != "/v1/3/2/6.png?key=SECRET-1 0" {
		t.Errorf("got %q", label)
	}
	dropinExpect(t, proxy, "/v1/3/2/6.png", "200 HIT")
	dropinExpect(t, proxy, "/3/2/1.png", "200 HIT")
	dropinExpect(t, proxy, "/v1/10/2/6.png", "200 MISS")
	dropinExpect(t, proxy, "/roads/10/2/6.png", "404")
	dropinExpect(t, proxy, "/data/other.json", "404")
	if body, want := string(proxy.Get("/data/roads.json").Body), strings.ReplaceAll(proxy.URL+`/v1/{z}/{x}/{y}.png"`, "/", `\/`); !strings.Contains(body, want) {
		t.Errorf("got %s, want %s in it", body, want)
	}
}

func TestDropinTilesOnAnotherHost(t *testing.T) {
	for _, originHasTiles := range []bool{true, false} {
		t.Run(fmt.Sprint("origin has tiles: ", originHasTiles), func(t *testing.T) {
			t.Parallel()
			named := rig.StartOrigin(t)
			origin := dropinTileJSON(t, originHasTiles, func(string) string { return named.Template() })
			proxy := dropinServe(t, origin.URL+"/data/roads.json?key=SECRET-1", "defaults: {headers: {X-Api-Key: SECRET-2}}")
			dropinExpect(t, proxy, "/roads/3/2/1.png", "200 MISS")
			dropinExpect(t, proxy, "/3/2/6.png", "200 HIT")
			dropinExpect(t, proxy, "/3/2/6.png?token=mine", "200 BYPASS")
			dropinExpect(t, proxy, "/data/roads.json?token=mine", "200 BYPASS")
			if asked := named.Requests(); originHasTiles != (len(asked) == 0) || strings.Contains(fmt.Sprint(asked), "SECRET") {
				t.Errorf("the other host got %v", asked)
			}
		})
	}
}

func TestDropinMartinCatalog(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		switch {
		case r.URL.Path == "/catalog":
			fmt.Fprint(w, `{"tiles":{"roads":{},"water":{}}}`)
		case r.URL.Path == "/roads" || r.URL.Path == "/water":
			fmt.Fprintf(w, `{"tilejson":"3.0.0","tiles":["%s%s/{z}/{x}/{y}"]}`, origin.URL, r.URL.Path)
		case strings.HasSuffix(r.URL.Path, "/3/2/1"):
			healthy(w, r)
		default:
			http.NotFound(w, r)
		}
	})
	proxy := dropinServe(t, origin.URL, "")
	dropinExpect(t, proxy, "/water/3/2/1", "200 MISS")
	dropinExpect(t, proxy, "/tile?layer=water&L=3&X=2&Y=1", "200 HIT")
	dropinExpect(t, proxy, "/roads,water/3/2/1", "200 MISS")
	if body := string(proxy.Get("/roads").Body); !strings.Contains(body, proxy.URL+"/roads/{z}") {
		t.Error(body)
	}
}

func TestDropinCheckListsLayersGridsAndURLs(t *testing.T) {
	t.Parallel()
	server := rig.StartGeoServer(t)
	check := rig.Run(t, "check", server.Base)
	for _, want := range []string{
		"layer topp:states: found in the grids EPSG:4326, EPSG:900913 (also as XYZ)", "ok    layer topp:states in EPSG:4326: tile 0/0/0 is image/png",
		"layer topp:draft: found in WMS only", "FAIL  layer topp:staff: tile 0/0/0: the origin answered 403",
		`L.tileLayer("http://localhost:8090/Stra%C3%9Fen%202/{z}/{x}/{y}.png"`, "OpenLayers", "MapLibre", "QGIS", "http://localhost:8090" + dropinWMTSCaps,
	} {
		if !strings.Contains(check.Stdout, want) {
			t.Errorf("no %q in:\n%s", want, check.Stdout)
		}
	}
}

func TestDropinAnOriginThatIsTheProxyItself(t *testing.T) {
	_, proxy := dropinGeoServer(t, "")
	proxy.Stop()
	proxy.SetConfig(dropinConfig(proxy.URL+"/geoserver", ""))
	proxy.Start()
	dropinAwaitLog(t, proxy, "leads back to this proxy")
	dropinExpect(t, proxy, "/geoserver/wfs", "508 BYPASS")
	dropinExpect(t, proxy, dropinWMTSCaps, "508 BYPASS")
}
