package e2e

import (
	"fmt"
	"image"
	"image/color"
	"net/http"
	"strings"
	"testing"

	"foretile/test/rig"
	"foretile/tile"
)

// assemblePart is six tiles' worth of level 5, and assembleMap asks for it.
var assemblePart = image.Rect(4200, 2700, 4700, 3000)

func assembleMap(layers string) string {
	return "/wms?" + assembleQuery(layers, assembleBox(5, 4200, 2700, 500, 300), 500, 300)
}

func assembleServe(t *testing.T, origin *rig.Origin, config string) *rig.Proxy {
	return rig.Serve(t, "prefetch: {model: none}\n"+strings.ReplaceAll(config, "$URL", origin.Template()))
}

func assembleExpectException(t *testing.T, p *rig.Proxy, path string, status int, text string) {
	t.Helper()
	answer := p.Get(path)
	if body := string(answer.Body); answer.Status != status || !strings.Contains(body, "<ServiceExceptionReport") || !strings.Contains(body, text) {
		t.Errorf("%s: got %d %.400q, want %d and %q", path, answer.Status, body, status, text)
	}
}

func TestOurWMSCropsTilesAndAnswersLikeACache(t *testing.T) {
	t.Parallel()
	origin := assembleOrigin(t, func(w http.ResponseWriter, at tile.Coord) bool {
		if at.X == 18 {
			w.Header().Set("Cache-Control", "max-age=500")
		}
		return false
	})
	p := assembleServe(t, origin, `log: {access: stdout}
layers: {base: {url: "$URL", assemble: true, browser_ttl: 1h}}`)
	path := assembleMap("base")
	explainAgrees(t, p, explainGet(path), "map MISS")
	if said := explainAgrees(t, p, explainGet(path), "map HIT"); said.Map.Tiles != 6 || said.Map.Cached != 6 || said.Map.Resampled {
		t.Errorf("explained as %+v", said.Map)
	}
	answer := dropinExpect(t, p, path, "200 HIT")
	assembleExpectCrop(t, decodeImage(t, answer.Body), 5, assemblePart)
	var maxAge int
	if _, err := fmt.Sscanf(answer.Header.Get("Cache-Control"), "public, max-age=%d", &maxAge); err != nil || maxAge > 500 || maxAge == 0 {
		t.Errorf("Cache-Control is %q, though a tile lasts 500 s", answer.Header.Get("Cache-Control"))
	}
	etag := answer.Header.Get("Etag")
	dropinExpect(t, p, path, "304 HIT", "If-None-Match", etag)
	dropinExpect(t, p, path+"&BGCOLOR=0x112233", "200 HIT", "If-None-Match", etag)
	if head := dropinSend(t, http.MethodHead, p.URL+path, ""); head.Header.Get("Content-Length") != fmt.Sprint(len(answer.Body)) || head.Header.Get("Etag") != etag {
		t.Errorf("HEAD gave %v", head.Header)
	}
	older := strings.NewReplacer("1.3.0", "1.1.1", "CRS=EPSG:3857", "srs=epsg:900913", "STYLES=", "STYLES=default&DPI=300").Replace(path)
	assembleExpectCrop(t, decodeImage(t, dropinExpect(t, p, older, "200 HIT").Body), 5, assemblePart)
	dropinExpect(t, p, "/base/5/16/10.png", "200 HIT")
	if origin.Count() != 6 {
		t.Errorf("six tiles took %d fetches", origin.Count())
	}
	rig.Eventually(t, "seven hits, and seven maps of six tiles, to be counted", func() bool {
		requests := p.Stats().Requests
		return requests.Layers["base"].Hit == 7 && requests.AssembledTiles == 7*6
	})
	rig.Eventually(t, "the access log", func() bool {
		return strings.Contains(p.Stdout(), `"cache":"MISS","layer":"base","tiles":6,"path":"/wms"}`)
	})

	photo := dropinExpect(t, p, strings.Replace(path, "image/png", "image/jpeg", 1), "200 HIT")
	if _, isJPEG := decodeImage(t, photo.Body).(*image.YCbCr); !isJPEG || photo.Header.Get("Content-Type") != "image/jpeg" {
		t.Errorf("a JPEG came as %s", photo.Header.Get("Content-Type"))
	}
}

