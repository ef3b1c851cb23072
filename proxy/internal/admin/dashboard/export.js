// The Export button: it counts the tiles and asks how to export them, or gives the command if they are too many.

import { addAction, antimeridianWarnings, confirmed, defaultZoom, describe, warning } from './actions.js';
import { call } from './api.js';
import { find, make, say } from './dom.js';
import { isExporting, startExport } from './export-download.js';
import { bytes, count, counted } from './format.js';

/**
 * @typedef {import('./api.js').Area} Area
 * @typedef {{total: number, total_exact: boolean, estimated_bytes: number, cached: {tiles: number, exact: boolean},
 *   warnings: string[] | null, max_tiles: number, max_bytes: number}} Plan
 */

const DEFAULT_ADMIN = 'http://127.0.0.1:8091';

// The choices last from one export to the next.
const archive = make('select', { id: 'export-archive' }, new Option('PMTiles', 'pmtiles'), new Option('MBTiles', 'mbtiles'));
const cachedOnly = make('input', { id: 'export-cached-only', type: 'checkbox' });
const choices = make('div', { class: 'export-choices' },
  make('label', {}, 'Format', archive), make('label', { class: 'check' }, cachedOnly, 'Cached tiles only'));

/** @param {Area} area */
const fileName = ({ layer }) => `${layer.replace(/[^\p{L}\p{N}]+/gu, '-').replace(/^-|-$/g, '') || 'tiles'}.${archive.value}`;

/**
 * Quotes a word for a POSIX shell. A layer's name comes from its origin, and may hold anything.
 * @param {string} word
 */
const quoted = (word) => (/^[\w.,:/=-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);

/** @param {Area} area */
function commandFor(area) {
  const admin = new URL('.', location.href);
  const address = admin.origin + admin.pathname.replace(/\/$/, '');
  const flags = {
    layer: area.layer, grid: area.grid, bbox: area.bbox?.join(), 'native-bbox': area.native_bbox?.join(), zoom: area.zoom,
    admin: address === DEFAULT_ADMIN ? undefined : address,
  };
  const words = Object.entries(flags).flatMap(([name, value]) => (value ? [`--${name}`, value] : []));
  return ['foretile', 'export', fileName(area), ...words, ...(cachedOnly.checked ? ['--cached-only'] : [])].map(quoted).join(' ');
}

/** @param {Plan} plan */
const expectedBytes = (plan) => plan.estimated_bytes * (cachedOnly.checked ? plan.cached.tiles / plan.total : 1);

/** @param {Plan} plan */
function summaryOf(plan) {
  const { tiles, exact } = plan.cached;
  const rest = cachedOnly.checked ? 'Tiles that are not cached are left out.' : 'The rest are fetched from the origin.';
  const cached = `Cached and fresh: ${exact ? '' : 'about '}${count(tiles)} of ${count(plan.total)}.`;
  return `${cached} ${tiles < plan.total ? `${rest} ` : ''}The file will be about ${bytes(expectedBytes(plan))}.`;
}

/** @param {Plan} plan */
function commandBox(plan) {
  const field = make('textarea', { id: 'export-command', readonly: '', rows: '4', 'aria-label': 'Command' });
  const copy = make('button', { type: 'button', 'aria-live': 'polite' }, 'Copy');
  copy.addEventListener('click', () => {
    field.select();
    say(copy, document.execCommand('copy') ? 'Copied' : 'Selected'); // unlike the clipboard API, this works on plain HTTP
  });
  const limits = `The dashboard exports at most ${counted(plan.max_tiles, 'tile')} and ${bytes(plan.max_bytes)}.`;
  const advice = 'For more, run this command. If foretile has an admin token, set FORETILE_ADMIN_TOKEN first.';
  return { field, copy, box: make('div', { class: 'export-command' }, warning(`${limits} ${advice}`), field, copy) };
}

addAction('export', 'Export', async (area, layer, grid) => {
  if (isExporting()) throw new Error('An export is running. Wait for it, or cancel it.');
  area.zoom ??= defaultZoom(grid);
  /** @type {Plan} */
  const plan = await call('POST', 'api/export/file', { ...area, dry_run: true });
  if (plan.total === 0) throw new Error(`There is nothing to export: the layer has no tiles in this area at zoom ${area.zoom}.`);
  const [summary, command, yes] = [make('p', {}), commandBox(plan), find('#confirm-yes', HTMLButtonElement)];
  const update = () => {
    yes.disabled = plan.total > plan.max_tiles || expectedBytes(plan) > plan.max_bytes;
    command.box.hidden = !yes.disabled;
    command.field.value = commandFor(area);
    say(command.copy, 'Copy');
    say(summary, summaryOf(plan));
  };
  choices.onchange = update;
  update();
  const title = `Export ${plan.total_exact ? '' : 'about '}${counted(plan.total, 'tile')}?`;
  const paragraphs = [`This exports ${describe(area, layer, grid)}.`, choices, summary, ...antimeridianWarnings(area), ...(plan.warnings ?? []).map(warning), command.box];
  const isWanted = await confirmed(title, paragraphs, 'Export');
  yes.disabled = false; // the other actions share the button
  if (isWanted) startExport({ ...area, archive: archive.value, cached_only: cachedOnly.checked }, fileName(area));
  return undefined; // its row reports as it goes
});
