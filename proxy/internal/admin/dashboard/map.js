// The map card: one layer's tiles, an overlay, and the legend.

import { find, legendItem, make, say } from './dom.js';
import { counted, reason } from './format.js';
import { boundsOf, crsOf, tileSize } from './grid.js';
import { L } from './leaflet.js';
import { Popularity } from './popularity.js';
import { MarkedTiles, TONES } from './tiles.js';

/**
 * @typedef {import('./api.js').Layer} Layer
 * @typedef {import('./api.js').Grid} Grid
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
/** @type {Popularity | undefined} */
let popularity;

/** Whether places on the map are longitudes and latitudes. */
export const inDegrees = () => grid !== undefined && grid.crs !== 'other';

/**
 * @param {Layer | undefined} nextLayer
 * @param {Grid | undefined} nextGrid
 * @param {View} [wanted] by default, the present view if the layer covers it
 */
export function showLayer(nextLayer, nextGrid, wanted) {
  if (grid && grid.name === nextGrid?.name) wanted ??= { center: map.getCenter().clone(), zoom: map.getZoom() };
  map.stop().eachLayer((shown) => shown instanceof L.Renderer || shown.remove());
  [layer, grid, tiles, popularity] = [nextLayer, nextGrid, undefined, undefined];
  find('#credit').textContent = new DOMParser().parseFromString(layer?.attribution ?? '', 'text/html').body.textContent;
  if (layer && grid) {
    frame(layer, grid, wanted);
    popularity = new Popularity(layer.name, grid);
  }
  reloadTiles();
  map.fire('layershown');
}

/**
 * @param {Layer} shown
 * @param {Grid} on
 * @param {View} [wanted]
 */
function frame(shown, on, wanted) {
  // setMinZoom would start an animation that fights with setView.
  Object.assign(map.options, { crs: crsOf(on), minZoom: shown.min_zoom, maxZoom: shown.max_zoom });
  const atOnce = /** @type {import('leaflet').ZoomPanOptions} */ ({ reset: true });
  const bounds = boundsOf(shown, on);
  const { lat = NaN, lng = NaN } = wanted?.center ?? {};
  const copies = on.crs === 'xyz' ? Math.round((lng - bounds.getCenter().lng) / 360) : 0;
  if (wanted && bounds.contains([lat, lng - 360 * copies])) {
    map.setView([lat, lng - 360 * copies], wanted.zoom, atOnce);
  } else if (inDegrees() && bounds.getEast() - bounds.getWest() > 350 && bounds.contains([46, 12])) {
    map.setView([46, 12], 4, atOnce); // the whole world would leave nowhere to pan to
  } else {
    map.setView(bounds.getCenter(), shown.min_zoom, atOnce).fitBounds(bounds, atOnce);
  }
  map.fire('zoomlevelschange');
}

/** Fetches the tiles in view again. */
export function reloadTiles() {
  tiles?.remove();
  tiles = undefined;
  const notice = find('#notice');
  notice.hidden = Boolean(grid);
  keyForm.hidden = true;
  if (!layer) {
    say(notice, 'There are no layers yet. They appear here once the origin has listed them.');
  } else if (!grid) {
    say(notice, 'This layer has no tiles within its zoom and bounds.');
  } else if (layer.auth && !keys.has(layer.name)) {
    askForKey('This layer needs one of its keys.');
  } else {
    const area = boundsOf(layer, grid);
    const wraps = grid.crs === 'xyz' && (layer.bounds[0] > layer.bounds[2] || area.getEast() - area.getWest() > 350);
    // With no buffer, a tile that is panned back to is asked for again, and shows as the hit that it is.
    tiles = new MarkedTiles(layer.name, grid, keys.get(layer.name) ?? '', {
      bounds: wraps ? undefined : area, maxZoom: layer.max_zoom, tileSize: tileSize(grid), updateWhenZooming: false, keepBuffer: 0,
    });
    tiles.on('tilejudged', (event) => {
      if (Reflect.get(event, 'outcome') === 'denied' && layer?.auth) askForKey('That key was refused.');
      showLegend();
    }).addTo(map);
  }
  showOverlay();
}

/** Fetches again the tiles in view that have been purged. */
export const followChanges = () => tiles?.followChanges();

/** @param {string} prompt */
function askForKey(prompt) {
  say(find('#key-prompt'), prompt);
  keyForm.hidden = false;
}

function showLegend() {
  const outcomes = tiles?.outcomesInView() ?? [];
  find('#legend').replaceChildren(...Object.entries(TONES).flatMap(([outcome, tone]) => {
    const number = outcomes.filter((seen) => seen === outcome).length;
    return number > 0 || outcome === tone ? [legendItem(tone, outcome, `${number}`)] : [];
  }));
  say(find('#zoom'), `Zoom ${map.getZoom()}${grid && grid.crs !== 'xyz' ? ` in ${grid.name}` : ''}`);
}

function showOverlay() {
  const overlay = find('#overlay :checked', HTMLInputElement).value;
  map.getContainer().dataset.overlay = overlay;
  find('#legend').hidden = overlay !== 'status';
  find('#heat-legend').hidden = overlay !== 'popularity' || !popularity;
  if (overlay === 'popularity') popularity?.addTo(map);
  else popularity?.remove();
  showLegend();
  refreshPopularity();
}

export async function refreshPopularity() {
  if (!popularity || !map.hasLayer(popularity)) return;
  const legend = find('#heat-legend');
  try {
    const held = await popularity.refresh();
    if (held === undefined) return;
    legend.replaceChildren('rarely', make('span', { class: 'ramp' }), `often wanted · ${counted(held, 'tile')} in memory here`);
  } catch (error) {
    say(legend, reason(error));
  }
}

map.on('moveend', () => {
  showLegend();
  setTimeout(refreshPopularity); // after the overlay has made its tiles for the new view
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
