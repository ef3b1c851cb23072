// The buttons that act on an area. The area is checked first; then each says what it will do, and waits for a yes.

import { chosenBox } from './box.js';
import { ask, find, make, say } from './dom.js';
import { reason } from './format.js';
import { inDegrees, map, onMap } from './map.js';

/**
 * @typedef {import('./api.js').Area} Area
 * @typedef {import('./api.js').Grid} Grid
 * @typedef {import('./api.js').Layer} Layer
 * @typedef {{text: string, warnings?: string[] | null}} Report
 * @typedef {(area: Area, layer: Layer, grid: Grid) => Promise<Report | undefined>} Action
 */

const outcome = find('#outcome');
const buttons = find('#actions');
const dialog = find('#confirm', HTMLDialogElement);
// Whether the map has shown another layer or grid since the running action began.
let layerHasChanged = false;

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
  buttons.append(button);
}

/** @param {Action} action */
async function run(action) {
  const { layer, grid } = onMap();
  if (!layer || !grid || buttons.ariaDisabled) return;
  buttons.ariaDisabled = 'true'; // not the disabled attribute, which would take the focus away
  layerHasChanged = false;
  say(outcome, '');
  try {
    const area = { layer: layer.name, grid: grid.id || undefined, [inDegrees() ? 'bbox' : 'native_bbox']: chosenBox(), zoom: chosenZoom(grid) };
    const report = await action(area, layer, grid);
    if (report) say(outcome, [report.text, ...(report.warnings ?? [])].join(' '), report.warnings?.length ? 'miss' : 'hit');
  } catch (error) {
    say(outcome, reason(error), 'bad');
  } finally {
    buttons.ariaDisabled = null;
  }
  if (outcome.textContent) outcome.scrollIntoView({ block: 'nearest' }); // on a phone, it may be below the screen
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
 * Returns the levels to seed or export if none are given: the map's and the next two. Every zoom is rarely meant, since a world has billions of tiles.
 * @param {Grid} grid
 */
export const defaultZoom = (grid) => `${map.getZoom()}-${Math.min(map.getZoom() + 2, grid.max_zoom)}`;

/**
 * Puts an area in words.
 * @param {Area} area
 * @param {Layer} layer
 * @param {Grid} grid in which the area was chosen
 */
export function describe({ grid: gridID, bbox, native_bbox: native, zoom }, { name, maps = [] }, { system }) {
  const box = bbox?.join(', ') ?? (native && `${native.join(', ')} (${system})`);
  const inGrid = gridID && maps.length > 1 ? ` in the grid ${gridID}` : '';
  const across = bbox && bbox[0] > bbox[2] ? ' (across the antimeridian)' : '';
  return `${box ? `“${name}” within ${box}${across}` : `all of “${name}”`}, at ${zoom ? `zoom ${zoom}` : 'every zoom'}${inGrid}`;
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
 * Asks before an action. The answer is no if the layer has changed, whether while the action
 * counted its tiles or while the question was open, since the question is about the layer as it was.
 * @param {string} title
 * @param {(string | Node)[]} paragraphs
 * @param {string} verb the label of the button that says yes
 */
export async function confirmed(title, paragraphs, verb) {
  say(find('#confirm-title'), title);
  find('#confirm-text').replaceChildren(...paragraphs.map((part) => (typeof part === 'string' ? make('p', {}, part) : part)));
  Object.assign(find('#confirm-yes'), { textContent: verb, className: verb === 'Purge' ? 'danger' : 'primary' });
  const answer = layerHasChanged ? 'no' : await ask(dialog);
  if (layerHasChanged) say(outcome, 'The layer has changed, so nothing was done.', 'miss');
  return answer === 'yes' && !layerHasChanged;
}

map.on('layershown', () => {
  layerHasChanged = true;
  dialog.close();
});
