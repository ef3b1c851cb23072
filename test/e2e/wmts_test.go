package e2e

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"image"
	"image/color"
	"image/png"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"foretile/test/rig"
	"foretile/tile"
)

func TestGDALReadsAnXYZOriginThroughOurWMTS(t *testing.T) {
	t.Parallel()
	translate := rig.Program(t, "GDAL", "gdal_translate")
	origin := rig.StartOrigin(t)
	proxy := serveLayer(t, origin.Template())
	// A window of two tiles by two, whose colours each come from the tile's address.
	first, last := tile.WebMercator.Extent(tile.Coord{Z: 5, X: 16, Y: 10}), tile.WebMercator.Extent(tile.Coord{Z: 5, X: 17, Y: 11})
	for _, capabilities := range []string{"/WMTSCapabilities.xml", "/tile?SERVICE=WMTS&REQUEST=GetCapabilities"} {
		output := filepath.Join(t.TempDir(), "out.png")
		cmd := exec.Command(translate, append(strings.Fields(fmt.Sprintf("-q -of PNG -outsize 512 512 -projwin %f %f %f %f", first.West, first.North, last.East, last.South)),
			"WMTS:"+proxy.URL+capabilities, output)...)
		cmd.Dir, cmd.Env = t.TempDir(), append(os.Environ(), "GDAL_ENABLE_WMS_CACHE=NO", "NO_PROXY=127.0.0.1")
		if text, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, text)
		}
		written, _ := os.ReadFile(output)
		got := decodeTilePNG(t, written)
		for _, at := range []image.Point{{1, 1}, {254, 254}, {257, 1}, {1, 257}, {510, 510}} {
			want := decodeTilePNG(t, origin.Body(fmt.Sprintf("/5/%d/%d.png", 16+at.X/256, 10+at.Y/256))).At(0, 0)
			if color.RGBAModel.Convert(got.At(at.X, at.Y)) != color.RGBAModel.Convert(want) {
				t.Errorf("%s: pixel %v is %v, want %v", capabilities, at, got.At(at.X, at.Y), want)
			}
		}
	}
}

func decodeTilePNG(t *testing.T, data []byte) image.Image {
	t.Helper()
	decoded, err := png.Decode(bytes.NewReader(data))
	if err != nil {
		t.Fatal(err)
	}
	return decoded
}

const ownGetTile = "/tile?SERVICE=WMTS&REQUEST=GetTile&LAYER=streets&TILEMATRIXSET=WebMercatorQuad"

func expectException(t *testing.T, proxy *rig.Proxy, path string, status int, want string) {
	t.Helper()
	var report struct {
		Exception struct {
			Code    string `xml:"exceptionCode,attr"`
			Locator string `xml:"locator,attr"`
		}
	}
	answer := proxy.Get(path)
	err := xml.Unmarshal(answer.Body, &report)
	if got := report.Exception.Code + " " + report.Exception.Locator; err != nil || answer.Status != status || !strings.HasPrefix(got, want) {
		t.Errorf("%s gave %d %q (%v), want %d %q", path, answer.Status, got, err, status, want)
	}
}

