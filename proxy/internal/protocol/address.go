package protocol

import (
	"math"
	"net/http"
	"strconv"
	"strings"

	"foretile/internal/percent"
	"foretile/tile"
	"foretile/upstream"
)

const outsideLimits = "the tile is outside the grid, or this layer's zoom or bounds"

// address is a tile as a client wrote it on one of our own routes.
type address struct {
	z, x, y string
	variant upstream.Variant
}

// addressFault is why an address names no tile.
type addressFault uint8

const (
	noFault addressFault = iota
	malformed
	noMercator
	noVariant
	badParam
	outOfRange
)

// locate makes r the route to a tile of its layer, or says why it cannot. The error goes with badParam.
func (r *Route) locate(a address) (addressFault, *upstream.ParamError) {
	z, okZ := parseIndex(a.z)
	x, okX := parseIndex(a.x)
	y, okY := parseIndex(a.y)
	source, err := r.Layer.Source(a.variant)
	coord := tile.Coord{X: x, Y: y, Z: uint8(min(z, math.MaxUint8))}
	switch {
	case !okZ || !okX || !okY:
		return malformed, nil
	case a.variant.Grid == "" && !r.Layer.HasPlainRoute():
		return noMercator, nil
	case err != nil:
		return badParam, err
	case source == nil:
		return noVariant, nil
	case !source.Serves(coord):
		return outOfRange, nil
	}
	r.Kind, r.Source, r.Coord = Tile, source, coord
	return noFault, nil
}

// locatePlain is locate for XYZ and OGC API. It returns 200, or the status and message of a refusal.
// form describes a well-formed address, for the message about one that is not.
func (r *Route) locatePlain(a address, form string) (status int, message string) {
	switch fault, err := r.locate(a); fault {
	case malformed:
		return http.StatusBadRequest, "malformed tile address: " + form
	case noMercator:
		return http.StatusNotFound, "this layer has no web-mercator grid: use /WMTSCapabilities.xml, /ogcapi or the origin's own URLs"
	case noVariant:
		message = "this layer has no such format or scale"
		if r.Layer.Extension != "" {
			message += ": its tiles end in ." + r.Layer.Extension
		}
		return http.StatusNotFound, message
	case badParam:
		return http.StatusBadRequest, err.Error()
	case outOfRange:
		return http.StatusNotFound, outsideLimits
	}
	return http.StatusOK, ""
}

// parseIndex reads a whole number. One that is negative or huge is well formed,
// and comes back as an index that no grid has: map clients ask for such tiles at the world's edge.
func parseIndex(text string) (uint32, bool) {
	digits, negative := strings.CutPrefix(text, "-")
	if !isNumber(digits) {
		return 0, false
	}
	if negative {
		return math.MaxUint32, true
	}
	n, _ := strconv.ParseUint(digits, 10, 32) // a huge one gives the largest
	return uint32(n), true
}

func isNumber(text string) bool {
	for i := range len(text) {
		if text[i] < '0' || text[i] > '9' {
			return false
		}
	}
	return text != ""
}

// pathAddress reads three segments, the last being {y}[@2x][.ext].
func (r *Route) pathAddress(z, x, last string) address {
	y, extension, dotted := strings.Cut(percent.Decode(last), ".")
	y, retina := strings.CutSuffix(y, "@2x")
	if dotted && !isExtension(r.Layer, extension) {
		y = "" // which makes the address malformed
	}
	return address{z, x, y, upstream.Variant{Retina: retina, Extension: extension, Query: r.Query}}
}

// isExtension also accepts a suffix that we do not know but the layer's template uses, such as .terrain.
func isExtension(layer *upstream.Layer, extension string) bool {
	format, _ := tile.FormatOf(extension)
	return format != "" || extension != "" && strings.Contains(layer.Settings.URL, "}."+extension)
}
