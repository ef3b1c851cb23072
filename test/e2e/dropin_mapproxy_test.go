package e2e

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"foretile/test/rig"
)

func dropinMapProxy(t *testing.T) (*rig.MapProxy, *rig.Proxy) {
	t.Helper()
	t.Parallel()
	origin := rig.StartMapProxy(t)
	proxy := dropinServe(t, origin.URL, "")
	origin.Forget()
	return origin, proxy
}

var dropinTileRequest = regexp.MustCompile(`(?i)request=Get(Tile|Map)|\.png`)

func dropinTilesAsked(origin *rig.MapProxy) (urls []string) {
	for _, request := range origin.Requests() {
		if dropinTileRequest.MatchString(request.URL) {
			urls = append(urls, request.URL)
		}
	}
	return urls
}

// dropinCompare runs a client, which returns a digest of its pixels, directly and then twice through the proxy.
func dropinCompare(t *testing.T, origin *rig.MapProxy, proxy *rig.Proxy, client func(base string) string) {
	t.Helper()
	direct := client(origin.URL)
	for _, run := range []string{"first", "second"} {
		origin.Forget()
		if got := client(proxy.URL); got != direct {
			t.Errorf("the %s run gave %s, and directly %s", run, got, direct)
		}
		for _, request := range origin.Requests() {
			if !strings.Contains(request.Header.Get("Via"), "foretile") {
				t.Errorf("%s went round the proxy", request.URL)
			}
		}
		if asked := dropinTilesAsked(origin); (len(asked) == 0) != (run == "second") {
			t.Errorf("in the %s run MapProxy was asked for %v", run, asked)
		}
	}
}

func TestDropinEverySpellingOfAMapProxyTileIsOneFetch(t *testing.T) {
	origin, proxy := dropinMapProxy(t)
	const getTile = "?SERVICE=WMTS&REQUEST=GetTile&VERSION=1.0.0&LAYER=base&STYLE=default&TILEMATRIXSET=webmercator&TILEMATRIX=05&TILEROW=11&TILECOL=16&FORMAT=image/png"
	want := rig.Get(t, origin.URL+"/service"+getTile).Body
	origin.Forget()
	for _, path := range append(dropinOwnSpellings("base"), "/service"+getTile, "/ows"+getTile,
		"/wmts/base/webmercator/05/16/11.png", "/wmts/base/webmercator/5/16/11.png", "/tms/1.0.0/base/webmercator/4/16/20.png",
		"/tiles/base/webmercator/5/16/11.png?origin=nw", "/tiles/1.0.0/base/webmercator/5/16/20.png?origin=sw") {
		if got := proxy.Get(path); !bytes.Equal(got.Body, want) {
			t.Errorf("%s: %d, and not the tile", path, got.Status)
		}
	}
	if asked := dropinTilesAsked(origin); len(asked) != 1 {
		t.Errorf("want one fetch, got %v", asked)
	}
}

// Each address goes to both, so that a spelling that shares an entry wrongly gives other bytes.
func TestDropinMapProxyTilesAreTheSameInEveryGridAndService(t *testing.T) {
	configs := map[string]string{
		"grid names": rig.MapProxyConfig,
		"TMS alone":  strings.NewReplacer("  wmts: {restful: true, kvp: true}\n", "").Replace(rig.MapProxyConfig),
		"rows from the south": strings.NewReplacer("origin: nw", "origin: sw", "{use_grid_names: true}", "",
			"{restful: true, kvp: true}", "{kvp: false, restful_template: '/{Layer}/{TileMatrixSet}/{TileMatrix}/{TileRow}/{TileCol}.{Format}'}").Replace(rig.MapProxyConfig),
	}
	for name, config := range configs {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			origin := rig.StartMapProxyWith(t, config)
			proxy := dropinServe(t, origin.URL, "")
			cached := 0
			for _, grid := range []string{"webmercator", "geodetic", "utm32", "EPSG3857", "EPSG4326", "EPSG25832"} {
				for _, shape := range []string{"/wmts/base/%s/%s.png", "/tms/1.0.0/base/%s/%s.png", "/tiles/base/%s/%s.png", "/tiles/base/%s/%s.png?origin=sw", "/tiles/base/%s/%s.png?origin=nw",
					"/tms/1.0.0/base/%s/%s.png?a=1", "/tiles/base/%s/%s.png?origin=sw&a=1"} {
					for _, at := range []string{"2/1/0", "2/0/1", "2/1/1", "3/1/2", "2/1/9"} {
						path := fmt.Sprintf(shape, grid, at)
						direct, got := rig.Get(t, origin.URL+path), proxy.Get(path)
						if got.Status != direct.Status || direct.Status == http.StatusOK && !bytes.Equal(got.Body, direct.Body) {
							t.Errorf("%s: %d %s with %d bytes, and directly %d with %d", path, got.Status, got.Cache(), len(got.Body), direct.Status, len(direct.Body))
						}
						if got.Status == http.StatusOK && got.Cache() != "BYPASS" {
							cached++
						}
					}
				}
			}
			if cached < 10 {
				t.Errorf("only %d tiles were cached", cached)
			}
		})
	}
}

