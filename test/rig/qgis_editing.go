package rig

import (
	_ "embed"
	"strings"
	"testing"
)

//go:embed qgis_editor.py
var qgisEditor string

// StartEditableQGISServer is StartQGISServer with WFS transactions allowed. Its layer is called "small islands",
// which its WFS writes as small_islands.
func StartEditableQGISServer(t testing.TB) *GISServer {
	t.Helper()
	const layer = ` type="QStringList"><value>islands_layer</value>`
	return startQGISServer(t, strings.NewReplacer(
		`name="islands"`, `name="small islands"`, "<layername>islands", "<layername>small islands",
		"</properties>", "<WFSTLayers><Insert"+layer+"</Insert><Update"+layer+"</Update><Delete"+layer+"</Delete></WFSTLayers></properties>",
	).Replace(qgisProject))
}

// InsertInQGIS has a new QGIS process save a feature, given as WKT, in a layer, given as a URI of its WFS provider.
func InsertInQGIS(t testing.TB, layer, wkt string) {
	t.Helper()
	runQGIS(t, qgisEditor, layer, wkt)
}
