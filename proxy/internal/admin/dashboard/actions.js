// The Purge and Seed buttons. Each says what it will do, and waits for a yes.

import { call } from './api.js';
import { chosenBox } from './box.js';
import { ask, find, say } from './dom.js';
import { bytes, counted, reason } from './format.js';
import { showJobs } from './jobs.js';
import { map, reloadTiles } from './map.js';

/**
 * @typedef {import('./api.js').Layer} Layer
 * @typedef {{layer: string, bbox?: import('./api.js').Box, zoom?: string}} Area
 * @typedef {{text: string, warnings?: string[] | null}} Report
 */

const outcome = find('#outcome');
/** @type {Layer | undefined} */
let current;
let busy = false;

/** @param {Layer | undefined} layer */
export function showActions(layer) {
  current = layer;
  for (const id of ['#purge', '#seed']) find(id, HTMLButtonElement).disabled = !layer;
  say(outcome, '');
}

/** @param {Area} area */
function describe({ layer, bbox, zoom }) {
  return `${bbox ? `“${layer}” within ${bbox.join(', ')}` : `all of “${layer}”`}, at ${zoom ? `zoom ${zoom}` : 'every zoom'}`;
}

/**
 * @param {string} title
 * @param {string} text
 * @param {'Purge' | 'Seed'} verb
 */
async function confirmed(title, text, verb) {
  say(find('#confirm-title'), title);
  say(find('#confirm-text'), text);
  Object.assign(find('#confirm-yes'), { textContent: verb, className: verb === 'Purge' ? 'danger' : 'primary' });
  return (await ask(find('#confirm', HTMLDialogElement))) === 'yes';
}

/**
 * @param {Area} area
 * @returns {Promise<Report | undefined>}
 */
async function purge(area) {
  const soft = find('#soft', HTMLInputElement).checked;
  const effect = soft ? 'Old tiles are served while new ones are fetched.' : 'Its tiles will be fetched from the origin again.';
  if (!(await confirmed(area.bbox ? 'Purge this area?' : 'Purge the whole layer?', `This purges ${describe(area)}. ${effect}`, 'Purge'))) return undefined;
  const { warnings } = await call('POST', 'api/purge', { ...area, soft });
  reloadTiles();
  return { text: `Purged ${describe(area)}.`, warnings };
}

/**
 * @param {Area} area
 * @param {Layer} layer
 * @returns {Promise<Report | undefined>}
 */
async function seed(area, layer) {
  // Every zoom is rarely meant: a world has billions of tiles.
  const from = layer.map ? map.getZoom() : layer.min_zoom;
  area.zoom ??= `${from}-${Math.min(from + 2, layer.max_zoom)}`;
  const plan = await call('POST', 'api/seed', { ...area, dry_run: true });
  const title = `Seed ${plan.total_exact ? '' : 'about '}${counted(plan.total, 'tile')}?`;
  const text = `This seeds ${describe(area)}: about ${bytes(plan.estimated_bytes)}. Fresh tiles are skipped, and users go first.`;
  if (!(await confirmed(title, [text, ...(plan.warnings ?? [])].join(' '), 'Seed'))) return undefined;
  await call('POST', 'api/seed', area);
  await showJobs();
  return { text: 'The seed job has started.' };
}

/** @param {(area: Area, layer: Layer) => Promise<Report | undefined>} action */
async function run(action) {
  if (!current || busy) return;
  busy = true;
  say(outcome, '');
  try {
    const zoom = find('#zooms', HTMLInputElement).value.trim() || undefined;
    const report = await action({ layer: current.name, bbox: chosenBox(), zoom }, current);
    if (report) say(outcome, [report.text, ...(report.warnings ?? [])].join(' '), report.warnings?.length ? 'miss' : 'hit');
  } catch (error) {
    say(outcome, reason(error), 'bad');
  } finally {
    busy = false;
  }
}

find('#purge').addEventListener('click', () => run(purge));
find('#seed').addEventListener('click', () => run(seed));