func TestDropinMapProxyPlaceholderNeverReplacesATile(t *testing.T) {
	t.Parallel()
	source := rig.StartOrigin(t)
	origin := rig.StartMapProxyWith(t, fmt.Sprintf(`
sources:
  far: {type: tile, grid: GLOBAL_WEBMERCATOR, url: "%s/%%(z)s/%%(x)s/%%(y)s.png", on_error: {500: {response: transparent, cache: false}}}
caches:
  kept: {sources: [far], grids: [GLOBAL_WEBMERCATOR], cache: {type: file, directory: %q}}
layers: [{name: base, title: Base, sources: [kept]}]
services: {wmts: {}}`, source.URL, filepath.Join(t.TempDir(), "..", "store")))
	proxy := dropinServe(t, origin.URL, "defaults: {ttl: 1ms}")
	const path = "/base/5/16/11.png"
	good := dropinExpect(t, proxy, path, "200 MISS").Body
	source.SetFault(rig.FailWith(http.StatusInternalServerError))
	if err := os.RemoveAll(filepath.Join(t.TempDir(), "..", "store")); err != nil {
		t.Fatal(err)
	}
	rig.Eventually(t, "a refresh to meet the placeholder", func() bool {
		proxy.Get(path)
		return strings.Contains(proxy.Log(), "placeholder")
	})
	if got := dropinExpect(t, proxy, path, "200 STALE"); !bytes.Equal(got.Body, good) {
		t.Error("the placeholder replaced the tile")
	}
}

func TestDropinGDAL(t *testing.T) {
	translate := rig.Program(t, "GDAL", "gdal_translate")
	origin, proxy := dropinMapProxy(t)
	for _, job := range []struct{ dataset, window string }{
		{"WMTS:%s/wmts/1.0.0/WMTSCapabilities.xml,layer=base,tilematrixset=webmercator", "0 6261721 2504688 3757033"},
		{"WMTS:%s/service?SERVICE=WMTS&REQUEST=GetCapabilities,layer=base,tilematrixset=utm32", "300000 5900000 900000 5300000"},
		{"%s/tms/1.0.0/base/webmercator", "-5009377 5009377 0 0"},
	} {
		dropinCompare(t, origin, proxy, func(base string) string {
			cmd := exec.Command(translate, append(strings.Fields("-q -of ENVI -outsize 512 512 -projwin "+job.window), fmt.Sprintf(job.dataset, base), "pixels")...)
			cmd.Dir, cmd.Env = t.TempDir(), append(os.Environ(), "GDAL_ENABLE_WMS_CACHE=NO", "NO_PROXY=127.0.0.1")
			text, err := cmd.CombinedOutput()
			pixels, _ := os.ReadFile(filepath.Join(cmd.Dir, "pixels"))
			if err != nil || len(pixels) == 0 || bytes.Count(pixels, pixels[:1]) == len(pixels) {
				t.Fatalf("%s gave no picture: %v %s", cmd, err, text)
			}
			return fmt.Sprintf("%x", sha256.Sum256(pixels))
		})
	}
}

