package pipeline

import (
	"math"
	"net/http"
	"strings"

	"foretile/internal/percent"
	"foretile/proxy/catalog"
	"foretile/tile"
)

// address is a tile as a client wrote it.
type address struct {
	z, x, y string
	variant catalog.Variant
}

// addressFault is why an address names no tile.
type addressFault uint8

const (
	sound addressFault = iota
	malformed
	noMercator
	noVariant
	outOfRange
)

// locate makes r the route to a tile of a layer, or says why it cannot.
func (r *route) locate(layer *catalog.Layer, a address) addressFault {
	z, okZ := parseIndex(a.z)
	x, okX := parseIndex(a.x)
	y, okY := parseIndex(a.y)
	switch {
	case !okZ || !okX || !okY:
		return malformed
	case layer.XYZ == nil:
		return noMercator
	}
	source, err := layer.XYZ(a.variant)
	if err != nil {
		return noVariant
	}
	coord := tile.Coord{X: x, Y: y, Z: uint8(min(z, math.MaxUint8))}
	if !source.Limits.Contains(coord) {
		return outOfRange
	}
	r.kind, r.source, r.coord = tileRoute, source, coord
	return sound
}

// parseIndex reads a whole number. One that is negative or huge is well formed,
// and comes back as an index that no grid has: map clients ask for such tiles at the world's edge.
func parseIndex(text string) (uint32, bool) {
	digits, negative := strings.CutPrefix(text, "-")
	if !isNumber(digits) {
		return 0, false
	}
	var n uint64
	for i := range len(digits) {
		n = min(n*10+uint64(digits[i]-'0'), math.MaxUint32)
	}
	if negative {
		return math.MaxUint32, true
	}
	return uint32(n), true
}

func isNumber(text string) bool {
	for i := range len(text) {
		if text[i]-'0' > 9 {
			return false
		}
	}
	return text != ""
}

// pathAddress reads three segments, the last being {y}[@2x][.ext].
func pathAddress(layer *catalog.Layer, z, x, last, query string) address {
	y, extension, dotted := strings.Cut(percent.Decode(last), ".")
	y, retina := strings.CutSuffix(y, "@2x")
	if dotted && tile.TypeOfExtension(extension) == "" && !namesOwnFormat(layer, extension) {
		y = ""
	}
	return address{z, x, y, catalog.Variant{Retina: retina, Extension: extension, Query: query}}
}

// namesOwnFormat accepts a suffix that we do not know but the layer's origin uses, such as .terrain.
func namesOwnFormat(layer *catalog.Layer, extension string) bool {
	return extension != "" && (extension == layer.Extension || layer.Settings.URL != "" && strings.Contains(layer.Settings.URL, "}."+extension))
}

func (p *Proxy) resolveXYZ(r *route, layer *catalog.Layer, z, x, last string) bool {
	if layer == nil {
		return r.noSuchLayer()
	}
	r.concern(layer)
	return r.explain(layer, r.locate(layer, pathAddress(layer, z, x, last, r.query)))
}

// explain turns a fault into a plain refusal. It returns true, as the route is ours.
func (r *route) explain(layer *catalog.Layer, fault addressFault) bool {
	switch fault {
	case malformed:
		return r.refuse(http.StatusBadRequest, "malformed tile address: z, x and y are whole numbers, and y may end in @2x and a format such as .png")
	case noMercator:
		return r.refuse(http.StatusNotFound, "this layer has no web-mercator grid: use the origin's own WMTS URLs")
	case noVariant:
		message := "this layer has no such format or scale"
		if layer.Extension != "" {
			message += ": its tiles end in ." + layer.Extension
		}
		return r.refuse(http.StatusNotFound, message)
	case outOfRange:
		return r.refuse(http.StatusNotFound, "the tile is outside the grid, or this layer's zoom or bounds")
	}
	return true
}
