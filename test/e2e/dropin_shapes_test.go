package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"foretile/test/rig"
)

// The tile 3/1/1 is in the box shapesHere, and not in shapesElsewhere.
const shapesHere, shapesElsewhere = "-100,70,-99,71", "100,-30,101,-29"

func TestShapesACompositeIsPurgedAndGuardedWithEachLayer(t *testing.T) {
	t.Parallel()
	origin := shapesServer(t, nil)
	proxy := dropinServe(t, origin.URL, "layers: {c: {auth: {keys: [open-sesame]}}}")
	composites := []string{"/a,b/3/1/1", "/b,a/3/1/1"}
	keysWantApart(t, origin.URL, proxy, append(composites, "/a/3/1/1", "/b/3/1/1")...)
	for _, layer := range []string{"a", "b"} {
		purgeLayer(t, proxy, layer, "--bbox", shapesElsewhere)
		shapesExpect(t, proxy, "200 HIT", composites...)
		purgeLayer(t, proxy, layer, "--bbox", shapesHere)
		shapesExpect(t, proxy, "200 MISS", composites...)
	}
	for _, path := range []string{"/a,c/3/1/1", "/c,a/3/1/1"} {
		dropinExpect(t, proxy, path+"?key=open-sesame", "200 MISS")
		dropinExpect(t, proxy, path, "401")
	}
	// Neither is known to show only what is open to all.
	shapesExpect(t, proxy, "401", "/a,unlisted/3/1/1", "/v2/a/3/1/1")
}

func TestShapesSizesScalesAndFormatsAreCachedAsAsked(t *testing.T) {
	t.Parallel()
	origin := shapesServer(t, nil)
	proxy := dropinServe(t, origin.URL, "")
	placed := []string{
		"/styles/basic/3/1/1.png", "/styles/basic/3/1/1@2x.png", "/styles/basic/3/1/1@3x.png", "/styles/basic/3/1/1.webp",
		"/styles/basic/512/3/1/1.png", "/styles/basic/512/3/1/1@2x.png?b=1&a=2",
	}
	const unplaced = "/other/basic/3/1/1.png"
	keysWantApart(t, origin.URL, proxy, append(placed, unplaced, "/maps/osm/water/3/1/1.png", "/b/3/1/1@2x", "/b/512/3/1/1")...)
	purgeLayer(t, proxy, "basic", "--bbox", shapesElsewhere)
	shapesExpect(t, proxy, "200 HIT", placed...)
	dropinExpect(t, proxy, unplaced, "200 MISS")
	purgeLayer(t, proxy, "basic", "--bbox", shapesHere)
	shapesExpect(t, proxy, "200 MISS", append(placed, unplaced)...)

	dropinExpect(t, proxy, "/basic/3/1/1.png", "200 HIT")
	dropinExpect(t, proxy, "/b/WebMercatorQuad/3/1/1", "200 MISS")
	dropinExpect(t, proxy, "/b/3/1/1", "200 HIT")
	for _, path := range []string{"/styles/basic/3/1/1.png/status", "/styles/basic/3/1/1.png/dirty", "/admin/basic/3/1/1.png"} {
		dropinExpect(t, proxy, path, "200 BYPASS")
	}
}

func TestShapesTheOperatorsCredentialsGoOnlyToWhatIsAdvertised(t *testing.T) {
	t.Parallel()
	origin := shapesServer(t, nil)
	proxy := dropinServe(t, origin.URL+"?map=world&token=SECRET-1", "defaults: {headers: {X-Api-Key: SECRET-2}}")
	for path, isSigned := range map[string]bool{
		"/styles/basic/512/3/1/1@2x.png": true, "/a,b/3/1/1": true,
		"/private/basic/3/1/1.png": false, "/styles/basic/3/1/1.png?map=night": false,
	} {
		origin.Forget()
		dropinExpect(t, proxy, path, "200 MISS")
		dropinExpect(t, proxy, path, "200 HIT")
		sent := fmt.Sprint(origin.Requests())
		if strings.Contains(sent, "SECRET-1") != isSigned || strings.Contains(sent, "SECRET-2") != isSigned || strings.Count(sent, "map=") != 1 {
			t.Errorf("%s was fetched as %s", path, sent)
		}
	}
}

func TestShapesASecondMapIsCachedApart(t *testing.T) {
	t.Parallel()
	server := rig.StartGeoServer(t)
	proxy := dropinServe(t, server.Base+"?map=world&authkey=SECRET", "")
	for _, path := range []string{dropinGetMap("topp:roads"), dropinGetTile("topp:roads", 5, 16, 11)} {
		dropinExpect(t, proxy, path+"&map=world", "200 MISS")
		server.Forget()
		keysWantApart(t, server.URL, proxy, path+"&map=night")
		if sent := server.Drawn()[0].URL; strings.Contains(sent, "SECRET") || strings.Contains(sent, "world") {
			t.Errorf("it was fetched from %s", sent)
		}
		purgeLayer(t, proxy, "topp:roads", "--bbox", "2,46,3,47")
		dropinExpect(t, proxy, path+"&map=night", "200 MISS")
	}
	dropinExpect(t, proxy, dropinGetTile("topp:staff", 5, 16, 11)+"&map=night", "403 BYPASS")
}

