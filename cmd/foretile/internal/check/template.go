package check

import (
	"bytes"
	"image"
	_ "image/gif" // these register the formats whose size is read
	_ "image/jpeg"
	_ "image/png"
	"regexp"
	"strings"

	_ "golang.org/x/image/webp"

	"foretile/internal/percent"
	"foretile/internal/publichost"
	"foretile/internal/query"
	"foretile/internal/urltemplate"
	"foretile/tile"
	"foretile/upstream"
)

// smallestTile tells a tile from the dot that some servers send for an empty one.
const smallestTile = 16

// degreesGridName matches the usual names of tile matrix sets in degrees, as a part of a path or a parameter's value.
var degreesGridName = regexp.MustCompile(`(?i)[/=@](EPSG[:_]?4326|WorldCRS84Quad|GoogleCRS84Quad|InspireCRS84Quad|WGS84|GLOBAL_GEODETIC)([/&@:]|$)`)

// checkGrid warns of a template that does not suit its layer's grid. The origin would still give tiles, but of other places.
func (c *checkup) checkGrid(subject string, layer *upstream.Layer) {
	address, grid := layer.Settings.URL, layer.Default.Grid
	template, err := urltemplate.Parse(address)
	if err != nil {
		return
	}
	path, rawQuery, _ := strings.Cut(address, "?")
	if template.Has("bbox") {
		for p := range query.All(rawQuery) {
			system := boxSystem(p)
			// The datums of the systems in degrees are within metres of each other.
			if system != "" && system != grid.CRS && (!system.InDegrees() || !grid.CRS.InDegrees()) {
				c.warn(subject, "its url says that {bbox} is in %.40s, but its grid is in %s, so tiles show the wrong place; %s",
					system, grid.CRS, gridAdvice(system, p.Name, grid))
			}
		}
		return
	}
	switch {
	case layer.Settings.Grid != nil:
	case strings.HasSuffix(strings.ToLower(path), ".terrain"):
		c.warn(subject, "Cesium terrain has two tiles at level 0, so in web mercator half the world is missing; "+
			"set grid: WorldCRS84Quad, or grid: WebMercatorQuad if its layer.json says EPSG:3857")
	case degreesGridName.MatchString(percent.Decode(address)):
		c.warn(subject, "its url names a grid in degrees, but the layer is served as web mercator; set grid, most likely to WorldCRS84Quad")
	}
}

// boxSystem returns the coordinate system that a parameter of WMS, ArcGIS or OGC API gives to a box, or "" for any other parameter.
func boxSystem(p query.Param) tile.CRS {
	switch {
	case !p.Is("srs", "crs", "bboxsr", "bbox-crs"), p.Value == "", strings.Contains(p.Value, "{"):
		return ""
	case p.Is("bboxsr"): // a bare number
		return tile.ParseCRS("EPSG:" + p.Value)
	}
	return tile.ParseCRS(p.Value)
}

func gridAdvice(system tile.CRS, param string, grid *tile.Grid) string {
	otherwise := ", or write " + string(grid.CRS) + " in " + param
	switch system {
	case tile.Geographic:
		return "set grid: WorldCRS84Quad" + otherwise
	case tile.Mercator:
		return "set grid: WebMercatorQuad" + otherwise
	}
	return "set grid to one in that system" + otherwise
}

// checkTileSize warns if a tile is not of the size that the layer's documents give, on which GDAL fails.
func (c *checkup) checkTileSize(subject string, layer *upstream.Layer, t *tile.Tile) {
	picture, _, err := image.DecodeConfig(bytes.NewReader(t.Body))
	switch advertised := layer.Default.Grid.TileSize; {
	case err != nil, picture.Width == advertised, picture.Width < smallestTile:
	case picture.Width != picture.Height:
		c.warn(subject, "its tiles are %d × %d px, but are advertised as %d px square; tile_size can describe only square tiles", picture.Width, picture.Height, advertised)
	default:
		c.warn(subject, "its tiles are %d px, but are advertised as %d px, on which GDAL fails; set tile_size: %[1]d", picture.Width, advertised)
	}
}

// checkFormat warns of vector tiles that the layer's documents would call pictures.
func (c *checkup) checkFormat(subject string, layer *upstream.Layer, t *tile.Tile) {
	if layer.Default.Format == "" && tile.Format(t.ContentType).Extension() == tile.Vector.Extension() {
		c.warn(subject, "it has vector tiles, but its url does not say so, and WMTS and OGC API Tiles list it as pictures; set format: pbf")
	}
}

// checkUserAgent warns if a server's terms rule out our own User-Agent, which every foretile shares.
func (c *checkup) checkUserAgent(subject string, source *upstream.Source) {
	if publichost.IsOpenStreetMap(source.Host()) && source.Settings.Headers["User-Agent"] == "" {
		c.warn(subject, `%s requires a User-Agent that names your application; set headers: {User-Agent: "my-map/1.0 (me@example.org)"}`,
			publichost.OpenStreetMapPolicy)
	}
}
