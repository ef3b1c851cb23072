// The map card: one layer's tiles, an overlay, and the legend.

import { find, legendItem, make, say } from './dom.js';
import { reason } from './format.js';
import { boundsOf, crsOf, tileSize, unitsOf } from './grid.js';
import { L } from './leaflet.js';
import { MarkedTiles, TONES } from './tiles.js';

/**
 * @typedef {import('./api.js').Layer} Layer
 * @typedef {import('./api.js').Grid} Grid
 * @typedef {import('leaflet').Layer & {refresh(): Promise<(Node | string)[] | undefined>}} Overlay whose refresh gives its legend
 * @typedef {{center: import('leaflet').LatLng, zoom: number}} View
 */

const still = matchMedia('(prefers-reduced-motion: reduce)').matches;
// Leaflet's own attribution control would insert an origin's HTML.
export const map = L.map('map', {
  attributionControl: false, boxZoom: false, keyboardPanDelta: 192, inertiaMaxSpeed: 1500, zoomAnimation: !still, fadeAnimation: !still,
}).setView([0, 0], 0);

const keyForm = find('#key-form');
/** @type {Map<string, string>} layer keys, kept only while the page is open */
const keys = new Map();
/** @type {Layer | undefined} */
let layer;
/** @type {Grid | undefined} */
let grid;
/** @type {MarkedTiles | undefined} */
let tiles;
/** @type {Map<string, (layer: Layer, grid: Grid) => Overlay>} */
const overlayMakers = new Map();
/** @type {Overlay | undefined} */
let overlay;

/** Returns what the map shows, and the layer's key if the user has given one. */
export const onMap = () => ({ layer, grid, tiles, key: layer && keys.get(layer.name) });

/** Whether places on the map are longitudes and latitudes. */
export const inDegrees = () => grid !== undefined && grid.crs !== 'other';

/**
 * @param {Layer | undefined} nextLayer
 * @param {Grid | undefined} nextGrid
 * @param {View} [wanted] by default, the present place if the layer covers it
 */
export function showLayer(nextLayer, nextGrid, wanted) {
  const place = grid && nextGrid && unitsOf(grid) === unitsOf(nextGrid) ? map.getBounds() : undefined;
  if (place && grid?.name === nextGrid?.name) wanted ??= { center: map.getCenter().clone(), zoom: map.getZoom() };
  map.stop().eachLayer((shown) => shown instanceof L.Renderer || shown.remove());
  [layer, grid, tiles, overlay] = [nextLayer, nextGrid, undefined, undefined];
  find('#credit').textContent = new DOMParser().parseFromString(layer?.attribution ?? '', 'text/html').body.textContent;
  if (layer && grid) frame(layer, grid, wanted, place);
  reloadTiles();
  showOverlay();
  map.fire('layershown');
}

/**
 * @param {Layer} shown
 * @param {Grid} on
 * @param {View} [wanted]
 * @param {import('leaflet').LatLngBounds} [place] what was in view in another grid
 */
function frame(shown, on, wanted, place) {
  // setMinZoom would start an animation that fights with setView.
  Object.assign(map.options, { crs: crsOf(on), minZoom: on.min_zoom, maxZoom: on.max_zoom });
  const atOnce = /** @type {import('leaflet').ZoomPanOptions} */ ({ reset: true });
  const bounds = boundsOf(shown, on);
  const { lat = NaN, lng = NaN } = wanted?.center ?? {};
  const copies = on.crs === 'xyz' ? Math.round((lng - bounds.getCenter().lng) / 360) : 0;
  if (wanted && bounds.contains([lat, lng - 360 * copies])) {
    map.setView([lat, lng - 360 * copies], wanted.zoom, atOnce);
  } else if (place && bounds.contains(place.getCenter())) {
    map.setView(place.getCenter(), on.min_zoom, atOnce);
    map.setView(place.getCenter(), map.getBoundsZoom(place.pad(-0.15)), atOnce); // padded, to round to the nearest level
  } else if (inDegrees() && bounds.getEast() - bounds.getWest() > 350 && bounds.contains([46, 12])) {
    map.setView([46, 12], 4, atOnce); // the whole world would leave nowhere to pan to
  } else {
    map.setView(bounds.getCenter(), on.min_zoom, atOnce).fitBounds(bounds, atOnce);
  }
  map.fire('zoomlevelschange');
}

