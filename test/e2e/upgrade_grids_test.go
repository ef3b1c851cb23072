package e2e

import (
	"net/http"
	"regexp"
	"strconv"
	"strings"
)

var upgradeGridElement = regexp.MustCompile(`(?s)\n {6}<(ows:BoundingBox|TileMatrixSetLink)\b.*?\n {6}</(ows:BoundingBox|TileMatrixSetLink)>|\n {4}<TileMatrixSet>.*?\n {4}</TileMatrixSet>`)

// upgradeOldCapabilities makes our own capabilities like the release's, which offered only web mercator
// and listed terrain as PNG. All the rest must be as it was. It returns any other body unchanged.
func upgradeOldCapabilities(header http.Header, body string) string {
	if !strings.Contains(body, "<ows:Title>foretile</ows:Title>") {
		return body
	}
	body = upgradeGridElement.ReplaceAllStringFunc(body, func(element string) string {
		if strings.Contains(element, "EPSG::3857") || strings.Contains(element, ">WebMercatorQuad") {
			return element
		}
		return ""
	})
	body = strings.ReplaceAll(body, "application/vnd.quantized-mesh", "image/png")
	header.Set("Content-Length", strconv.Itoa(len(body)))
	return body
}
