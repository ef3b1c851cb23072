// Polls the admin API, and says so when it does not answer.

// These add themselves to the page. Their order is that of the overlays and the buttons.
import './popularity.js';
import './coverage.js';
import './purge.js';
import './seed.js';
import './export.js';
import './explain.js';

import { call, NO_ANSWER } from './api.js';
import { showCharts } from './charts.js';
import { showClients } from './clients.js';
import { find, say } from './dom.js';
import { reason } from './format.js';
import { showJobs } from './jobs.js';
import { onMap, refreshOverlay, reloadTiles } from './map.js';
import { layerCount, refreshChosen, refreshList } from './pickers.js';
import { showStatus, showUnknown } from './status.js';
import { showUncached } from './uncached.js';

const POLL_MS = 1000;
// A frozen proxy gives no error, so an answer that takes this long counts as none.
const OVERDUE_MS = 3000;
const POLLS_PER_LAYER_CHECK = 5;
// The list of all layers is fetched less often the longer it is.
const LAYERS_PER_POLL = 50;

const trouble = find('#trouble');
/** @type {Set<() => unknown>} */
const running = new Set();
let started = '';

const followChanges = () => onMap().tiles?.followChanges();

/**
 * Runs a task, unless its last run is still open. The poll does not wait, since the figures are good even if it fails.
 * @param {() => unknown} task
 */
async function start(task) {
  if (running.has(task)) return;
  running.add(task);
  await Promise.allSettled([task()]);
  running.delete(task);
}

/** @param {string} cause */
function showTrouble(cause) {
  if (find('#sign-in', HTMLDialogElement).open) return;
  showUnknown();
  say(trouble, `This page is out of date: ${cause}. Trying again…`);
  trouble.hidden = false;
}

/** @param {number} turn */
async function poll(turn) {
  const overdue = setTimeout(showTrouble, OVERDUE_MS, NO_ANSWER);
  try {
    /** @type {import('./api.js').Stats} */
    const stats = await call('GET', 'api/stats');
    const isBack = !trouble.hidden;
    trouble.hidden = true;
    showCharts(stats, layerCount() > 1 ? onMap().layer?.name : undefined);
    showStatus(stats);
    showClients(stats.requests);
    if (started && started !== stats.started) reloadTiles();
    else if (isBack) onMap().tiles?.retryFailed();
    started = stats.started;
    if (isBack || turn % Math.max(POLLS_PER_LAYER_CHECK, Math.ceil(layerCount() / LAYERS_PER_POLL)) === 0) start(refreshList);
    if (isBack || turn % POLLS_PER_LAYER_CHECK === 0) start(refreshChosen);
    if (!document.hidden) [followChanges, showJobs, showUncached, refreshOverlay].forEach(start);
  } catch (error) {
    showTrouble(reason(error));
  }
  clearTimeout(overdue);
  setTimeout(poll, POLL_MS, turn + 1);
}

poll(0);
