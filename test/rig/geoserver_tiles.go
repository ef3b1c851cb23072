package rig

import (
	"cmp"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"foretile/tile"
)

const geoLevels = 19

var geoGrids = map[string]*tile.Grid{"EPSG:900913": {CRS: tile.Mercator, Levels: tile.WebMercator.Levels[:geoLevels]}, "EPSG:4326": degreesGrid()}

func degreesGrid() *tile.Grid {
	grid := &tile.Grid{CRS: tile.Geographic}
	for z := range geoLevels {
		span := math.Ldexp(180, -z)
		grid.Levels = append(grid.Levels, tile.Level{Left: -180, Top: 90, SpanX: span, SpanY: span, Cols: 2 << z, Rows: 1 << z})
	}
	return grid
}

// geoTile is a request to GeoWebCache, in any spelling.
type geoTile struct {
	layer, style, set, format string
	z, x, y                   string
	fromBottom, wmts          bool
}

func (q *geoRequest) getTile(path string) {
	get, parts := q.params.Get, strings.Split(path, "/")
	switch {
	case path == "wmts":
		parts = []string{get("layer"), get("style"), get("tilematrixset"), get("tilematrix"), get("tilerow"), get("tilecol")}
	case strings.HasPrefix(path, "wmts/rest/") && len(parts) == 7:
		parts = slices.Insert(parts[2:], 1, "")
	case strings.HasPrefix(path, "wmts/rest/") && len(parts) == 8:
		parts = parts[2:]
	case strings.HasPrefix(path, "tms/1.0.0/") && len(parts) == 6:
		name := append(strings.Split(parts[2], "@"), "EPSG:4326") // a bare name means the layer's first grid
		y, extension, _ := strings.Cut(parts[5], ".")
		fromBottom := !strings.EqualFold(get("flipy"), "true")
		q.params = nil // it reads no other
		q.drawTile(geoTile{name[0], "", name[1], "image/" + extension, parts[3], parts[4], y, fromBottom, false})
		return
	case path == "gmaps":
		q.drawTile(geoTile{get("layers"), "", "EPSG:900913", cmp.Or(get("format"), "image/png"), get("zoom"), get("x"), get("y"), false, false})
		return
	default:
		http.NotFound(q, q.r)
		return
	}
	if z, exact := strings.CutPrefix(parts[3], parts[2]+":"); exact {
		q.drawTile(geoTile{parts[0], parts[1], parts[2], get("format"), z, parts[5], parts[4], false, true})
	} else {
		q.except("InvalidParameterValue")
	}
}

func (q *geoRequest) drawTile(asked geoTile) {
	layer, grid := q.layer(asked.layer), geoGrids[asked.set]
	var z, x, y uint32
	_, err := fmt.Sscanf(asked.z+" "+asked.x+" "+asked.y, "%d %d %d", &z, &x, &y)
	if layer == nil || layer.WMSOnly || grid == nil || err != nil || z >= geoLevels ||
		!slices.Contains([]string{"", "plain", "night"}, asked.style) || asked.format != "image/png" && asked.format != "image/jpeg" {
		q.except("InvalidParameterValue")
		return
	}
	if asked.fromBottom {
		y = grid.Levels[z].Rows - 1 - y
	}
	switch inside := grid.Cover(layer.Bounds, uint8(z)).Contains(x, y); {
	case layer.Restricted && q.user == "":
		http.Error(q, "not allowed", http.StatusForbidden)
	case !inside && asked.wmts:
		q.except("TileOutOfRange")
	case !inside:
		http.NotFound(q, q.r)
	default:
		q.Header().Set("Cache-Control", "no-cache, no-store") // until a layer is given a client expiry
		q.Header().Set("Geowebcache-Cache-Result", "MISS")
		q.draw(fmt.Sprintf("%s %s %s %d/%d/%d %s", layer.Name, cmp.Or(asked.style, "plain"), asked.set, z, x, y, asked.format), 256, 256)
	}
}

// getMap is GeoServer's WMS, or else GeoWebCache's WMS-C, which knows only version 1.1.1.
func (q *geoRequest) getMap(isWMSC bool) {
	get := q.params.Get
	var names []string
	for name := range strings.SplitSeq(get("layers"), ",") {
		layer := q.layer(name)
		if layer == nil && !isWMSC { // a name with no prefix is looked for in the workspaces
			layer = q.layer("topp:" + name)
		}
		if layer == nil {
			XMLError(q, q.r, nil)
			return
		}
		names = append(names, layer.Name)
	}
	system, version := strings.ToUpper(cmp.Or(get("crs"), get("srs"))), get("version")
	if isWMSC {
		system, version = strings.ToUpper(get("srs")), "1.1.1"
	}
	if system == "" || isWMSC && !strings.HasPrefix(system, "EPSG:") {
		XMLError(q, q.r, nil)
		return
	}
	northFirst := strings.HasSuffix(system, ":4326") && (version == "1.3.0" || strings.HasPrefix(system, "URN:"))
	system = strings.NewReplacer("URN:OGC:DEF:CRS:EPSG::", "EPSG:", "900913", "3857", "CRS:84", "EPSG:4326").Replace(system)
	var box []string
	for edge := range strings.SplitSeq(get("bbox"), ",") {
		n, _ := strconv.ParseFloat(edge, 64)
		box = append(box, fmt.Sprintf("%.2f", n))
	}
	if northFirst && len(box) == 4 {
		box = []string{box[1], box[0], box[3], box[2]}
	}
	label := fmt.Sprintf("%s %s %s %s %sx%s %s", strings.Join(names, ","), cmp.Or(get("styles"), "plain"), system, box, get("width"), get("height"), get("format"))
	side := func(name string) int {
		pixels, _ := strconv.Atoi(get(name))
		return min(max(pixels, 1), tile.MaxTileSize)
	}
	q.draw(label, side("width"), side("height"))
}

// draw adds to a label the parameters that change pixels, and the user.
func (q *geoRequest) draw(label string, width, height int) {
	for _, name := range []string{"time", "cql_filter", "env", "sld_body"} {
		if q.params.Has(name) {
			label += " " + name + "=" + url.QueryEscape(q.params.Get(name))
		}
	}
	if q.workspace != "" {
		label += " watermarked"
	}
	if q.user != "" {
		label += " for " + q.user
	}
	q.Header().Set("Content-Type", "image/png")
	_, _ = q.Write(SizedPNG(label, width, height))
}

func (q *geoRequest) except(code string) {
	q.Header().Set("Content-Type", "text/xml")
	q.WriteHeader(http.StatusBadRequest)
	fmt.Fprintf(q, `<ExceptionReport xmlns="http://www.opengis.net/ows/1.1"><Exception exceptionCode=%q/></ExceptionReport>`, code)
}
