package ogc

import (
	"fmt"
	"strings"

	"foretile/internal/pattern"
	"foretile/internal/percent"
	"foretile/internal/query"
)

// isTerrain reports whether the document is a Cesium layer.json, which looks like TileJSON but has other defaults.
func (t tileJSON) isTerrain() bool {
	return strings.HasPrefix(t.text("format"), "quantized-mesh-") || strings.HasPrefix(t.text("format"), "heightmap-")
}

// terrainDegrees is worldDegrees with the keys of web mercator, which is what stored terrain may have been filed under.
// The two have as many rows, so a tile's numbers lead to the same URL in either.
var terrainDegrees = func() *MatrixSet {
	set := *worldDegrees
	set.identity = worldMercator.identity
	return &set
}()

// addTerrain reads a layer.json as CesiumJS does.
func (r *reader) addTerrain(name string, doc tileJSON) {
	set, projection := terrainDegrees, doc.text("projection")
	switch code := parseCRS(projection).code; {
	case code == mercatorCode:
		set = worldMercator
	case projection != "" && code != geographicCode:
		r.skip(name, fmt.Sprintf("its projection is %.40q, and not EPSG:4326 or EPSG:3857", projection))
		return
	}
	if levels, _ := doc["available"].([]any); doc["maxzoom"] == nil && len(levels) > 0 {
		doc["maxzoom"] = len(levels) - 1
	}
	schemeIsImplied := doc.text("scheme") == ""
	if schemeIsImplied {
		doc["scheme"] = "tms"
	}
	var versioned []any
	var unversioned string
	for _, rawURL := range doc.texts("tiles") {
		rawURL = pattern.UnescapeBraces(rawURL)
		unversioned = withoutVersion(rawURL)
		if doc["version"] == nil {
			rawURL = unversioned
		}
		versioned = append(versioned, strings.ReplaceAll(rawURL, "{version}", percent.Encode(fmt.Sprint(doc["version"]))))
	}
	doc["tiles"] = versioned

	l := doc.entry(name, set)
	l.Links[0].Limits[0] = set.allTiles[0] // Cesium starts from all of level 0
	err := r.addTileURLs(l, doc)
	if err == nil && !strings.Contains(unversioned, "{version}") {
		r.addVariantURL(l, doc, unversioned)
	}
	if schemeIsImplied {
		l.revision += " tms" // keeps out stored tiles of this URL whose rows were counted from the top, as TileJSON's are
	}
	r.addEntry(l, err)
	// Cesium asks for extensions in Accept, and a server need not say Vary.
	r.variesByAccept = len(doc.texts("extensions")) > 0
	if parent := doc.text("parentUrl"); parent != "" {
		if address, ours := r.addStyleLink(sourceLink, strings.TrimRight(parent, "/")+"/layer.json"); ours {
			r.Children = append(r.Children, escapeLiteral(address))
		}
	}
}

// withoutVersion returns a template without the parameter that holds {version}.
func withoutVersion(rawURL string) string {
	path, rawQuery, _ := strings.Cut(rawURL, "?")
	return withQuery(path, query.Parse(rawQuery).Filter(func(p query.Param) bool { return p.Value != "{version}" }).Raw())
}