func TestShapesOnceAShapeHasGivenATileItsFailuresCount(t *testing.T) {
	t.Parallel()
	origin := shapesServer(t, func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		if strings.Contains(r.URL.Path, "/3/") {
			healthy(w, r)
		} else {
			w.WriteHeader(http.StatusInternalServerError)
		}
	})
	proxy := dropinServe(t, origin.URL, "")
	dropinExpect(t, proxy, "/styles/basic/3/1/1@2x.png", "200 MISS")
	dropinExpect(t, proxy, "/styles/basic/4/1/1@2x.png", "502 MISS")
}

func TestShapesArcGISTilesBesideItsWMTS(t *testing.T) {
	t.Parallel()
	const service = "/arcgis/rest/services/Parcels/MapServer"
	origin := rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		switch {
		case r.URL.Path == service+"/WMTS/1.0.0/WMTSCapabilities.xml":
			fmt.Fprintf(w, shapesArcGISCapabilities, origin.URL+service)
		case strings.HasPrefix(r.URL.Path, service+"/tile/"):
			healthy(w, r)
		default:
			http.NotFound(w, r)
		}
	})
	proxy := dropinServe(t, origin.URL+service, "")
	const here, transposed = service + "/tile/0/1/2", service + "/tile/0/2/1" // the first is 3/2/1
	keysWantApart(t, origin.URL, proxy, here, transposed)
	purgeLayer(t, proxy, "Parcels", "--bbox", "-80,70,-79,71")
	dropinExpect(t, proxy, here, "200 MISS")
	dropinExpect(t, proxy, transposed, "200 HIT")
}

// shapesArcGISCapabilities has one level, 0, which is web mercator's 3.
const shapesArcGISCapabilities = `<Capabilities xmlns="http://www.opengis.net/wmts/1.0" xmlns:ows="http://www.opengis.net/ows/1.1"><Contents>
<Layer><ows:Identifier>Parcels</ows:Identifier><Format>image/jpgpng</Format>
<TileMatrixSetLink><TileMatrixSet>default028mm</TileMatrixSet></TileMatrixSetLink>
<ResourceURL format="image/jpgpng" resourceType="tile" template="%s/WMTS/tile/1.0.0/Parcels/{Style}/{TileMatrixSet}/{TileMatrix}/{TileRow}/{TileCol}"/></Layer>
<TileMatrixSet><ows:Identifier>default028mm</ows:Identifier><ows:SupportedCRS>urn:ogc:def:crs:EPSG::3857</ows:SupportedCRS>
<TileMatrix><ows:Identifier>0</ows:Identifier><ScaleDenominator>69885283.00358972</ScaleDenominator><TopLeftCorner>-20037508.342787 20037508.342787</TopLeftCorner>
<TileWidth>256</TileWidth><TileHeight>256</TileHeight><MatrixWidth>8</MatrixWidth><MatrixHeight>8</MatrixHeight></TileMatrix>
</TileMatrixSet></Contents></Capabilities>`

func TestShapesEmptyParamsMakeOneEntryUnderEverySpelling(t *testing.T) {
	server, proxy := dropinGeoServer(t, "layers: {'topp:roads': {params: []}, 'topp:mines': {params: [env]}}")
	for _, spellings := range [][]string{slices.Concat(dropinSpellings("roads"), dropinOwnSpellings("topp:roads")), {dropinGetMap("topp:roads")}} {
		server.Forget()
		dropinExpect(t, proxy, dropinWith(spellings[0], "junk=0"), "200 MISS")
		for i, path := range spellings {
			shapesExpect(t, proxy, "200 HIT", path, dropinWith(path, fmt.Sprint("_=", i, "&junk=a&junk=b")))
		}
		if drawn := server.Drawn(); len(drawn) != 1 || strings.Contains(drawn[0].URL, "junk") {
			t.Errorf("want one fetch with no junk, got %v", drawn)
		}
	}
	keysWantApart(t, server.URL, proxy, dropinGetMap("topp:roads")+"&TIME=2020", dropinGetMap("topp:roads")+"&TRANSPARENT=TRUE")
	dropinExpect(t, proxy, dropinGetMap("topp:roads")+"&authkey=ann", "200 BYPASS")
	// A list of names is for our own routes: a client of the origin's URLs keeps its filter.
	mines := dropinGetTile("topp:mines", 5, 16, 11)
	keysWantApart(t, server.URL, proxy, mines, mines+"&CQL_FILTER=a%3D1")
}