func TestAdvertisedLimitsAreInclusive(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	proxy := serveLayer(t, origin.Template(), "bounds: [5.9, 47.2, 15.1, 55.1]", "zoom: 6-8")
	var document struct {
		Limits []struct{ TileMatrix, MinTileRow, MaxTileRow, MinTileCol, MaxTileCol int } `xml:"Contents>Layer>TileMatrixSetLink>TileMatrixSetLimits>TileMatrixLimits"`
	}
	if err := xml.Unmarshal(proxy.Get("/WMTSCapabilities.xml").Body, &document); err != nil || len(document.Limits) != 3 {
		t.Fatalf("the limits are %v (%v)", document.Limits, err)
	}
	for _, l := range document.Limits {
		kvp := func(x, y int) string {
			return fmt.Sprintf("%s&TILEMATRIX=%d&TILECOL=%d&TILEROW=%d", ownGetTile, l.TileMatrix, x, y)
		}
		for _, x := range []int{l.MinTileCol, l.MaxTileCol} {
			for _, y := range []int{l.MinTileRow, l.MaxTileRow} {
				expectAnswer(t, proxy, kvp(x, y), 200, "MISS")
			}
		}
		for _, at := range [][2]int{{l.MinTileCol - 1, l.MinTileRow}, {l.MaxTileCol + 1, l.MinTileRow}, {l.MinTileCol, l.MinTileRow - 1}, {l.MinTileCol, l.MaxTileRow + 1}} {
			expectException(t, proxy, kvp(at[0], at[1]), 400, "TileOutOfRange")
			expectAnswer(t, proxy, fmt.Sprintf("/%d/%d/%d.png", l.TileMatrix, at[0], at[1]), 404, "")
		}
	}
	if origin.Count() != 12 {
		t.Errorf("%d fetches for 12 corners", origin.Count())
	}
}

func TestWMTSMistakesGetExceptionReports(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	origin.SetFault(rig.FailWith(500))
	proxy := serveLayer(t, origin.Template())
	const good = ownGetTile + "&TILEMATRIX=1&TILECOL=0&TILEROW=0"
	expectException(t, proxy, ownGetTile+"&TILEMATRIX=1&TILECOL=0", 400, "MissingParameterValue TILEROW")
	expectException(t, proxy, strings.Replace(good, "streets", "%3Cb%3E", 1), 400, "InvalidParameterValue LAYER")
	expectException(t, proxy, strings.Replace(good, "WebMercatorQuad", "EPSG:4326", 1), 400, "InvalidParameterValue TILEMATRIXSET")
	expectException(t, proxy, strings.Replace(good, "TILECOL=0", "TILECOL=a", 1), 400, "InvalidParameterValue TILECOL")
	expectException(t, proxy, good+"&FORMAT=image/jpeg", 400, "InvalidParameterValue FORMAT")
	expectException(t, proxy, good+"&STYLE=night", 400, "InvalidParameterValue STYLE")
	expectException(t, proxy, "/tile?SERVICE=WMTS&REQUEST=GetFeatureInfo", 501, "OperationNotSupported")
	expectFetched(t, origin)
	expectException(t, proxy, good, 502, "NoApplicableCode")
}

func TestDocumentsUseTheAddressThatTheClientSees(t *testing.T) {
	t.Parallel()
	layer := layerConfig(rig.StartOrigin(t).Template())
	ourURLs := regexp.MustCompile(`(?:href|template)="([^"]*)"`)
	for settings, want := range map[string]string{
		"":                               "http://maps.example:8443/",
		"trusted_proxies: [127.0.0.0/8]": "https://maps.example:8443/",
		"trusted_proxies: [127.0.0.0/8]\npublic_url: https://example.org/maps/": "https://example.org/maps/",
	} {
		proxy := rig.Serve(t, settings+"\n"+layer)
		request, _ := http.NewRequest("GET", proxy.URL+"/WMTSCapabilities.xml", nil)
		request.Host, request.Header = "maps.example:8443", http.Header{"X-Forwarded-Proto": {"https"}}
		response, err := rig.Client.Do(request)
		if err != nil {
			t.Fatal(err)
		}
		var document bytes.Buffer
		_, _ = document.ReadFrom(response.Body)
		response.Body.Close()
		urls := ourURLs.FindAllStringSubmatch(document.String(), -1)
		for _, url := range urls {
			if !strings.HasPrefix(url[1], want) {
				t.Errorf("with %q, %s does not start with %s", settings, url[1], want)
			}
		}
		if len(urls) < 3 || bytes.Contains(proxy.Get("/WMTSCapabilities.xml").Body, []byte("maps.example")) {
			t.Errorf("with %q there are %d URLs, or one client's Host reached another", settings, len(urls))
		}
	}
}
