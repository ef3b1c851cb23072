// Polls the admin API, and keeps the chosen layer and view in the page's address.

import { showActions } from './actions.js';
import { call } from './api.js';
import { showCharts } from './charts.js';
import { find, say } from './dom.js';
import { reason } from './format.js';
import { showJobs } from './jobs.js';
import { L } from './leaflet.js';
import { followChanges, map, refreshPopularity, showLayer } from './map.js';
import { showStatus } from './status.js';
import { showUncached } from './uncached.js';
import { showURLs } from './urls.js';

const POLL_MS = 1000;
const POLLS_PER_LAYER_LIST = 5;

const picker = find('#layer', HTMLSelectElement);
/** @type {import('./api.js').LayerList} */
let list = { wmts: '', layers: [], grids: [] };
/** @type {string | undefined} the layer on the map, as JSON */
let shown;

/** @param {import('./map.js').View} [view] */
function pickLayer(view) {
  const layer = list.layers.find(({ name }) => name === picker.value);
  const grid = layer?.map && { ...list.grids[layer.map.grid], tile_size: layer.map.tile_size };
  const next = JSON.stringify([layer, grid]);
  showURLs(list, layer);
  if (next === shown && !view) return;
  shown = next;
  showLayer(layer, grid, view);
  showActions(layer);
  saveView();
}

async function refreshLayers() {
  const next = await call('GET', 'api/layers');
  if (JSON.stringify(next) === JSON.stringify(list)) return;
  const [first, chosen] = [list.layers.length === 0, picker.value];
  list = next;
  picker.replaceChildren(...list.layers.map(({ name }) => new Option(name, name)));
  if (first) {
    followAddress();
  } else {
    select(chosen);
    pickLayer();
  }
}

/** @param {string | null} wanted */
function select(wanted) {
  picker.value = (list.layers.find(({ name }) => name === wanted) ?? list.layers.find(({ tilejson }) => tilejson) ?? list.layers[0])?.name ?? '';
}

/** Reads #layer=NAME&view=ZOOM,LATITUDE,LONGITUDE. */
function followAddress() {
  const saved = new URLSearchParams(location.hash.slice(1));
  const [zoom, lat, lng] = (saved.get('view') ?? '').split(',').map(Number);
  select(saved.get('layer'));
  pickLayer(Number.isFinite(zoom + lat + lng) ? { center: L.latLng(lat, lng), zoom } : undefined);
}

function saveView() {
  if (!picker.value) return;
  const { lat, lng } = map.wrapLatLng(map.getCenter());
  history.replaceState(null, '', `#layer=${encodeURIComponent(picker.value)}&view=${map.getZoom()},${lat.toFixed(5)},${lng.toFixed(5)}`);
}

/** @param {number} turn */
async function poll(turn) {
  const trouble = find('#trouble');
  try {
    const stats = await call('GET', 'api/stats');
    showCharts(stats, list.layers.length > 1 ? picker.value : undefined);
    showStatus(stats);
    if (!trouble.hidden || turn % POLLS_PER_LAYER_LIST === 0) await refreshLayers();
    // The figures are good even if one of these fails.
    if (!document.hidden) await Promise.allSettled([followChanges(), showJobs(), showUncached(), refreshPopularity()]);
    trouble.hidden = true;
  } catch (error) {
    say(find('#health'), 'No answer', 'bad');
    say(trouble, `The figures below are out of date: ${error instanceof TypeError ? 'foretile does not answer' : reason(error)}. Trying again…`);
    trouble.hidden = false;
  }
  setTimeout(poll, POLL_MS, turn + 1);
}

picker.addEventListener('change', () => pickLayer());
addEventListener('hashchange', followAddress);
map.on('moveend', saveView);
poll(0);
