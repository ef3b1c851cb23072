package geometry

import (
	"errors"
	"fmt"
	"regexp"

	"foretile/internal/textfile"
)

// otherFormats are the files that are often given in place of GeoJSON, by how they start, and the ogr2ogr argument that opens each.
var otherFormats = []struct {
	start        *regexp.Regexp
	name, source string
}{
	{regexp.MustCompile(`^\x00\x00\x27\x0a`), "a shapefile", "FILE.shp"},
	{regexp.MustCompile(`^SQLite format 3\x00`), "a GeoPackage or another SQLite database", "FILE"},
	{regexp.MustCompile(`^fgb\x03fgb`), "FlatGeobuf", "FILE"},
	{regexp.MustCompile(`^PK\x03\x04`), "a compressed zip archive, such as a zipped shapefile or a KMZ", "/vsizip/FILE"},
	{regexp.MustCompile(`(?s)^\s*(<.*)?<(\w+:)?kml[\s>]`), "KML", "FILE"},
	{regexp.MustCompile(`(?s)^\s*(<.*)?<gpx[\s>]`), "GPX", "FILE tracks"},
	{regexp.MustCompile(`(?s)^\s*(<.*)?<osm[\s>]`), "OpenStreetMap XML", "FILE multipolygons"},
	{regexp.MustCompile(`(?s)^\s*<.*opengis\.net/gml`), "GML", "FILE"},
	{regexp.MustCompile(`(?s)^\s*\{.*("esriGeometry\w+"|"rings"\s*:)`), "Esri JSON", "ESRIJSON:FILE"},
	{regexp.MustCompile(`(?s)^\s*\{.*"Topology".*"(arcs|objects)"`), "TopoJSON", "FILE"},
}

var (
	wellKnownText = regexp.MustCompile(`(?i)\b((MULTI)?(POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)\s*(Z|M|ZM)?\s*\(`)
	tileListLine  = regexp.MustCompile(`^\s*\d+/\d+/\d+\s*$|^\s*\d+/\d+/\d+[\r\n]`)
	jsonStart     = regexp.MustCompile(`^[\s\x1e]*([{\[]|$)`)
)

// nameFormat improves on the error for a file that could not be read as GeoJSON, if it is plainly something else.
func nameFormat(file []byte, err error) error {
	const sniffed = 4096
	start := file[:min(len(file), sniffed)]
	text, notText := textfile.Decode(start)
	if notText == nil {
		start = text
	}
	for _, format := range otherFormats {
		if format.start.Match(start) {
			return fmt.Errorf("this is %s, not GeoJSON; convert it with: ogr2ogr -t_srs EPSG:4326 area.geojson %s", format.name, format.source)
		}
	}
	switch {
	case notText != nil, jsonStart.Match(start):
		return err
	case wellKnownText.Match(start):
		return errors.New("this is WKT, not GeoJSON; convert it with QGIS, or with ST_AsGeoJSON in PostGIS")
	case tileListLine.Match(start):
		return errors.New("this is a list of tiles, not GeoJSON; give it as --tiles")
	}
	return errors.New("this is neither GeoJSON, which starts with {, nor an Osmosis .poly file, which has END lines")
}
