package protocol

import (
	"cmp"
	"encoding/hex"
	"image/color"
	"math"
	"slices"
	"strconv"
	"strings"

	"foretile/config"
	"foretile/internal/query"
	"foretile/proxy/internal/assemble"
	"foretile/tile"
)

// getMap is a WMS GetMap, at an origin's URL or at our own.
type getMap struct {
	version WMSVersion
	// system is the client's name for the coordinate system, and edges is BBOX in the client's order of axes.
	system        string
	edges         [4]float64
	width, height int
	// format is "" for one that cannot be written.
	format tile.Format
	// background is the zero colour for a transparent map.
	background color.NRGBA
	// dpi has every value that the request gives, under any vendor's name.
	dpi []string
	// params are all the others, which may choose what the map shows.
	params query.Query
}

// wmsError is what is wrong with a request. code is one of the standard's, or "" where none fits.
type wmsError struct{ code, text string }

var (
	white = color.NRGBA{R: 255, G: 255, B: 255, A: 255}
	// pictureParams choose the version, layers, box, size and format. They are read by name, and are left out of getMap.params.
	// TILED is a hint to a cache at the origin.
	pictureParams = []string{
		"service", "request", "version", "wmtver", "layers", "styles", "srs", "crs", "bbox", "width", "height", "format", "exceptions",
		"tiled", "tilesorigin", "dpi", "map_resolution",
	}
	mapFormats = map[string]tile.Format{
		"image/png": tile.PNG, "image/png32": tile.PNG, "image/png;mode=32bit": tile.PNG, "image/jpeg": tile.JPEG,
	}
)

// readGetMap reads all but LAYERS and STYLES.
func readGetMap(q query.Query) (*getMap, *wmsError) {
	g := &getMap{version: wmsVersionOf(q), format: mapFormats[strings.ToLower(strings.ReplaceAll(q.Get("format"), " ", ""))]}
	g.system = cmp.Or(q.Get(g.version.systemParam()), q.Get("crs"), q.Get("srs"))
	g.width, _ = strconv.Atoi(q.Get("width"))
	g.height, _ = strconv.Atoi(q.Get("height"))
	switch {
	case g.system == "":
		return nil, &wmsError{"MissingParameterValue", g.version.systemParam() + " is missing"}
	case min(g.width, g.height) < 1:
		return nil, &wmsError{"InvalidParameterValue", "WIDTH or HEIGHT is not a whole number above 0"}
	case !g.readBox(q.Get("bbox")):
		return nil, &wmsError{"InvalidParameterValue", "BBOX is not four numbers, with the last two greater than the first two"}
	}
	if invalid := g.readBackground(q); invalid != nil {
		return nil, invalid
	}
	g.readParams(q)
	return g, nil
}

func (g *getMap) readBox(text string) bool {
	// No coordinate system needs more, and within these no sum on the box can overflow.
	const farthest, narrowest = 1e15, 1e-15
	numbers := strings.SplitN(text, ",", len(g.edges)+1)
	if len(numbers) != len(g.edges) {
		return false
	}
	for i, number := range numbers {
		// The + of an exponent arrives as a space if the client has not escaped it.
		edge, err := strconv.ParseFloat(strings.ReplaceAll(strings.TrimSpace(number), " ", "+"), 64)
		if err != nil || math.IsNaN(edge) || math.Abs(edge) > farthest {
			return false
		}
		g.edges[i] = edge
	}
	return min(g.edges[2]-g.edges[0], g.edges[3]-g.edges[1]) >= narrowest
}

func (g *getMap) readBackground(q query.Query) *wmsError {
	g.background = white
	if text := q.Get("bgcolor"); text != "" {
		digits := strings.TrimPrefix(strings.TrimPrefix(strings.ToLower(text), "0x"), "#")
		rgb, err := hex.DecodeString(digits)
		if err != nil || len(rgb) != 3 {
			return &wmsError{"InvalidParameterValue", "BGCOLOR is not a colour such as 0xFFFFFF"}
		}
		g.background = color.NRGBA{R: rgb[0], G: rgb[1], B: rgb[2], A: 255}
	}
	switch {
	case q.Get("transparent") == "", q.Is("transparent", "false"):
	case !q.Is("transparent", "true"):
		return &wmsError{"InvalidParameterValue", "TRANSPARENT is neither TRUE nor FALSE"}
	case g.format != tile.JPEG:
		g.background = color.NRGBA{}
	}
	return nil
}

// readParams takes the resolution out of the parameters, as QGIS Server, MapServer and GeoServer name it.
func (g *getMap) readParams(q query.Query) {
	g.dpi, g.params = slices.Concat(q.Values("dpi"), q.Values("map_resolution")), q.Without(pictureParams...)
	options := strings.Split(q.Get("format_options"), ";")
	others := slices.DeleteFunc(slices.Clone(options), func(option string) bool {
		name, value, _ := strings.Cut(option, ":")
		isDPI := strings.EqualFold(strings.TrimSpace(name), "dpi")
		if isDPI {
			g.dpi = append(g.dpi, value)
		}
		return isDPI
	})
	switch {
	case len(others) == 0:
		g.params = g.params.Without("format_options")
	case len(others) < len(options):
		g.params = g.params.With("FORMAT_OPTIONS", strings.Join(others, ";"))
	}
}

// density reports whether the request is for a screen, and whether that has twice the usual pixels.
// Servers' own defaults run from 72 to 96 DPI. Systems scale a screen by 125%, and a Mac's dense one says 144.
func (g *getMap) density() (retina, isForScreen bool) {
	var plain bool // some value is for an ordinary screen
	for _, text := range g.dpi {
		switch dpi, _ := strconv.ParseFloat(strings.TrimSpace(text), 64); {
		case dpi >= 70 && dpi <= 125:
			plain = true
		case dpi == 144, dpi >= 170 && dpi < 200:
			retina = true
		default:
			return false, false
		}
	}
	disagree := plain && retina
	return retina, !disagree
}

// newMap returns a map with no layers yet. The grid is any in the request's coordinate system.
func (g *getMap) newMap(grid *tile.Grid, cfg *config.Config) *assemble.Map {
	box := tile.Box{West: g.edges[0], South: g.edges[1], East: g.edges[2], North: g.edges[3]}
	return &assemble.Map{
		Box: g.version.inAxisOrder(box, g.system, grid), Width: g.width, Height: g.height, Format: g.format, Background: g.background,
		MaxMemory: cfg.Cache.Memory.Size / 2, // a large map's pixels borrow their room from the memory tier
	}
}
