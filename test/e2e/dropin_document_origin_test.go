package e2e

import (
	"fmt"
	"testing"
)

func TestMartinsCompositesAreCachedWhereItsCatalogIsTheOrigin(t *testing.T) {
	t.Parallel()
	documents := map[string]string{"/catalog": `{"tiles":{"a":{},"b":{},"c":{}}}`}
	for _, id := range []string{"a", "b", "c", "a,b"} {
		documents["/"+id] = `{"tilejson":"3.0.0","tiles":["SELF/` + id + `/{z}/{x}/{y}"]}`
	}
	origin := describedOrigin(t, documents)
	proxy := dropinServe(t, origin.URL+"/catalog", "layers: {c: {auth: {keys: [open-sesame]}}}")
	expectRewritten(t, proxy, origin, "/a,b?key=open-sesame")
	expectOwnEntries(t, proxy, "/a,b/3/1/1")
	purgeLayer(t, proxy, "a")
	dropinExpect(t, proxy, "/a,b/3/1/1", "200 MISS")
	shapesExpect(t, proxy, "401", "/a,c/3/1/1", "/a,c")
	shapesExpect(t, proxy, "404", "/a,unlisted", "/a,unlisted/3/1/1", "/other/a/3/1/1", "/health")
}

func TestOtherSizesAreCachedWhereATileJSONIsTheOrigin(t *testing.T) {
	t.Parallel()
	origin := describedOrigin(t, map[string]string{"/styles/basic.json": `{"tilejson":"2.0.0","tiles":["SELF/styles/basic/{z}/{x}/{y}.png"]}`})
	proxy := dropinServe(t, origin.URL+"/styles/basic.json", "")
	const large = "/styles/basic/512/3/1/1.png"
	expectOwnEntries(t, proxy, "/styles/basic/3/1/1.png", large)
	purgeLayer(t, proxy, "basic", "--bbox", shapesHere)
	dropinExpect(t, proxy, large, "200 MISS")
	shapesExpect(t, proxy, "404", "/styles/other/512/3/1/1.png", "/styles%2Fbasic/512/3/1/1.png", "/styles/basic/private/3/1/1.png")
}

// The link named JSON on a service's own page has f=pjson, and clients ask for f=json.
func TestAnArcGISServiceGivenWithIndentsIsTheSameMap(t *testing.T) {
	t.Parallel()
	const service = "/arcgis/rest/services/Parcels/VectorTileServer"
	origin := describedOrigin(t, map[string]string{
		service: `{"name":"Parcels","tiles":["tile/{z}/{y}/{x}.pbf"],` + fmt.Sprintf(arcGISTileInfo, 512, "pbf", 78271.516964, 39135.758482) + `}`,
	})
	proxy := dropinServe(t, origin.URL+service+"?f=pjson", "")
	dropinExpect(t, proxy, service+"?f=json", "200 MISS")
	dropinExpect(t, proxy, service+"?f=json", "200 HIT")
	dropinExpect(t, proxy, service+"?f=html", "200 BYPASS")
}
