// The choice of origin, layer and grid, which is kept in the page's address with the view.
// Only the user changes it: a layer or grid that goes away is reported, and not replaced.

import { call } from './api.js';
import { find, say } from './dom.js';
import { L } from './leaflet.js';
import { map, onMap, showLayer } from './map.js';
import { naturally, offerLayers, onLayerPicked, showChosen } from './search.js';
import { showURLs } from './urls.js';

/**
 * @typedef {import('./api.js').Layer} Layer
 * @typedef {import('./api.js').LayerList} LayerList
 */

// An origin's name has no slash, so these cannot be taken for one.
const [ALL, MAIN, CONFIGURED] = ['', '/main', '/configured'];
const LABELS = new Map([[ALL, 'All'], [MAIN, 'Main origin'], [CONFIGURED, 'Configured layers']]);

const originField = find('#origin', HTMLSelectElement);
const gridField = find('#grid', HTMLSelectElement);

/** @type {LayerList} */
let list = { wmts: '', layers: [], grids: [] };
let listText = '';
let chosen = readAddress(location.href);
/** @type {string | undefined} what is on the map, as JSON */
let shown;
let turn = 0;

export const layerCount = () => list.layers.length;

/** @param {Layer} layer */
const originOf = (layer) => layer.origin_name ?? (layer.origin ? MAIN : CONFIGURED);

const layersOnOffer = () => list.layers.filter((layer) => originField.value === ALL || originOf(layer) === originField.value);

/**
 * Reads #layer=NAME&grid=NAME&view=ZOOM,LATITUDE,LONGITUDE.
 * @param {string} address
 * @returns {{layer: string, grid: string, view?: import('./map.js').View}} with no grid for the layer's first
 */
function readAddress(address) {
  const saved = new URLSearchParams(new URL(address).hash.slice(1));
  const [zoom, lat, lng] = (saved.get('view') ?? '').split(',').map(Number);
  const view = Number.isFinite(zoom + lat + lng) ? { center: L.latLng(lat, lng), zoom } : undefined;
  return { layer: saved.get('layer') ?? '', grid: saved.get('grid') ?? '', view };
}

function writeAddress() {
  const { layer, grid } = onMap();
  if (!grid || layer?.name !== chosen.layer || chosen.view) return;
  const { lat, lng } = map.wrapLatLng(map.getCenter());
  const gridPart = chosen.grid && `&grid=${encodeURIComponent(chosen.grid)}`;
  history.replaceState(null, '', `#layer=${encodeURIComponent(layer.name)}${gridPart}&view=${map.getZoom()},${lat.toFixed(5)},${lng.toFixed(5)}`);
}

/** Fetches the list of all layers. */
export async function refreshList() {
  /** @type {LayerList} */
  const next = await call('GET', 'api/layers');
  const text = JSON.stringify(next);
  if (text === listText) return;
  [list, listText] = [next, text];
  list.layers.sort((a, b) => naturally(a.name, b.name));
  const origins = [...new Set([...list.layers.map(originOf), ...list.origins ?? []])].sort(naturally);
  const before = originField.value;
  originField.replaceChildren(...[ALL, ...origins].map((origin) => new Option(LABELS.get(origin) ?? origin, origin, false, origin === before)));
  find('#origin-picker').hidden = origins.length < 2;
  offerLayers(layersOnOffer());
  if (!chosen.layer) await refreshChosen();
}

/** Fetches the chosen layer, and shows it if that changes the map. */
export async function refreshChosen() {
  if (!chosen.layer && !listText) return; // refreshList has yet to find a first layer
  const offered = layersOnOffer();
  chosen.layer ||= (offered.find(({ tilejson }) => tilejson) ?? offered[0])?.name ?? '';
  showChosen(chosen.layer);
  const asked = ++turn;
  /** @type {Pick<LayerList, 'layers' | 'grids'>} */
  const { layers, grids } = chosen.layer ? await call('GET', `api/layers?${new URLSearchParams({ layer: chosen.layer })}`) : { layers: [], grids: [] };
  if (asked !== turn) return;
  find('#area').inert = false;
  const layer = layers.at(0);
  const choice = layer?.maps?.find(({ id }) => id === chosen.grid || !chosen.grid);
  const grid = choice && { ...grids[choice.grid], ...choice };
  if (!grid) keepView();
  const notice = grid ? '' : whyNoMap(layer);
  const next = JSON.stringify([layer, grid, notice]);
  if (next === shown && !(grid && chosen.view)) return;
  shown = next;
  Object.assign(find('#notice'), { hidden: !notice, textContent: notice });
  showGrids(layer, grid);
  showURLs(layer, grid, list.origin);
  showLayer(layer, grid, chosen.view);
  if (grid) chosen.view = undefined;
  writeAddress();
}

/** Keeps the view for the return of a layer that has gone, as one does while a restarted proxy discovers it again. */
function keepView() {
  const { layer, grid, view } = readAddress(location.href);
  if (layer === chosen.layer && grid === chosen.grid) chosen.view = view;
}

/** @param {Layer | undefined} layer */
function whyNoMap(layer) {
  if (!chosen.layer) return 'There are no layers yet. They appear here once the origin has listed them.';
  if (!layer) return `There is no layer “${chosen.layer}” now. Choose another, or wait for it to return.`;
  if (layer.maps) return `This layer has no grid “${chosen.grid}” now. Choose another.`;
  return 'This layer has no tiles within its zoom and bounds.';
}

/**
 * @param {Layer | undefined} layer
 * @param {import('./api.js').Grid | undefined} grid
 */
function showGrids(layer, grid) {
  const choices = layer?.maps ?? [];
  gridField.replaceChildren(...choices.map(({ id, name, system }) => new Option(system && system !== name ? `${name} · ${system}` : name, id)));
  gridField.selectedIndex = choices.findIndex(({ id }) => id === grid?.id);
  find('#grid-picker').hidden = choices.length === 0 || (choices.length === 1 && grid?.crs === 'xyz');
}

/** @param {typeof chosen} next */
function choose(next) {
  chosen = next;
  const layer = list.layers.find(({ name }) => name === next.layer);
  if (layer && !layersOnOffer().includes(layer)) originField.value = ALL;
  offerLayers(layersOnOffer());
  // Until the answer comes, a button would act on the layer that is no longer chosen.
  find('#area').inert = true;
  refreshChosen().catch(() => {}); // a later poll reports the failure, and tries again
  say(find('#outcome'), '');
}

onLayerPicked((layer) => layer !== chosen.layer && choose({ layer, grid: '' }));
gridField.addEventListener('change', () => choose({ layer: chosen.layer, grid: gridField.value }));
originField.addEventListener('change', () => choose(layersOnOffer().some(({ name }) => name === chosen.layer) ? chosen : { layer: '', grid: '' }));
find('#layer').addEventListener('focus', () => refreshList().catch(() => {})); // a failure shows at the next poll
addEventListener('hashchange', ({ newURL }) => choose(readAddress(newURL))); // a map that is moving may have rewritten location since
map.on('moveend', writeAddress);