func TestOurWMSKnowsEachVersionsAxes(t *testing.T) {
	t.Parallel()
	p := assembleServe(t, assembleOrigin(t, nil), `layers: {globe: {url: "$URL", grid: WorldCRS84Quad, assemble: true}}`)
	for _, place := range []string{
		"VERSION=1.1.1&SRS=EPSG:4326&BBOX=-22.5,11.25,45,56.25", "VERSION=1.3.0&CRS=EPSG:4326&BBOX=11.25,-22.5,56.25,45",
		"VERSION=1.3.0&CRS=CRS:84&BBOX=-22.5,11.25,45,56.25", "VERSION=1.3.0&CRS=urn:ogc:def:crs:EPSG::4326&BBOX=1.125e+1,-22.5,56.25,45",
	} {
		picture := decodeImage(t, p.Get("/wms?REQUEST=GetMap&LAYERS=globe&FORMAT=image/png&WIDTH=192&HEIGHT=128&"+place).Body)
		assembleExpectCrop(t, picture, 1, image.Rect(448, 96, 640, 224))
	}
}

func TestOurWMSLeavesEmptyTilesBlankAndFailsForOneThatFails(t *testing.T) {
	t.Parallel()
	origin := assembleOrigin(t, func(w http.ResponseWriter, at tile.Coord) bool {
		status := map[tile.Coord]int{{Z: 5, X: 16, Y: 10}: 404, {Z: 5, X: 17, Y: 10}: 204, {Z: 6, X: 17, Y: 11}: 500}[at]
		if status != 0 {
			w.WriteHeader(status)
		}
		return status != 0
	})
	p := assembleServe(t, origin, `defaults: {assemble: true}
layers: {base: "$URL", large: {url: "$URL", tile_size: 512}}`)
	for params, blank := range map[string]color.NRGBA{"&TRANSPARENT=true": {}, "": {255, 255, 255, 255}, "&BGCOLOR=0x102030": {16, 32, 48, 255}} {
		picture := decodeImage(t, p.Get(assembleMap("base,base")+params).Body)
		if assemblePixel(picture, 0, 0) != blank || assemblePixel(picture, 300, 0) != blank || assemblePixel(picture, 499, 0) != assembleColour(5, 4699, 2700) {
			t.Errorf("with %q, empty tiles are %v", params, assemblePixel(picture, 0, 0))
		}
	}
	beyond := decodeImage(t, p.Get("/wms?TRANSPARENT=TRUE&"+assembleQuery("base", assembleBox(1, -10, -10, 20, 20), 20, 20)).Body)
	if assemblePixel(beyond, 9, 15).A != 0 || assemblePixel(beyond, 10, 15) != assembleColour(1, 0, 5) {
		t.Errorf("the world's edge has %v and %v", beyond.At(9, 15), beyond.At(10, 15))
	}
	assembleExpectException(t, p, assembleMap("large"), 502, "is 256×256 pixels, but its grid has tiles of 512×512")
	assembleExpectException(t, p, "/wms?"+assembleQuery("base", assembleBox(6, 4200, 2700, 500, 300), 500, 300), 502, "500")
}

func TestOurWMSNamesWhatIsWrong(t *testing.T) {
	t.Parallel()
	origin := assembleOrigin(t, nil)
	p := assembleServe(t, origin, `defaults: {assemble: true}
layers:
  base: "$URL?map=day"
  plain: {url: "$URL", assemble: false}
  deep: {url: "$URL", zoom: 15-18}
  terrarium: "$URL"
  roads: "`+origin.URL+`/{z}/{x}/{y}.pbf"`)
	good := assembleMap("base")
	for _, c := range [][3]string{
		{"=base", "=nobody", `code="LayerNotDefined"`}, {"=base", "=%3Cb%3E", "&lt;b&gt;"}, {"=base", "=plain", "assemble: true"},
		{"=base", "=roads", "vector tiles"}, {"=base", "=terrarium", "elevation"}, {"=base", "=deep", "more than 1024 tiles"},
		{"=base", "=base" + strings.Repeat(",base", 16), "more than 16"}, {"=base", "=base&map=night", "already has another value"},
		{"EPSG:3857", "EPSG:4326", `code="InvalidCRS"`}, {"1.3.0&", "1.1.1&SRS=EPSG:25832&", `code="InvalidSRS"`},
		{"image/png", "image/tiff", `code="InvalidFormat"`}, {"STYLES=", "STYLES=night", `code="StyleNotDefined"`}, {"STYLES=", "SLD_BODY=x", "SLD"},
		{"WIDTH=500", "WIDTH=4097", "over 4096"}, {"WIDTH=500", "WIDTH=-1", "WIDTH"}, {"BBOX=", "BBOX=0,0,NaN,1&x=", "BBOX"}, {"BBOX=", "BBOX=1,1,0,0&x=", "BBOX"},
		{"STYLES=", "BGCOLOR=red", "BGCOLOR"}, {"REQUEST=GetMap", "", "REQUEST is missing"},
	} {
		assembleExpectException(t, p, strings.Replace(good, c[0], c[1], 1), 400, c[2])
	}
	assembleExpectException(t, p, strings.Replace(good, "GetMap", "GetFeatureInfo", 1), 501, "OperationNotSupported")
	listed := string(p.Get("/wms?REQUEST=GetCapabilities").Body)
	if strings.Count(listed, "<Layer queryable") != 2 || origin.Count() > 0 {
		t.Errorf("after %d fetches, the capabilities are %s", origin.Count(), listed)
	}
}

