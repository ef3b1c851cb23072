// The box to act on: drawn on the map, taken from the view, or typed.

import { find, say } from './dom.js';
import { toggleDrawing } from './draw.js';
import { boundsOf, unitsOf } from './grid.js';
import { L, toBounds, toBox } from './leaflet.js';
import { inDegrees, map, onMap } from './map.js';

/** @typedef {import('./api.js').Box} Box */

const fields = ['#west', '#south', '#east', '#north'].map((id) => find(id, HTMLInputElement));
const outline = L.rectangle([[0, 0], [0, 0]], { className: 'selection', fillOpacity: 0.1, interactive: false });
/** @type {string | undefined} what the box is measured in */
let units;

/** @returns {Box | undefined} in degrees if the map is inDegrees, and else in its grid's units; nothing for the whole layer */
export function chosenBox() {
  if (fields.every(({ value, validity }) => value === '' && !validity.badInput)) return undefined;
  const [west, south, east, north] = fields.map(({ valueAsNumber }) => valueAsNumber);
  if (Number.isNaN(west + south + east + north)) throw new Error('Give all four edges of the box, or none for the whole layer.');
  if (south > north) throw new Error('South is greater than north.');
  if (!inDegrees() && west > east) throw new Error('West is greater than east.');
  if (inDegrees() && Math.max(Math.abs(west), Math.abs(east), -2 * south, 2 * north) > 180) {
    throw new Error('Longitudes run from −180 to 180, and latitudes from −90 to 90.');
  }
  return [west, south, east, north];
}

/**
 * Cuts off what lies beside the world. Only web mercator repeats the world, so in any other grid
 * that part of the map is blank, and does not stand for the other side of the antimeridian.
 * @param {import('leaflet').LatLngBounds} bounds in degrees
 */
function withinWorld(bounds) {
  const { layer, grid } = onMap();
  if (!layer || !grid || grid.crs === 'xyz') return bounds;
  const tiles = boundsOf(layer, grid); // which may run from 0° to 360°
  const [west, east] = [bounds.getWest(), bounds.getEast()]
    .map((edge) => Math.min(Math.max(edge, Math.min(tiles.getWest(), -180)), Math.max(tiles.getEast(), 180)));
  return L.latLngBounds([bounds.getSouth(), west], [bounds.getNorth(), east]);
}

/** @param {import('leaflet').LatLngBounds} [bounds] */
function choose(bounds) {
  const pixel = (map.getBounds().getEast() - map.getBounds().getWest()) / map.getSize().x;
  const decimals = Math.max(Math.ceil(-Math.log10(pixel)), 0);
  const box = bounds && (inDegrees() ? toBox(withinWorld(bounds)) : [bounds.getWest(), bounds.getSouth(), bounds.getEast(), bounds.getNorth()]);
  fill(box?.map((edge) => `${Number(edge.toFixed(decimals))}`) ?? []);
}

/** @param {string[]} edges */
function fill(edges) {
  fields.forEach((field, i) => { field.value = edges[i] ?? ''; });
  showOutline();
}

function showOutline() {
  let box;
  try {
    box = chosenBox();
  } catch {
    // It is half typed. An action says what is wrong.
  }
  if (!box) {
    outline.remove();
    return;
  }
  const [west, south, east, north] = box;
  const near = onMap().grid?.crs === 'xyz' ? map.getCenter().lng : (west + east) / 2;
  outline.setBounds(inDegrees() ? toBounds(box, near) : [[south, west], [north, east]]).addTo(map);
}

find('#draw').addEventListener('click', () => {
  const before = fields.map(({ value }) => value);
  toggleDrawing(choose, () => fill(before));
});
find('#use-view').addEventListener('click', () => choose(map.getBounds()));
find('#clear').addEventListener('click', () => choose());
fields.forEach((field) => field.addEventListener('input', showOutline));
map.on('layershown', () => {
  const { grid } = onMap();
  const next = grid?.system && unitsOf(grid);
  find('#box', HTMLFieldSetElement).disabled = !next;
  find('#whole-grid').hidden = !grid || Boolean(next);
  say(find('#units'), next ? `in ${next}` : '');
  if (next === units) showOutline();
  else fill([]);
  units = next;
});
