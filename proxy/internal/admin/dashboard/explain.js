// A click on a tile shows what /api/explain says of it: which tiers hold it, for how long, or why none does.

import { call } from './api.js';
import { find, make, say, withCode } from './dom.js';
import { bytes, duration, reason } from './format.js';
import { map, onMap } from './map.js';

/**
 * @typedef {import('./api.js').Layer} Layer
 * @typedef {{tier: string, state: string, age_seconds: number, ttl_seconds: number, status: number, bytes?: number}} Copy
 * @typedef {{cache?: string, status?: number, origin?: string, host?: string, format?: string, copies: Copy[],
 *   auth?: string, cause?: string, advice?: string, notes?: string[]}} Explanation
 * @typedef {[string, string | undefined]} Fact a term and its value, which is left out if it is empty
 */

const NEXT_ANSWER = new Map([
  ['HIT', 'A hit, from the cache.'],
  ['STALE', 'The old tile, while a new one is fetched.'],
  ['MISS', 'A miss, from the origin.'],
]);

const panel = find('#explanation');
const surface = map.getContainer();
/** @type {HTMLElement | undefined} */
let explained;
let wasDrawing = false;

/**
 * @param {number} x
 * @param {number} y in the window
 */
async function explainAt(x, y) {
  const { layer, grid, tiles, key } = onMap();
  const tile = tiles?.tilesIn({ left: x, right: x + 1, top: y, bottom: y + 1 }).at(0);
  close();
  if (!tile || !layer || !grid) return;
  explained = tile;
  tile.classList.add('explained');
  panel.hidden = false;
  say(find('#explanation-title'), `Tile ${tile.dataset.tile}`);
  const url = grid.tiles?.replace('{z}/{x}/{y}', tile.dataset.tile ?? '');
  if (!url) {
    show([['Note', 'Only the origin’s own URLs serve this grid. Give one of those to `foretile explain`.']]);
    return;
  }
  show([['Next request', '…']]);
  const facts = await call('POST', 'api/explain', { url, headers: clientHeaders(layer, key) })
    .then((answer) => factsOf(answer, layer), (error) => /** @type {Fact[]} */ ([['Error', reason(error)]]));
  if (explained === tile) show([['Last request', tile.dataset.cause && `Failed: ${tile.dataset.cause}`], ...facts, ['URL', `\`${url}\``]]);
}

/**
 * Returns the headers of a client that the layer lets in: the user's key, and the first site of its referers.
 * @param {Layer} layer
 * @param {string} [key]
 */
function clientHeaders({ referers }, key) {
  const site = referers?.find((entry) => entry !== 'none')?.replace('*', 'www');
  return [key && `Authorization: Bearer ${key}`, site && `Origin: https://${site}`].filter(Boolean);
}

/**
 * @param {Explanation} answer
 * @param {Layer} layer
 * @returns {Fact[]}
 */
function factsOf({ cache = '', status, origin, host, format, copies, auth, cause, advice, notes }, layer) {
  return [
    ['Next request', status ? `Refused with ${status}.` : NEXT_ANSWER.get(cache) ?? cache],
    ...copies.map(copyFact),
    ['Stored', copies.length === 0 ? 'In no tier.' : ''],
    ['Credentials', layer.needs_key ? auth : ''], ['Only for sites', layer.referers?.join(', ')],
    ['Why', cause], ['What to do', advice], ['Note', notes?.join(' ')],
    ['Content', copies[0] ? contentOf(copies[0], format) : format], ['Origin', [origin, host].filter(Boolean).join(' at ')],
  ];
}

/**
 * @param {Copy} copy
 * @returns {Fact}
 */
function copyFact({ tier, state, age_seconds: age, ttl_seconds: ttl }) {
  return [`In ${tier}`, `${state === 'fresh' ? `fresh for ${duration(ttl)}` : state} · ${duration(age)} old`];
}

/**
 * @param {Copy} copy
 * @param {string} [format]
 */
function contentOf({ status, bytes: size = 0 }, format) {
  return status === 200 ? [format, bytes(size)].filter(Boolean).join(' · ') : `None: the origin answered ${status}.`;
}

/** @param {Fact[]} facts */
function show(facts) {
  find('#facts').replaceChildren(...facts.flatMap(([term, value]) => (value ? [make('dt', {}, term), make('dd', {}, ...withCode(value))] : [])));
  panel.scrollIntoView({ block: 'nearest' }); // on a phone, the foot of the map may be below the screen
}

function close() {
  if (panel.contains(document.activeElement)) surface.focus();
  explained?.classList.remove('explained');
  explained = undefined;
  panel.hidden = true;
}

// The click or Enter that ends the drawing of a box explains nothing, so these look before draw.js acts.
for (const type of ['pointerdown', 'keydown']) {
  document.addEventListener(type, () => { wasDrawing = surface.classList.contains('drawing'); }, { capture: true });
}
map.on('click', ({ originalEvent }) => wasDrawing || explainAt(originalEvent.clientX, originalEvent.clientY));
surface.addEventListener('keydown', ({ key, target }) => {
  const { x, y, width, height } = surface.getBoundingClientRect();
  if (key === 'Enter' && target === surface && !wasDrawing) explainAt(x + width / 2, y + height / 2);
});
document.addEventListener('keydown', ({ key }) => key === 'Escape' && close());
map.on('zoomstart layershown', close);
map.on('layerremove', ({ layer }) => layer === onMap().tiles && close()); // its tiles are being reloaded
find('#close-explanation').addEventListener('click', close);
find('#draw').addEventListener('click', close);
