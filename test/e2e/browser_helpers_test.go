package e2e

import (
	"bytes"
	"context"
	"fmt"
	"image/png"
	"log/slog"
	"maps"
	"math"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	"foretile/test/rig"
)

// clientScript comes before a library's script, which defines idle, project, jump and remove. It is given the module's URL and the options.
const clientScript = `
Object.assign(document.getElementById('map').style, {width: '1100px', height: '400px'});
const centre = [11.25, 48.92249926375824]; // of the tile 4/8/5
window.statuses = [];
window.sleep = (ms) => new Promise((done) => setTimeout(done, ms));
// colourAt reads the map's canvases in the middle of a tile.
window.colourAt = (z, x, y) => {
	const latitude = Math.atan(Math.sinh(Math.PI * (1 - 2 * (y + 0.5) / 2 ** z))) * 180 / Math.PI;
	const [left, top] = project([360 * (x + 0.5) / 2 ** z - 180, latitude]);
	const pixel = new OffscreenCanvas(1, 1).getContext('2d', {willReadFrequently: true});
	for (const canvas of document.querySelectorAll('#map canvas')) {
		const box = canvas.getBoundingClientRect();
		const covers = box.left <= left + 1 && left <= box.right && box.top <= top + 1 && top <= box.bottom;
		if (covers && canvas.width && canvas.checkVisibility({visibilityProperty: true})) pixel.drawImage(canvas, box.x - left, box.y - top, box.width, box.height);
	}
	const [red, green, blue, alpha] = pixel.getImageData(0, 0, 1, 1).data;
	return alpha < 255 ? 'clear' : '#' + [red, green, blue].map((part) => part.toString(16).padStart(2, '0')).join('');
};
// film notes each colour that a tile has, frame by frame, until it is called again.
window.film = (...tile) => {
	const seen = window.colours = new Set();
	const frame = () => {
		seen.add(colourAt(...tile));
		if (seen === colours) requestAnimationFrame(frame);
	};
	frame();
};
// stored lists an object store. It never creates the database, and takes one that is being cleared as empty.
window.stored = async (name) => {
	const resultOf = (request) => new Promise((done, fail) => Object.assign(request, {
		onsuccess: () => done(request.result), onerror: fail, onupgradeneeded: () => request.transaction.abort(),
	}));
	try {
		const database = await resultOf(indexedDB.open('foretile-1'));
		const store = database.transaction(name).objectStore(name);
		database.close();
		const [keys, values] = await Promise.all([store.getAllKeys(), store.getAll()].map(resultOf));
		return keys.map((key, i) => ({key, ...values[i]}));
	} catch {
		return [];
	}
};
window.ready = import(%q).then(async (foretile) => {
	const options = {onStatus: (status) => statuses.push(status), ...%s};
	%s
	return true;
});`

const leafletClient = `
const map = window.map = L.map('map', {fadeAnimation: false}).setView(centre.toReversed(), 4);
const layer = foretile.leaflet(L, 'streets', {maxNativeZoom: 6, ...options}).addTo(map);
window.add = (name) => foretile.leaflet(L, name, options).addTo(map);
window.idle = async () => { while (layer.isLoading()) await sleep(10) };
window.project = (place) => Object.values(map.latLngToContainerPoint(place.toReversed()));
window.jump = (place, zoom) => map.setView(place.toReversed(), zoom, {animate: false});
window.remove = () => layer.remove();`

const openLayersClient = `
const layer = foretile.openlayers(%s, 'streets', options);
const view = new ol.View({center: ol.proj.fromLonLat(centre), zoom: 4}), map = new ol.Map({target: 'map', view, layers: [layer]});
window.idle = () => new Promise((done) => { map.once('rendercomplete', done); map.render() });
window.project = (place) => map.getPixelFromCoordinate(ol.proj.fromLonLat(place)) ?? [-9, -9];
window.jump = (place, zoom) => { view.setCenter(ol.proj.fromLonLat(place)); view.setZoom(zoom) };
window.remove = () => map.removeLayer(layer);`