func TestDropinOWSLib(t *testing.T) {
	python := rig.OWSLib(t)
	origin, proxy := dropinMapProxy(t)
	dropinCompare(t, origin, proxy, func(base string) string {
		cmd := exec.Command(python, "-W", "ignore", "testdata/dropin_owslib.py", base)
		cmd.Env = append(os.Environ(), "NO_PROXY=127.0.0.1")
		digests, err := cmd.CombinedOutput()
		if err != nil {
			t.Fatalf("%v: %s", err, digests)
		}
		return string(digests)
	})
}

// dropinPage defines digest, which rejects a blank picture, and the address of the server.
const dropinPage = `
const base = new URLSearchParams(location.search).get("base");
async function digest(canvas) {
  const pixels = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
  if (new Set(pixels).size < 2) throw new Error("the map is blank");
  return new Uint8Array(await crypto.subtle.digest("SHA-256", pixels)).join();
}
// Without this the browser's own cache would hide the second run from the proxy.
const uncached = async (url) => URL.createObjectURL(await (await fetch(url, {cache: "no-store"})).blob());
`

const dropinLeaflet = dropinPage + `
const map = L.map("map", {fadeAnimation: false}).setView([48, 9], 5);
async function draw(layer) {
  const urls = [];
  layer.on("tileloadstart", (event) => urls.push(event.tile.src));
  await new Promise((resolve) => layer.on("load", resolve).addTo(map));
  await Promise.all(urls.map(uncached));
  const canvas = Object.assign(document.createElement("canvas"), {width: 800, height: 600});
  for (const tile of layer.getContainer().querySelectorAll("img")) {
    const {x, y} = tile.getBoundingClientRect();
    canvas.getContext("2d").drawImage(tile, x, y);
  }
  layer.remove();
  return digest(canvas);
}
const drawn = (async () => [
  await draw(L.tileLayer(base + "/wmts/base/webmercator/{z}/{x}/{y}.png", {crossOrigin: true})),
  await draw(L.tileLayer(base + "/tms/1.0.0/base/webmercator/{z}/{x}/{-y}.png", {crossOrigin: true, zoomOffset: -1})),
  await draw(L.tileLayer.wms(base + "/service", {layers: "base", format: "image/png", crossOrigin: true})),
].join(" "))();`

const dropinOpenLayers = dropinPage + `
const tileLoadFunction = async (tile, url) => { tile.getImage().src = await uncached(url); };
async function draw(source) {
  const projection = source.getProjection();
  const view = new ol.View({projection, center: ol.proj.fromLonLat([9, 48], projection), zoom: 5});
  const map = new ol.Map({target: "map", view, layers: [new ol.layer.Tile({source})]});
  await new Promise((resolve) => map.once("rendercomplete", resolve));
  const result = await digest(document.querySelector("#map canvas"));
  map.setTarget(undefined);
  return result;
}
async function wmts(path, matrixSet) {
  const capabilities = new ol.format.WMTSCapabilities().read(await (await fetch(base + path)).text());
  const options = ol.source.WMTS.optionsFromCapabilities(capabilities, {layer: "base", matrixSet});
  return new ol.source.WMTS({...options, tileLoadFunction, transition: 0});
}
const wms = (projection) => new ol.source.TileWMS({url: base + "/service", params: {LAYERS: "base"}, projection, tileLoadFunction, transition: 0});
const drawn = (async () => [
  await draw(await wmts("/wmts/1.0.0/WMTSCapabilities.xml", "webmercator")),
  await draw(await wmts("/service?SERVICE=WMTS&REQUEST=GetCapabilities", "geodetic")),
  await draw(wms("EPSG:3857")),
  await draw(wms("EPSG:4326")),
].join(" "))();`

func TestDropinBrowsers(t *testing.T) {
	pages := []string{rig.LeafletPage(t, dropinLeaflet), rig.OpenLayersPage(t, dropinOpenLayers)}
	origin, proxy := dropinMapProxy(t)
	browser := rig.Browser(t)
	for _, page := range pages {
		dropinCompare(t, origin, proxy, func(base string) string {
			rig.Visit(browser, t, page+"/?base="+url.QueryEscape(base))
			return rig.Eval[string](browser, t, "drawn")
		})
	}
}
