package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"foretile/test/rig"
)

// expectEndpointsApart checks that each GetTile endpoint of some capabilities has entries of its own, which the layer's purges reach.
func expectEndpointsApart(t *testing.T, origin *rig.Origin, capabilities, layer, set string, endpoints ...string) {
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, png http.HandlerFunc) {
		if r.URL.Path == "/caps.xml" {
			fmt.Fprint(w, capabilities)
		} else {
			png(w, r)
		}
	})
	proxy := dropinServe(t, origin.URL+"/caps.xml", "")
	getTile := "?SERVICE=WMTS&REQUEST=GetTile&VERSION=1.0.0&LAYER=" + layer + "&STYLE=default&FORMAT=image/png&TILEMATRIXSET=" + set + "&TILEMATRIX=0&TILEROW=0&TILECOL=0"
	for range 2 {
		for _, outcome := range []string{"200 MISS", "200 HIT"} {
			for _, endpoint := range endpoints {
				if label := rig.PNGLabel(dropinExpect(t, proxy, endpoint+getTile, outcome).Body); !strings.HasPrefix(label, endpoint+"?") {
					t.Errorf("%s gave the tile of %s", endpoint, label)
				}
			}
		}
		purgeLayer(t, proxy, layer)
	}
}

func TestDropinASecondGetTileEndpoint(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	get := func(path string) string {
		return `<ows:Get href="` + origin.URL + path + `?"><ows:Constraint name="GetEncoding"><ows:AllowedValues><ows:Value>KVP</ows:Value></ows:AllowedValues></ows:Constraint></ows:Get>`
	}
	operations := `<ows:OperationsMetadata><ows:Operation name="GetTile"><ows:DCP><ows:HTTP>` + get("/en") + get("/fr") + `</ows:HTTP></ows:DCP></ows:Operation></ows:OperationsMetadata>`
	expectEndpointsApart(t, origin, strings.Replace(string(origin.ServeCatalog(1)), "<Contents>", operations+"<Contents>", 1), "layer-0", "webmercator", "/en", "/fr")
}

// The file names a real host, which is replaced with the loopback server's.
func TestDropinASecondGetTileEndpointInRealCapabilities(t *testing.T) {
	dir := rig.Shared(t, "capabilities")
	t.Parallel()
	original, err := os.ReadFile(filepath.Join(dir, "more", "cuzk.xml"))
	if err != nil {
		t.Fatal(err)
	}
	origin := rig.StartOrigin(t)
	const get = "/WMTS_ZABAGED/service.svc/get"
	expectEndpointsApart(t, origin, dropinLinkedHost.ReplaceAllString(string(original), "${1}"+origin.URL), "zbg", "jtsk:epsg:5514", get, get+"/pl")
}
