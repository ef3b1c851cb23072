package rig

import "testing"

// MapLibraries lists the libraries that OpenMap can show.
var MapLibraries = []string{"leaflet", "openlayers", "maplibre"}

// mapScript comes before a library's script, which defines jumpTo, idle and camera.
const mapScript = `
const template = %q;
Object.assign(document.getElementById('map').style, {width: '%dpx', height: '%dpx', opacity: 0}); // painting would slow the frames
const radians = Math.PI / 180;
window.toDegrees = (x, y) => [360 * x - 180, Math.atan(Math.sinh(Math.PI * (1 - 2 * y))) / radians];
window.sleep = ms => new Promise(done => setTimeout(done, ms));
window.twoFrames = () => new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)));
let turned = 0;
addEventListener('wheel', event => turned += Math.abs(event.deltaY), true);
window.settle = async sent => {
	while (turned < sent - 1) await sleep(10);
	await sleep(100); // the libraries collect wheel events for up to 80 ms
	await twoFrames();
	await idle();
	const [lon, lat, Zoom] = camera();
	return {X: lon / 360 + 0.5, Y: 0.5 - Math.asinh(Math.tan(lat * radians)) / (2 * Math.PI), Zoom};
};
`

// slowClockScript slows the page's clocks, timers, frames and CSS transitions by a factor.
const slowClockScript = `{
	const factor = %d, timeout = setTimeout, realNow = performance.now.bind(performance), epoch = Date.now();
	performance.now = () => realNow() / factor;
	Date.now = () => epoch + performance.now();
	window.setTimeout = (f, ms = 0, ...args) => timeout(f, ms * factor, ...args);
	const frameMS = 1000 / 60;
	window.requestAnimationFrame = f => setTimeout(() => f(performance.now()), frameMS - performance.now() %% frameMS + 0.5);
	window.cancelAnimationFrame = id => clearTimeout(id);
	addEventListener('transitionrun', () => document.getAnimations().forEach(a => a.playbackRate = 1 / factor));
}`

// The options are the defaults but for pixelRatio. It does not change which tiles are
// chosen, and a small canvas keeps the frame rate up without a GPU.
var mapLibraries = map[string]struct {
	page        func(testing.TB, string) string
	notchPixels float64
	script      string
}{
	// A notch is 100 px on Windows, where Leaflet halves it. On Linux it does not, and would zoom two levels.
	"leaflet": {LeafletPage, 50, `
const map = L.map('map'), layer = L.tileLayer(template).addTo(map);
let zooming = false;
map.on('zoomanim', () => zooming = true).on('zoomend', () => zooming = false);
window.jumpTo = (lon, lat, zoom) => map.setView([lat, lon], zoom, {animate: false});
window.idle = async () => { while (zooming || layer.isLoading()) await sleep(10) };
window.camera = () => [map.getCenter().lng, map.getCenter().lat, map.getZoom()];`},

	"openlayers": {OpenLayersPage, 100, `
const view = new ol.View();
const map = new ol.Map({target: 'map', view, pixelRatio: 0.25, layers: [new ol.layer.Tile({source: new ol.source.XYZ({url: template})})]});
window.jumpTo = (lon, lat, zoom) => { view.setZoom(zoom); view.setCenter(ol.proj.fromLonLat([lon, lat])) };
window.idle = async () => {
	while (view.getAnimating()) await sleep(10);
	await new Promise(done => { map.once('rendercomplete', done); map.render() });
};
window.camera = () => [...ol.proj.toLonLat(view.getCenter()), view.getZoom()];`},

	// MapLibre counts zoom for 512 px tiles.
	"maplibre": {MapLibrePage, 100, `
const style = {version: 8, sources: {tiles: {type: 'raster', tiles: [template], tileSize: 256}}, layers: [{id: 'tiles', type: 'raster', source: 'tiles'}]};
let map;
window.jumpTo = (lon, lat, zoom) => {
	const at = {center: [lon, lat], zoom: zoom - 1};
	map = map ? map.jumpTo(at) : new maplibregl.Map({container: 'map', style, pixelRatio: 0.25, ...at});
};
window.idle = () => new Promise(done => { map.once('idle', done); map.triggerRepaint() });
window.camera = () => [...map.getCenter().toArray(), map.getZoom() + 1];`},
}