const mapLibreClient = `
const [layer, lessZoom] = [{id: 'streets', source: 'streets', %s}, %d];
const style = {version: 8, sources: {streets: {type: layer.type === 'raster' ? 'raster' : 'vector', url: 'foretile://streets'}}, layers: [layer]};
const map = new maplibregl.Map({container: 'map', style, center: centre, zoom: 4 - lessZoom, pixelRatio: 0.25, canvasContextAttributes: {preserveDrawingBuffer: true}});
foretile.maplibre(maplibregl, map, options);
map.on('error', () => {});
window.idle = () => new Promise((done) => { map.once('idle', done); map.triggerRepaint() });
window.project = (place) => Object.values(map.project(place));
window.jump = (center, zoom) => map.jumpTo({center, zoom: zoom - lessZoom});
window.remove = () => map.removeLayer('streets').removeSource('streets');`

// A clientLibrary shows the layer "streets" through /foretile.js.
type clientLibrary struct {
	page     func(testing.TB, string) string
	script   string
	isVector bool
}

var clientLibraries = map[string]clientLibrary{
	"leaflet":    {rig.LeafletPage, leafletClient, false},
	"openlayers": {rig.OpenLayersPage, fmt.Sprintf(openLayersClient, `new ol.layer.Tile({source: new ol.source.XYZ({maxZoom: 6})})`), false},
	"openlayers vector": {rig.OpenLayersPage, fmt.Sprintf(openLayersClient, `new ol.layer.VectorTile({
		source: new ol.source.VectorTile({format: new ol.format.MVT(), tileSize: 256, maxZoom: 6}),
		style: {'circle-radius': 40, 'circle-fill-color': ['get', 'colour']}})`), true},
	"maplibre": {rig.MapLibrePage, fmt.Sprintf(mapLibreClient, `type: 'raster'`, 1), false},
	"maplibre vector": {rig.MapLibrePage, fmt.Sprintf(mapLibreClient,
		`type: 'circle', 'source-layer': 'points', paint: {'circle-radius': 40, 'circle-color': ['get', 'colour']}`, 0), true},
}

// clientSite is an origin, a proxy with the layer "streets", and a front that records what reaches the proxy.
type clientSite struct {
	t       *testing.T
	library clientLibrary
	origin  *rig.Origin
	proxy   *rig.Proxy
	front   *httptest.Server
	browser context.Context

	mu       sync.Mutex
	fault    rig.Fault
	requests []string // such as "GET 4/8/5"
	streams  int      // that are open
}

var clientTilePath = regexp.MustCompile(`\d+/\d+/\d+(@2x)?`)

// clientEmptyTiles are in view, and the origin does not have them.
var clientEmptyTiles = map[string]int{"4/7/4": http.StatusNoContent, "4/9/6": http.StatusNotFound, "4/6/5": http.StatusNoContent, "4/10/5": http.StatusNotFound}