func TestOurWMSObeysAuthAndThePublicURL(t *testing.T) {
	t.Parallel()
	p := assembleServe(t, assembleOrigin(t, nil), `public_url: https://maps.example.org/wms
defaults: {assemble: true}
layers: {open: "$URL", staff: {url: "$URL", auth: {keys: [sesame]}}}`)
	for _, prefix := range []string{"", "/wms"} { // a front may keep the public URL's path or remove it
		open, all := string(p.Get(prefix+"/wms?REQUEST=GetCapabilities").Body), string(p.Get(prefix+"/wms?REQUEST=GetCapabilities&VERSION=1.1.1&key=sesame").Body)
		if strings.Contains(open, "staff") || !strings.Contains(open, `"https://maps.example.org/wms/wms?"`) ||
			!strings.Contains(all, "<Name>staff") || !strings.Contains(all, `/wms/wms?key=sesame&amp;"`) {
			t.Errorf("the capabilities are %s\nand with the key %s", open, all)
		}
	}
	dropinExpect(t, p, assembleMap("open,staff"), "401")
	dropinExpect(t, p, strings.Replace(assembleMap("staff,open"), "3857", "4326", 1)+"&key=guess", "403")
	if answer := dropinExpect(t, p, assembleMap("open,staff")+"&key=sesame", "200 MISS"); !strings.HasPrefix(answer.Header.Get("Cache-Control"), "private") {
		t.Errorf("Cache-Control is %q", answer.Header.Get("Cache-Control"))
	}
}

func TestOurWMSTakesNoPathThatIsInUse(t *testing.T) {
	t.Parallel()
	origin, server := assembleOrigin(t, nil), rig.StartGeoServer(t)
	const capabilities = "/wms?SERVICE=WMS&REQUEST=GetCapabilities"
	p := assembleServe(t, origin, `layers: {wms: "$URL"}`)
	dropinExpect(t, p, capabilities, "404")

	p = assembleServe(t, origin, fmt.Sprintf(`defaults: {assemble: true}
origins: {city: %q}
layers: {wms: "$URL"}`, server.Base))
	dropinAwaitLog(t, p, "layers discovered")
	dropinExpect(t, p, "/wms/5/16/10.png", "200 MISS")
	dropinExpect(t, p, "/wms.json", "200")
	dropinExpect(t, p, assembleMap("wms"), "200 MISS")
	dropinExpect(t, p, assembleMap("city/topp:roads"), "200 MISS")
	dropinExpect(t, p, "/city"+assembleMap("topp:roads"), "200 HIT")
	if listed := string(p.Get("/city" + capabilities).Body); !strings.Contains(listed, "<Name>topp:roads") || !strings.Contains(listed, p.URL+"/city/wms?") {
		t.Errorf("a named origin's capabilities are %s", listed)
	}

	p = assembleServe(t, origin, fmt.Sprintf("defaults: {assemble: true}\norigins: {wms: %q}", server.Base))
	dropinAwaitLog(t, p, "layers discovered")
	dropinExpect(t, p, "/wms"+dropinGetTile("topp:roads", 5, 16, 11), "200 MISS")
	dropinExpect(t, p, "/wms"+assembleMap("topp:roads"), "200 MISS")
}
