package rig

import (
	_ "embed"
	"fmt"
	"strings"
	"testing"
)

//go:embed qgis_editor.py
var qgisEditor string

// StartEditableQGISServer is StartQGISServer with WFS transactions allowed. Its layer is called "small islands",
// which its WFS writes as small_islands. With byID, its WMS calls it islands_layer.
func StartEditableQGISServer(t testing.TB, byID bool) *GISServer {
	t.Helper()
	const layer = ` type="QStringList"><value>islands_layer</value>`
	return startQGISServer(t, strings.NewReplacer(
		`name="islands"`, `name="small islands"`, "<layername>islands", "<layername>small islands",
		"</properties>", "<WFSTLayers><Insert"+layer+"</Insert><Update"+layer+"</Update><Delete"+layer+"</Delete></WFSTLayers>"+
			fmt.Sprintf(`<WMSUseLayerIDs type="bool">%t</WMSUseLayerIDs></properties>`, byID),
	).Replace(qgisProject))
}

// InsertInQGIS has a new QGIS process save a feature, given as WKT, in a layer, given as a URI of its WFS provider.
func InsertInQGIS(t testing.TB, layer, wkt string) {
	t.Helper()
	runQGIS(t, qgisEditor, layer, wkt)
}