// startClientSite takes more settings of the layer, each after a comma.
func startClientSite(t *testing.T, library, settings string) *clientSite {
	t.Helper()
	s := &clientSite{t: t, library: clientLibraries[library], origin: rig.StartOrigin(t)}
	s.origin.SetSize(2048)
	s.origin.SetFault(s.draw)
	template := s.origin.Template()
	if s.library.isVector {
		template = strings.Replace(template, ".png", ".pbf", 1)
	}
	s.proxy = rig.Serve(t, fmt.Sprintf("prefetch: {model: none}\ndefaults: {negative_ttl: 1h}\nlayers: {streets: {url: %q, zoom: 0-6%s}}", template, settings))
	target, _ := url.Parse(s.proxy.URL)
	relay := httputil.NewSingleHostReverseProxy(target)
	relay.ErrorLog = slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)
	relay.ErrorHandler = func(http.ResponseWriter, *http.Request, error) { panic(http.ErrAbortHandler) }
	s.front = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { s.serve(w, r, relay.ServeHTTP) }))
	t.Cleanup(func() {
		s.front.CloseClientConnections()
		s.front.Close()
	})
	// A page at maps.test is on another site than the proxy, and is not a secure context.
	s.browser = rig.Browser(t, chromedp.Flag("enable-unsafe-swiftshader", true),
		chromedp.Flag("host-resolver-rules", "MAP maps.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	return s
}

// restart starts the proxy afresh with another config.
func (s *clientSite) restart(config string) {
	s.proxy.SetConfig("prefetch: {model: none}\n" + config)
	s.proxy.Kill()
	s.proxy.Start()
}

// requireKey restarts the proxy with auth on the layer.
func (s *clientSite) requireKey() {
	s.restart(fmt.Sprintf("layers: {streets: {url: %q, auth: {keys: [a-map-key]}}}", s.origin.Template()))
}

func (s *clientSite) draw(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
	switch address := clientTilePath.FindString(r.URL.Path); {
	case clientEmptyTiles[address] != 0:
		w.WriteHeader(clientEmptyTiles[address])
	case s.library.isVector:
		w.Header().Set("Content-Type", "application/vnd.mapbox-vector-tile")
		_, _ = w.Write(rig.PointTile("points", map[string]any{"colour": s.colour(address)}))
	default:
		healthy(w, r)
	}
}

// colour is what the origin now draws a tile in.
func (s *clientSite) colour(address string) string {
	picture, _ := png.Decode(bytes.NewReader(s.origin.Body("/" + address + ".png")))
	red, green, blue, _ := picture.At(0, 0).RGBA()
	return fmt.Sprintf("#%02x%02x%02x", red>>8, green>>8, blue>>8)
}

func asksForStream(r *http.Request) bool { return r.Header.Get("Accept") == "text/event-stream" }

func (s *clientSite) serve(w http.ResponseWriter, r *http.Request, relay http.HandlerFunc) {
	s.mu.Lock()
	fault := s.fault
	switch address := clientTilePath.FindString(r.URL.Path); {
	case address != "" || r.Method == http.MethodOptions:
		s.requests = append(s.requests, r.Method+" "+address)
	case asksForStream(r):
		s.streams++
		defer s.locked(func() { s.streams-- })
	}
	s.mu.Unlock()
	if fault == nil {
		relay(w, r)
	} else {
		fault(w, r, relay)
	}
}

func (s *clientSite) locked(step func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	step()
}

func (s *clientSite) setFault(fault rig.Fault) { s.locked(func() { s.fault = fault }) }

// takeRequests returns the tile requests since its last call, sorted.
func (s *clientSite) takeRequests() (requests []string) {
	s.locked(func() { requests, s.requests = s.requests, nil })
	slices.Sort(requests)
	return requests
}

// expectRequests allows repeats, since a tile may be asked for again until the proxy vouches for it.
func (s *clientSite) expectRequests(when string, want ...string) {
	s.t.Helper()
	if got := slices.Compact(s.takeRequests()); !slices.Equal(got, want) {
		s.t.Errorf("%s, the proxy was asked for %v, not %v", when, got, want)
	}
}

func (s *clientSite) awaitStreams(want int) {
	s.t.Helper()
	rig.Eventually(s.t, fmt.Sprint(want, " open streams"), func() (reached bool) {
		s.locked(func() { reached = s.streams == want })
		return reached
	})
}

// edit redraws the origin, and purges the middle of a tile at its level alone. more is further members of the purge.
func (s *clientSite) edit(address, more string) {
	s.t.Helper()
	var z, x, y float64
	_, _ = fmt.Sscanf(address, "%v/%v/%v", &z, &x, &y)
	east, north := 360*(x+0.5)/math.Exp2(z)-180, math.Atan(math.Sinh(math.Pi*(1-2*(y+0.5)/math.Exp2(z))))*180/math.Pi
	s.origin.Redraw()
	s.purge(fmt.Sprintf(`, "bbox": [%v, %v, %[1]v, %[2]v], "zoom": %v%s`, east, north, z, more))
}

func (s *clientSite) purge(members string) {
	s.t.Helper()
	if status, answer := purgeCall[any](s.t, s.proxy, "POST", "/api/purge", `{"layer": "streets"`+members+`}`); status != http.StatusOK {
		s.t.Fatalf("the purge gave %d %v", status, answer)
	}
}

// page returns the URL of a map. before runs first, and options is a JavaScript object.
func (s *clientSite) page(before, options string) string {
	address := s.library.page(s.t, before+fmt.Sprintf(clientScript, s.front.URL+"/foretile.js", options, s.library.script))
	return strings.Replace(address, "127.0.0.1", "maps.test", 1)
}

// clientTab is a map in a window of its own, so that it stays visible. Its test fails if a script throws.
type clientTab struct {
	*clientSite
	tab   context.Context
	url   string
	close func()
}

func (s *clientSite) open(page string) clientTab {
	s.t.Helper()
	tab, closeTab := chromedp.NewContext(s.browser)
	s.t.Cleanup(closeTab)
	rig.Visit(tab, s.t, "about:blank")
	var thrown sync.Map
	err := chromedp.Listen(tab, func(event any) {
		if event, ok := event.(*runtime.EventExceptionThrown); ok {
			thrown.Store(fmt.Sprint(event.ExceptionDetails.Text, event.ExceptionDetails.Exception.Description), true)
		}
	})
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(func() {
		for text := range maps.Collect(thrown.Range) {
			s.t.Error("the page threw", text)
		}
	})
	c := clientTab{s, tab, page, closeTab}
	rig.Visit(tab, s.t, page)
	c.settle()
	return c
}

// reload is F5.
func (c clientTab) reload() {
	c.t.Helper()
	if err := chromedp.Do(c.tab, chromedp.Reload()); err != nil {
		c.t.Fatal(err)
	}
	c.settle()
}

func (c clientTab) settle() {
	c.t.Helper()
	c.run("await ready; await idle()")
}

func (c clientTab) run(statements string) {
	c.t.Helper()
	rig.Eval[bool](c.tab, c.t, "(async () => { "+statements+"; return true })()")
}

func (c clientTab) await(condition string) {
	c.t.Helper()
	rig.Eventually(c.t, condition, func() bool { return rig.Eval[bool](c.tab, c.t, "(async () => Boolean("+condition+"))()") })
}

func (c clientTab) shown(address string) string {
	c.t.Helper()
	return rig.Eval[string](c.tab, c.t, "colourAt("+strings.ReplaceAll(address, "/", ",")+")")
}

func (c clientTab) awaitColour(address, want string) {
	c.t.Helper()
	for deadline := time.Now().Add(rig.Patience); c.shown(address) != want; time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			c.t.Fatalf("%s is %s, not %s; the proxy was asked for %v", address, c.shown(address), want, c.takeRequests())
		}
	}
}

// awaitNew waits until a tile is as the origin now draws it.
func (c clientTab) awaitNew(address string) {
	c.t.Helper()
	c.awaitColour(address, c.colour(address))
}

// awaitAllStored waits until the storage has the tiles that were asked for since takeRequests, and returns those requests.
func (c clientTab) awaitAllStored() []string {
	c.t.Helper()
	requests := c.takeRequests()
	for _, request := range requests {
		c.await(fmt.Sprintf("(await stored('records')).some(({key}) => key.includes('/%s?'))", strings.TrimPrefix(request, "GET ")))
	}
	return requests
}

// awaitStored waits until the storage has a tile at the layer's present version, or a later one.
// It is for a tile that the last purge touched: any other may rightly have an earlier version.
func (c clientTab) awaitStored(address string) {
	c.t.Helper()
	version := regexp.MustCompile(`"version":(\d+)`).FindSubmatch(c.proxy.Get("/streets/changes").Body)[1]
	c.await(fmt.Sprintf("(await stored('records')).some(({key, version}) => key.includes('/%s?') && version >= %s)", address, version))
}
