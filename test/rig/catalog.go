package rig

import (
	"bytes"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"foretile/tile"
)

// CatalogPath is where ServeCatalog has its capabilities.
const CatalogPath = "/wmts/1.0.0/WMTSCapabilities.xml"

// CatalogTile returns the path of a tile of ServeCatalog's first layer.
func CatalogTile(z, x, y int) string {
	return fmt.Sprintf("/wmts/layer-0/webmercator/%d/%d/%d.png", z, x, y)
}

// ServeCatalog makes the origin a WMTS with the layers layer-0, layer-1 and so on. It returns the capabilities.
func (o *Origin) ServeCatalog(layers int) []byte {
	var text bytes.Buffer
	text.WriteString(`<?xml version="1.0" encoding="UTF-8"?>
<Capabilities xmlns="http://www.opengis.net/wmts/1.0" xmlns:ows="http://www.opengis.net/ows/1.1" version="1.0.0"><Contents>`)
	for i := range layers {
		fmt.Fprintf(&text, `
<Layer><ows:Title>Survey number %[1]d</ows:Title><ows:Identifier>layer-%[1]d</ows:Identifier>
<ows:WGS84BoundingBox><ows:LowerCorner>-180 -85.06</ows:LowerCorner><ows:UpperCorner>180 85.06</ows:UpperCorner></ows:WGS84BoundingBox>
<Style isDefault="true"><ows:Identifier>default</ows:Identifier></Style><Format>image/png</Format>
<TileMatrixSetLink><TileMatrixSet>webmercator</TileMatrixSet></TileMatrixSetLink>
<ResourceURL format="image/png" resourceType="tile" template="%[2]s/wmts/layer-%[1]d/{TileMatrixSet}/{TileMatrix}/{TileCol}/{TileRow}.png"/></Layer>`, i, o.URL)
	}
	text.WriteString("\n<TileMatrixSet><ows:Identifier>webmercator</ows:Identifier><ows:SupportedCRS>EPSG:3857</ows:SupportedCRS>")
	for z, level := range tile.WebMercator.Levels[:21] {
		fmt.Fprintf(&text, `
<TileMatrix><ows:Identifier>%d</ows:Identifier><ScaleDenominator>%f</ScaleDenominator><TopLeftCorner>%f %f</TopLeftCorner>
<TileWidth>256</TileWidth><TileHeight>256</TileHeight><MatrixWidth>%d</MatrixWidth><MatrixHeight>%d</MatrixHeight></TileMatrix>`,
			z, level.SpanX/256/0.00028, level.Left, level.Top, level.Cols, level.Rows)
	}
	text.WriteString("\n</TileMatrixSet></Contents></Capabilities>\n")
	o.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		switch {
		case r.URL.Path == CatalogPath:
			w.Header().Set("Content-Type", "application/xml")
			w.Header().Set("Content-Length", strconv.Itoa(text.Len()))
			_, _ = w.Write(text.Bytes())
		case strings.HasSuffix(r.URL.Path, ".png"):
			healthy(w, r)
		default:
			http.NotFound(w, r)
		}
	})
	return text.Bytes()
}