/** Fetches the tiles in view again. */
export function reloadTiles() {
  tiles?.remove();
  tiles = undefined;
  keyForm.hidden = true;
  if (grid && layer?.needs_key && !keys.has(layer.name)) {
    askForKey('This layer needs one of its keys, or a token.');
  } else if (grid && layer) {
    const area = boundsOf(layer, grid);
    const wraps = grid.crs === 'xyz' && (layer.bounds[0] > layer.bounds[2] || area.getEast() - area.getWest() > 350);
    // With no buffer, a tile that is panned back to is asked for again, and shows as the hit that it is.
    tiles = new MarkedTiles(layer, grid, keys.get(layer.name) ?? '', {
      bounds: wraps ? undefined : area, maxZoom: grid.max_zoom, tileSize: tileSize(grid), updateWhenZooming: false, keepBuffer: 0,
    });
    tiles.on('tilejudged', (event) => {
      const [outcome, cause] = [Reflect.get(event, 'outcome'), Reflect.get(event, 'cause')];
      if (outcome === 'denied' && layer?.needs_key) askForKey(`That key or token was refused${cause && `: ${cause}`}.`);
      showLegend();
    }).addTo(map);
  }
  showLegend();
}

/** @param {string} prompt */
function askForKey(prompt) {
  say(find('#key-prompt'), prompt);
  keyForm.hidden = false;
}

function showLegend() {
  const outcomes = (tiles?.tilesIn(map.getContainer().getBoundingClientRect()) ?? []).map(({ dataset }) => dataset.outcome);
  find('#legend').replaceChildren(...Object.entries(TONES).flatMap(([outcome, tone]) => {
    const number = outcomes.filter((seen) => seen === outcome).length;
    return number > 0 || outcome === tone ? [legendItem(tone, outcome, `${number}`)] : [];
  }));
  say(find('#zoom'), `Zoom ${map.getZoom()}${grid && grid.crs !== 'xyz' ? ` in ${grid.name}` : ''}`);
}

/**
 * Adds a choice to the overlays above the map.
 * @param {string} id
 * @param {string} label
 * @param {(layer: Layer, grid: Grid) => Overlay} maker is called when the overlay is chosen, and for each new layer or grid
 */
export function addOverlay(id, label, maker) {
  overlayMakers.set(id, maker);
  find('#overlay > :last-child').before(make('label', {}, make('input', { type: 'radio', name: 'overlay', value: id }), make('span', {}, label)));
}

function showOverlay() {
  const id = find('#overlay :checked', HTMLInputElement).value;
  map.getContainer().dataset.overlay = id;
  overlay?.remove();
  overlay = layer && grid && overlayMakers.get(id)?.(layer, grid).addTo(map);
  find('#legend').hidden = id !== 'status';
  Object.assign(find('#overlay-legend'), { hidden: !overlay, textContent: '' });
  refreshOverlay();
}

export async function refreshOverlay() {
  const asked = overlay;
  const legend = await asked?.refresh().catch((error) => [reason(error)]);
  if (legend && asked === overlay) find('#overlay-legend').replaceChildren(...legend);
}

map.on('moveend', () => {
  showLegend();
  setTimeout(refreshOverlay); // after the overlay has made its tiles for the new view
});
// Many keyboards need Shift for +, and with Shift Leaflet zooms three levels.
map.getContainer().addEventListener('keydown', (event) => {
  if (event.key !== '+' || event.ctrlKey || event.metaKey) return;
  event.stopPropagation();
  map.zoomIn();
});
new ResizeObserver(() => map.invalidateSize()).observe(map.getContainer());
find('#overlay').addEventListener('change', showOverlay);
find('#reload').addEventListener('click', reloadTiles);
keyForm.addEventListener('submit', (event) => {
  event.preventDefault();
  const field = find('#key', HTMLInputElement);
  if (layer) keys.set(layer.name, field.value.trim());
  field.value = '';
  reloadTiles();
  map.getContainer().focus();
});
