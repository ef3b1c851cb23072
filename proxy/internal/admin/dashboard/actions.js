// The buttons that act on an area. The area is checked first; then each says what it will do, and waits for a yes.

import { chosenBox } from './box.js';
import { ask, find, make, say } from './dom.js';
import { reason } from './format.js';
import { inDegrees, map, onMap } from './map.js';

/**
 * @typedef {import('./api.js').Area} Area
 * @typedef {import('./api.js').Grid} Grid
 * @typedef {{text: string, warnings?: string[] | null}} Report
 * @typedef {(area: Area, layer: import('./api.js').Layer, grid: Grid) => Promise<Report | undefined>} Action
 */

const outcome = find('#outcome');
const dialog = find('#confirm', HTMLDialogElement);
let busy = false;

/**
 * Adds a button.
 * @param {string} id
 * @param {string} label
 * @param {Action} action returns nothing if it has nothing to report
 * @param {string} [look] the button's class
 */
export function addAction(id, label, action, look = '') {
  const button = make('button', { id, type: 'button', class: look, disabled: '' }, label);
  button.addEventListener('click', () => run(action));
  map.on('layershown', () => { button.disabled = !onMap().grid; });
  find('#actions').append(button);
}

/** @param {Action} action */
async function run(action) {
  const { layer, grid } = onMap();
  if (!layer || !grid || busy) return;
  busy = true;
  say(outcome, '');
  try {
    const area = { layer: layer.name, grid: grid.id || undefined, [inDegrees() ? 'bbox' : 'native_bbox']: chosenBox(), zoom: chosenZoom(grid) };
    const report = await action(area, layer, grid);
    if (report) say(outcome, [report.text, ...(report.warnings ?? [])].join(' '), report.warnings?.length ? 'miss' : 'hit');
  } catch (error) {
    say(outcome, reason(error), 'bad');
  } finally {
    busy = false;
  }
}

/**
 * @param {Grid} grid
 * @returns {string | undefined} nothing if the field is empty
 */
function chosenZoom({ min_zoom: lowest, max_zoom: highest }) {
  const text = find('#zooms', HTMLInputElement).value.trim();
  if (!text) return undefined;
  const [, first, last = first] = /^(\d+)(?:\s*[-–]\s*(\d+))?$/.exec(text) ?? [];
  const [from, to] = [Number(first), Number(last)];
  if (!(from <= to)) throw new Error('The zoom is one level, such as 5, or a range from low to high, such as 3-9.');
  if (from > highest || to < lowest) throw new Error(`This layer has only zoom ${lowest} to ${highest} in this grid.`);
  return from === to ? `${from}` : `${from}-${to}`;
}

/**
 * Returns the map's level and the next two. Every zoom is rarely meant, since a world has billions of tiles.
 * @param {Grid} grid
 */
export const seedZoom = (grid) => `${map.getZoom()}-${Math.min(map.getZoom() + 2, grid.max_zoom)}`;

/** @param {Area} area */
export function describe({ layer, grid, bbox, native_bbox: native, zoom }) {
  const shown = onMap();
  const box = bbox?.join(', ') ?? (native && `${native.join(', ')} (${shown.grid?.system})`);
  const inGrid = grid && (shown.layer?.maps?.length ?? 0) > 1 ? ` in the grid ${grid}` : '';
  const across = bbox && bbox[0] > bbox[2] ? ' (across the antimeridian)' : '';
  return `${box ? `“${layer}” within ${box}${across}` : `all of “${layer}”`}, at ${zoom ? `zoom ${zoom}` : 'every zoom'}${inGrid}`;
}

/** @param {string} text */
export const warning = (text) => make('p', { class: 'warning' }, text);

/**
 * Returns a warning for a box whose west and east may have been swapped, or else nothing.
 * @param {Area} area
 */
export function antimeridianWarnings({ bbox }) {
  if (!bbox || bbox[0] <= bbox[2]) return [];
  const [west, , east] = bbox;
  const width = Number((360 - west + east).toFixed(2));
  return [warning(`West is greater than east, so the box is ${width}° wide: it holds every longitude except those from ${east} to ${west}.`)];
}

/**
 * @param {string} title
 * @param {(string | Node)[]} paragraphs
 * @param {string} verb the label of the button that says yes
 */
export async function confirmed(title, paragraphs, verb) {
  say(find('#confirm-title'), title);
  find('#confirm-text').replaceChildren(...paragraphs.map((part) => (typeof part === 'string' ? make('p', {}, part) : part)));
  Object.assign(find('#confirm-yes'), { textContent: verb, className: verb === 'Purge' ? 'danger' : 'primary' });
  return (await ask(dialog)) === 'yes';
}

// What the dialog says was true of the layer as it was.
map.on('layershown', () => {
  if (!dialog.open) return;
  dialog.close();
  say(outcome, 'The layer has changed, so nothing was done.', 'miss');
});
