package e2e

import (
	"bytes"
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"foretile/test/rig"
	"foretile/tile"
)

func TestRelayedEditsAtQGISServer(t *testing.T) {
	t.Parallel()
	server := rig.StartEditableQGISServer(t, false)
	proxy := dropinServe(t, server.Base, "")
	wfs := proxy.URL + "/ows/?MAP=world.qgs"
	at := func(x, y uint32) string {
		box := tile.WebMercator.Extent(tile.Coord{Z: 5, X: x, Y: y})
		return fmt.Sprintf("/ows/?MAP=world.qgs&SERVICE=WMS&REQUEST=GetMap&VERSION=1.3.0&LAYERS=small%%20islands&STYLES=&FORMAT=image/png"+
			"&CRS=EPSG:3857&WIDTH=256&HEIGHT=256&BBOX=%f,%f,%f,%f", box.West, box.South, box.East, box.North)
	}
	// The first has the sea round 30°E 45°N, and the second that round 45°E 30°N.
	edited, swapped, far := at(18, 11), at(20, 13), at(5, 11)
	// redrawn checks that a write changes the picture, and that the proxy has the server's as soon as it has returned.
	redrawn := func(t *testing.T, write func(), kept ...string) {
		t.Helper()
		pictures := func(base string) []byte {
			return append(rig.Get(t, base+edited).Body, rig.Get(t, base+swapped).Body...)
		}
		before := pictures(proxy.URL)
		relayedExpect(t, proxy, write, []string{edited}, kept)
		if after := pictures(proxy.URL); bytes.Equal(after, before) || !bytes.Equal(after, pictures(server.URL)) {
			t.Error("the tiles do not show the edit")
		}
	}
	post := func(t *testing.T, version, actions, want string) func() {
		return func() {
			t.Helper()
			answer := dropinSend(t, "POST", wfs, `<Transaction service="WFS" version="`+version+`" xmlns="http://www.opengis.net/wfs" `+
				`xmlns:gml="http://www.opengis.net/gml" xmlns:qgs="http://www.qgis.org/gml">`+actions+`</Transaction>`, "Content-Type", "text/xml")
			if !strings.Contains(strings.ToLower(string(answer.Body)), strings.ToLower(want)) {
				t.Fatalf("no %s in %d %s", want, answer.Status, answer.Body)
			}
		}
	}
	insert := func(srsName, corners string) string {
		return `<Insert><qgs:small_islands><qgs:geometry><gml:Polygon srsName="` + srsName + `"><gml:exterior><gml:LinearRing><gml:posList>` + corners +
			`</gml:posList></gml:LinearRing></gml:exterior></gml:Polygon></qgs:geometry></qgs:small_islands></Insert>`
	}
	deletion := func(typeName, id string) string {
		return `<Delete typeName="` + typeName + `"><Filter><FeatureId fid="` + typeName + "." + id + `"/></Filter></Delete>`
	}

	t.Run("QGIS as the editor", func(t *testing.T) {
		redrawn(t, func() {
			rig.InsertInQGIS(t, "url='"+wfs+"' typename='small_islands' version='1.1.0'", "POLYGON((29 45, 29.4 45, 29 45.4, 29 45))")
		}, far)
	})
	t.Run("GDAL as the editor", func(t *testing.T) {
		ogr2ogr := rig.Program(t, "GDAL", "ogr2ogr")
		feature := rig.TempFile(t, "new.geojson", `{"type": "Polygon", "coordinates": [[[29.5, 45], [29.9, 45], [29.5, 45.4], [29.5, 45]]]}`)
		redrawn(t, func() {
			if output, err := exec.Command(ogr2ogr, "-append", "-nln", "small_islands", "WFS:"+wfs+"&VERSION=1.1.0", feature).CombinedOutput(); err != nil {
				t.Fatalf("%v: %s", err, output)
			}
		}, far)
	})
	t.Run("latitude first", func(t *testing.T) {
		redrawn(t, post(t, "1.1.0", insert("urn:ogc:def:crs:EPSG::4326", "45 30 45 30.4 45.4 30 45 30"), "totalInserted>1"), far)
	})
	t.Run("partial success, in metres", func(t *testing.T) {
		redrawn(t, post(t, "1.0.0", deletion("unknown", "1")+insert("EPSG:3857", "3400000 5620000 3440000 5620000 3400000 5660000 3400000 5620000"), "PARTIAL"), swapped, far)
	})
	t.Run("nothing done", func(t *testing.T) {
		relayedExpect(t, proxy, func() {
			post(t, "1.1.0", deletion("small_islands", "99999"), "totalDeleted>0")()
			post(t, "1.0.0", `<Insert><qgs:small_islands><qgs:geometry>nonsense</qgs:geometry></qgs:small_islands></Insert>`, "<ERROR")()
			post(t, "1.1.0", "", "ServiceException")()
			relayedSend(t, "GET", wfs+"&SERVICE=WFS&VERSION=1.1.0&REQUEST=Transaction&OPERATION=DELETE&TYPENAME=small_islands&EXP_FILTER=false", "", 200)()
		}, nil, []string{edited, far})
	})
	t.Run("update", func(t *testing.T) {
		const update = `<Update typeName="qgs:small_islands"><Property><Name>name</Name><Value>Ys</Value></Property><Filter><FeatureId fid="small_islands.3"/></Filter></Update>`
		relayedExpect(t, proxy, post(t, "1.1.0", update, "totalUpdated>1"), []string{edited, far}, nil)
	})
	t.Run("delete", func(t *testing.T) {
		// The island at 22.5°E 37.5°N reaches into the first tile.
		redrawn(t, post(t, "1.0.0", deletion("small_islands", "181"), "SUCCESS"))
	})
}

func TestRelayedEditFindsAQGISLayerThatGoesByItsID(t *testing.T) {
	t.Parallel()
	proxy := dropinServe(t, rig.StartEditableQGISServer(t, true).Base, "")
	const deletion = `<Transaction service="WFS" version="1.1.0"><Delete typeName="small_islands"><Filter><FeatureId fid="small_islands.1"/></Filter></Delete></Transaction>`
	relayedExpect(t, proxy, relayedSend(t, "POST", proxy.URL+"/ows/?MAP=world.qgs", deletion, 200),
		[]string{"/ows/?MAP=world.qgs" + strings.Replace(gisGetMap, "islands", "islands_layer", 1)}, nil)
}
