package e2e

import (
	"bytes"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"foretile/test/rig"
)

// shapesServer describes its layers as Martin does, with the URLs of Martin (a, b and c), TileServer GL (basic)
// and tegola (osm). Every path that ends in three numbers has a tile, whose label is its URL.
func shapesServer(t *testing.T, fault rig.Fault) *rig.Origin {
	layers := map[string]string{
		"/a":     `"tiles":["/a/{z}/{x}/{y}"],"bounds":[0,0,10,10],"maxzoom":6`,
		"/b":     `"tiles":["/b/{z}/{x}/{y}"]`,
		"/c":     `"tiles":["/c/{z}/{x}/{y}"]`,
		"/basic": `"tiles":["/styles/basic/{z}/{x}/{y}.png"]`,
		"/osm":   `"tiles":["/maps/osm/{z}/{x}/{y}.png"],"vector_layers":[{"id":"water"}]`,
	}
	origin := rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		switch members := layers[r.URL.Path]; {
		case r.URL.Path == "/catalog":
			fmt.Fprint(w, `{"tiles":{"a":{},"b":{},"c":{},"basic":{},"osm":{}}}`)
		case members != "":
			fmt.Fprintf(w, `{"tilejson":"3.0.0",%s}`, members)
		case strings.Count(r.URL.Path, "/") < 4 || strings.Contains(strings.ToLower(r.URL.Path), "wmts"):
			http.NotFound(w, r)
		case fault != nil:
			fault(w, r, healthy)
		default:
			healthy(w, r)
		}
	})
	return origin
}

func shapesExpect(t *testing.T, proxy *rig.Proxy, want string, paths ...string) {
	t.Helper()
	for _, path := range paths {
		dropinExpect(t, proxy, path, want)
	}
}

func shapesWantHealthy(t *testing.T, proxy *rig.Proxy) {
	t.Helper()
	stats := string(rig.Get(t, proxy.Admin+"/api/stats").Body)
	if !strings.Contains(strings.ReplaceAll(stats, " ", ""), `"healthy":true`) || strings.Contains(proxy.Log(), "origin is failing") {
		t.Errorf("the origin is taken to be failing: %s\n%s", stats, proxy.Log())
	}
}

func TestLimitsATileOutsideTheAdvertisedBoundsIsCachedAndPurged(t *testing.T) {
	t.Parallel()
	origin := shapesServer(t, nil)
	proxy := dropinServe(t, origin.URL, "")
	const west, deep = "/a/3/1/1", "/a/9/260/250"
	keysWantApart(t, origin.URL, proxy, west, deep)
	purgeLayer(t, proxy, "a", "--bbox", "-100,70,-99,71")
	dropinExpect(t, proxy, west, "200 MISS")
	dropinExpect(t, proxy, deep, "200 HIT")
	purgeLayer(t, proxy, "a")
	shapesExpect(t, proxy, "200 MISS", west, deep)

	origin.Forget()
	if seed := rig.Run(t, "seed", "--admin", proxy.Admin, "--layer", "a", "--zoom", "3"); seed.Code != 0 || origin.Count() != 1 {
		t.Errorf("seed left the advertised bounds: %+v, %v", seed, origin.Requests())
	}
}

func TestLimitsGeoServersRefusalReachesTheClient(t *testing.T) {
	server, proxy := dropinGeoServer(t, "")
	for x := range 24 {
		path := dropinGetTile("topp:states", 6, 32+x, 20)
		direct := rig.Get(t, server.URL+path)
		for _, want := range []string{"400 MISS", "400 HIT"} {
			got := dropinExpect(t, proxy, path, want)
			if !bytes.Contains(got.Body, []byte("TileOutOfRange")) || !bytes.Equal(got.Body, direct.Body) || got.Header.Get("Content-Type") != direct.Header.Get("Content-Type") {
				t.Fatalf("got %v %s, and directly %s", got.Header, got.Body, direct.Body)
			}
		}
	}
	if tms := dropinExpect(t, proxy, "/geoserver/gwc/service/tms/1.0.0/topp:states@EPSG:900913@png/6/32/43.png", "404 HIT"); len(tms.Body) > 0 {
		t.Errorf("a TMS client got %s", tms.Body)
	}
	dropinExpect(t, proxy, dropinGetTile("topp:states", 6, 15, 24), "200 MISS")
	shapesWantHealthy(t, proxy)

	for _, path := range []string{
		dropinGetTile("topp:states", 6, 64, 20), dropinGetTile("topp:states", 19, 0, 0), "/geoserver/gwc/service/tms/1.0.0/topp:states@EPSG:900913@png/6/x/1.png",
	} {
		direct := rig.Get(t, server.URL+path)
		got := dropinExpect(t, proxy, path, fmt.Sprint(direct.Status, " BYPASS"))
		if !bytes.Equal(got.Body, direct.Body) {
			t.Errorf("%s gave %s, and directly %s", path, got.Body, direct.Body)
		}
	}
}

func TestLimitsAnErrorForATileThatWasNeverPromisedIsNoFailure(t *testing.T) {
	for _, status := range []int{http.StatusBadRequest, http.StatusForbidden, http.StatusInternalServerError, http.StatusOK} {
		t.Run(fmt.Sprint(status), func(t *testing.T) {
			t.Parallel()
			const good = "/a/6/32/31"
			origin := shapesServer(t, func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
				if r.URL.Path == good {
					healthy(w, r)
				} else {
					http.Error(w, "not here", status)
				}
			})
			proxy := dropinServe(t, origin.URL, "")
			for x := range 16 {
				for _, path := range []string{fmt.Sprintf("/a/6/%d/31", 16+x), fmt.Sprintf("/a,b/6/%d/31", 32+x)} {
					if got := dropinExpect(t, proxy, path, fmt.Sprint(status, " BYPASS")); string(got.Body) != "not here\n" {
						t.Fatalf("%s gave %q", path, got.Body)
					}
				}
			}
			shapesWantHealthy(t, proxy)
			dropinExpect(t, proxy, good, "200 MISS")
		})
	}
}

func TestLimitsThatTheOperatorWroteStillRefuse(t *testing.T) {
	server, proxy := dropinGeoServer(t, "layers: {'topp:roads': {zoom: 0-4}, 'topp:mines': {bounds: [0, 0, 10, 10]}}")
	for path, locator := range map[string]string{
		dropinGetTile("topp:roads", 5, 16, 11): "TILEMATRIX", dropinGetTile("topp:mines", 5, 16, 11): "TILEROW", dropinGetTile("topp:mines", 5, 9, 15): "TILECOL",
	} {
		if body := string(dropinExpect(t, proxy, path, "400").Body); !strings.Contains(body, "TileOutOfRange") || !strings.Contains(body, locator) {
			t.Errorf("%s: %s", path, body)
		}
	}
	const tms = "/geoserver/gwc/service/tms/1.0.0/topp:roads@EPSG:900913@png/5/16/20"
	shapesExpect(t, proxy, "404", tms+".png", tms+".jpeg")
	if drawn := server.Drawn(); len(drawn) > 0 {
		t.Errorf("the origin was asked for %v", drawn)
	}
}
