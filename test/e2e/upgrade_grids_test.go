package e2e

import (
	"net/http"
	"regexp"
	"strconv"
	"strings"
)

var upgradeGridElement = regexp.MustCompile(`(?s)\n {6}<(ows:BoundingBox|TileMatrixSetLink)\b.*?\n {6}</(ows:BoundingBox|TileMatrixSetLink)>|\n {4}<TileMatrixSet>.*?\n {4}</TileMatrixSet>`)

// upgradeOnlyMercator takes the other grids out of our own capabilities, since the release offered
// none. All the rest must be as it was. It returns any other body unchanged.
func upgradeOnlyMercator(header http.Header, body string) string {
	if !strings.Contains(body, "<ows:Title>foretile</ows:Title>") {
		return body
	}
	body = upgradeGridElement.ReplaceAllStringFunc(body, func(element string) string {
		if strings.Contains(element, "EPSG::3857") || strings.Contains(element, ">WebMercatorQuad") {
			return element
		}
		return ""
	})
	header.Set("Content-Length", strconv.Itoa(len(body)))
	return body
}
