package tile

import "strings"

// VectorType is the media type of a Mapbox vector tile.
const VectorType = "application/vnd.mapbox-vector-tile"

var typeByExtension = map[string]string{
	"png": "image/png", "png8": "image/png", "png32": "image/png", "jpg": "image/jpeg", "jpeg": "image/jpeg",
	"webp": "image/webp", "avif": "image/avif", "gif": "image/gif", "tif": "image/tiff", "tiff": "image/tiff",
	"svg": "image/svg+xml", "pbf": VectorType, "mvt": VectorType, "json": "application/json",
	"geojson": "application/geo+json", "topojson": "application/json",
}

// TypeOfExtension returns the media type for a tile's suffix, without its dot, or "" if it is unknown.
func TypeOfExtension(extension string) string { return typeByExtension[strings.ToLower(extension)] }
