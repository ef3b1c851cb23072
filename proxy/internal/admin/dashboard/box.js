// The box to purge or seed: drawn on the map, taken from the view, or typed.

import { find } from './dom.js';
import { toggleDrawing } from './draw.js';
import { L, toBounds, toBox } from './leaflet.js';
import { inDegrees, map } from './map.js';

/** @typedef {import('./api.js').Box} Box */

const fields = ['#west', '#south', '#east', '#north'].map((id) => find(id, HTMLInputElement));
const outline = L.rectangle([[0, 0], [0, 0]], { className: 'selection', fillOpacity: 0.1, interactive: false });

/** @returns {Box | undefined} nothing for the whole layer */
export function chosenBox() {
  if (fields.every(({ value, validity }) => value === '' && !validity.badInput)) return undefined;
  const [west, south, east, north] = fields.map(({ valueAsNumber }) => valueAsNumber);
  if (Number.isNaN(west + south + east + north)) throw new Error('Give all four edges of the box, or none for the whole layer.');
  if (south > north) throw new Error('South is greater than north.');
  if (fields.some(({ validity }) => !validity.valid)) throw new Error('Longitudes run from −180 to 180, and latitudes from −90 to 90.');
  return [west, south, east, north];
}

/** @param {import('leaflet').LatLngBounds} [bounds] */
function choose(bounds) {
  const pixel = (map.getBounds().getEast() - map.getBounds().getWest()) / map.getSize().x;
  const decimals = Math.max(Math.ceil(-Math.log10(pixel)), 0);
  const box = bounds && toBox(bounds);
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
    // It is half typed. Purge and Seed say what is wrong.
  }
  if (box && inDegrees()) outline.setBounds(toBounds(box, map.getCenter().lng)).addTo(map);
  else outline.remove();
}

find('#draw').addEventListener('click', () => {
  const before = fields.map(({ value }) => value);
  toggleDrawing(choose, () => fill(before));
});
find('#use-view').addEventListener('click', () => choose(map.getBounds()));
find('#clear').addEventListener('click', () => choose());
fields.forEach((field) => field.addEventListener('input', showOutline));
map.on('layershown', () => {
  find('#box', HTMLFieldSetElement).disabled = !inDegrees();
  find('#whole-grid').hidden = inDegrees();
  if (inDegrees()) showOutline();
  else fill([]);
});
