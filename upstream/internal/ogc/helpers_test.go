package ogc

import (
	"fmt"
	"strings"
	"testing"

	"foretile/tile"
)

const testRoot = "http://gis.test"

// capabilities has one layer, roads, with the given children, and the set "set" with the given matrices.
func capabilities(layer, system, matrices string) string {
	return `<?xml version="1.0"?>
<Capabilities xmlns="http://www.opengis.net/wmts/1.0" xmlns:ows="http://www.opengis.net/ows/1.1"><Contents>
<Layer><ows:Identifier>roads</ows:Identifier><Format>image/png</Format>
<TileMatrixSetLink><TileMatrixSet>set</TileMatrixSet></TileMatrixSetLink>` + layer + `</Layer>
<TileMatrixSet><ows:Identifier>set</ows:Identifier><ows:SupportedCRS>` + system + `</ows:SupportedCRS>` + matrices + `</TileMatrixSet>
</Contents></Capabilities>`
}

func resource(path string) string {
	return `<ResourceURL format="image/png" resourceType="tile" template="` + testRoot + path + `"/>`
}

// matrixXML describes a matrix whose tiles span a web-mercator zoom level's, times stretch.
func matrixXML(id string, z, pixels int, stretch float64, corner string) string {
	return fmt.Sprintf(`<TileMatrix><ows:Identifier>%s</ows:Identifier><ScaleDenominator>%f</ScaleDenominator><TopLeftCorner>%s</TopLeftCorner>
<TileWidth>%d</TileWidth><TileHeight>%[4]d</TileHeight><MatrixWidth>%d</MatrixWidth><MatrixHeight>%[5]d</MatrixHeight></TileMatrix>`,
		id, stretch*tile.WebMercator.Levels[z].SpanX/float64(pixels)/0.00028, corner, pixels, 1<<z)
}

const worldCorner = "-20037508 20037508"

var (
	plainResource = resource("/t/{TileMatrix}/{TileCol}/{TileRow}.png")
	plainMatrices = matrixXML("02", 2, 256, 1, worldCorner) + matrixXML("03", 3, 256, 1, worldCorner)
	plainWMTS     = capabilities(plainResource, "EPSG:3857", plainMatrices)
	timedWMTS     = capabilities(`<Dimension><ows:Identifier>Time</ows:Identifier><Default>now</Default></Dimension>`+
		resource("/t/{time}/{Style}/{TileMatrix}/{TileCol}/{TileRow}.png"), "EPSG:3857", plainMatrices)
	kvpWMTS = strings.Replace(capabilities("", "EPSG:3857", plainMatrices), "<Contents>", `<OperationsMetadata><Operation name="GetTile"><DCP><HTTP>
<Get href="`+testRoot+`/gs/gwc/service/wmts?"/></HTTP></DCP></Operation></OperationsMetadata><Contents>`, 1)
)

const (
	plainWMS = `<!DOCTYPE WMT_MS_Capabilities [<!ELEMENT VendorSpecificCapabilities EMPTY>]><WMT_MS_Capabilities version="1.1.1"><Capability>
<Request><GetMap><Format>image/png</Format><DCPType><HTTP><Get><OnlineResource href="` + testRoot + `/gs/wms?"/></Get></HTTP></DCPType></GetMap></Request>
<Layer><Name>all</Name><SRS>EPSG:3857</SRS><Layer><Name>roads</Name></Layer></Layer></Capability></WMT_MS_Capabilities>`
	plainTileMap = `<TileMap><SRS>EPSG:3857</SRS><BoundingBox maxx="1" maxy="1"/><Origin x="0" y="0"/><TileFormat width="256" height="256" extension="png"/>
<TileSets profile="global-mercator"><TileSet href="` + testRoot + `/tms/1.0.0/roads/set/1" units-per-pixel="39135.75848201024"/></TileSets></TileMap>`
	plainTileJSON = `{"name":"roads","tiles":["http:\/\/gis.test\/t\/{z}\/{x}\/{y}.pbf?v=1"],"bounds":"-10,-10,10,10","maxzoom":"9"}`
)

// indexOf reads documents, given as path, body, path, body, of the origin at testRoot+at.
func indexOf(t testing.TB, at string, documents ...string) *Index {
	t.Helper()
	origin, err := ParseOrigin(testRoot + at)
	if err != nil {
		t.Fatal(err)
	}
	var parsed []*Document
	for ; len(documents) > 1; documents = documents[2:] {
		doc, err := Parse(origin, documents[0], origin.Scrub([]byte(documents[1])))
		if err != nil {
			t.Fatal(err)
		}
		parsed = append(parsed, doc)
	}
	return NewIndex(origin, parsed, false)
}

func indexOfOne(t testing.TB, body string) *Index {
	t.Helper()
	return indexOf(t, "/caps.xml", "/caps.xml", body)
}

// xyzURL returns where a tile of roads is fetched, or "" if it has none.
func xyzURL(x *Index, query string, c tile.Coord) string {
	if l := x.Layer("roads"); l != nil {
		if p, ok := x.Choose(l, RouteChoice{Query: query}); ok && p.Limits.Contains(c) {
			return withQuery(locate(p, c))
		}
	}
	return ""
}

// locate returns the path and query at which a tile is fetched.
func locate(p Pyramid, c tile.Coord) (path, rawQuery string) {
	address := p.URLs(func(path, rawQuery string) string { return testRoot + withQuery(path, rawQuery) })(c)
	path, rawQuery, _ = strings.Cut(strings.TrimPrefix(address, testRoot), "?")
	return path, rawQuery
}
