// Package getmap reads and changes the picture that a URL asks for, be it a WMS GetMap or an ArcGIS export.
package getmap

import (
	"strconv"
	"strings"

	"foretile/internal/query"
)

// Choice is what a GetMap that is assembled from tiles asks of those tiles.
type Choice struct {
	// Transparent is for a map that has no background, and Retina for one with twice the usual DPI.
	Transparent, Retina bool
	// Params are those that may choose what the map shows, TRANSPARENT and BGCOLOR among them.
	Params query.Query
}

// Size returns the pixels that a URL asks for, or false if it does not say.
func Size(address string) (width, height int, ok bool) {
	_, q := split(address)
	across, down := q.Get("width"), q.Get("height")
	if isExport(q) {
		across, down, _ = strings.Cut(q.Get("size"), ",")
	}
	width, _ = strconv.Atoi(strings.TrimSpace(across))
	height, _ = strconv.Atoi(strings.TrimSpace(down))
	return width, height, width > 0 && height > 0
}

// Resized returns the URL for a picture of another size. It drops what would make a server treat
// that as a tile, or draw an error into it. All else stays as it was written.
func Resized(address string, width, height int) string {
	location, q := split(address)
	across, down := strconv.Itoa(width), strconv.Itoa(height)
	if isExport(q) {
		return join(location, replace(q, "size", across+","+down))
	}
	q = q.Without("tiled", "tilesorigin", "exceptions")
	return join(location, replace(replace(q, "WIDTH", across), "HEIGHT", down))
}

// AsOpaquePNG returns the URL for the same picture with no loss and no transparency, which is what a JPEG is best made from.
func AsOpaquePNG(address string) string {
	location, q := split(address)
	if isExport(q) {
		return join(location, replace(replace(q, "format", "png24"), "transparent", "false"))
	}
	return join(location, replace(replace(q, "FORMAT", "image%2Fpng"), "TRANSPARENT", "FALSE"))
}

func isExport(q query.Query) bool { return q.Has("size") && !q.Has("width") }

func split(address string) (location string, q query.Query) {
	location, rawQuery, _ := strings.Cut(address, "?")
	return location, query.Parse(rawQuery)
}

func join(location string, q query.Query) string { return location + "?" + q.Raw() }

// replace keeps the spelling of a name that is there, since not every server ignores case. value is escaped.
func replace(q query.Query, name, value string) query.Query {
	for _, p := range q {
		if p.Is(name) {
			name, _ = p.Raw()
			break
		}
	}
	return append(q.Without(name), query.Parse(name+"="+value)...)
}
