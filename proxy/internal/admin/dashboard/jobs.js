// The list of seed jobs. Rows are updated in place, so that a button keeps the focus.

import { call } from './api.js';
import { barPart, find, make, say } from './dom.js';
import { count, counted, duration, rate, reason } from './format.js';

/**
 * @typedef {{id: string, layer: string, zoom: string, state: string, total: number, done: number, failed: number,
 *   tiles_per_second: number, seconds_left: number, error?: string}} Job
 */

const FINISHED_SHOWN = 3;

/** @type {Map<string, ReturnType<typeof newRow>>} */
const rows = new Map();

/** @param {Job} job */
const isActive = ({ state }) => state === 'running' || state === 'queued';

export async function showJobs() {
  /** @type {Job[]} */
  const all = (await call('GET', 'api/seed')).jobs ?? [];
  const jobs = all.filter((job, position) => isActive(job) || position < FINISHED_SHOWN);
  for (const [id, { element }] of rows) {
    if (jobs.some((job) => job.id === id)) continue;
    element.remove();
    rows.delete(id);
  }
  const list = find('#jobs');
  jobs.forEach((job, position) => {
    const row = rows.get(job.id) ?? newRow(job);
    rows.set(job.id, row);
    row.update(job);
    if (!row.element.isConnected) list.insertBefore(row.element, list.children[position] ?? null);
  });
}

/** @param {Job} first */
function newRow({ id, layer, zoom }) {
  const bar = make('div', { class: 'bar' });
  const facts = make('span', { class: 'quiet' });
  const button = make('button', { type: 'button' });
  button.addEventListener('click', () => {
    call('POST', `api/seed/${encodeURIComponent(id)}/${button.value}`)
      .then(showJobs)
      .catch((error) => say(find('#outcome'), reason(error), 'bad'));
  });
  const name = make('span', { class: 'name' }, `${layer} `, make('span', { class: 'quiet' }, `zoom ${zoom}`));
  return {
    element: make('li', {}, name, button, bar, facts),
    /** @param {Job} job */
    update(job) {
      button.hidden = job.state === 'done';
      button.value = isActive(job) ? 'cancel' : 'resume';
      say(button, isActive(job) ? 'Cancel' : 'Resume');
      bar.replaceChildren(barPart(job.state === 'cancelled' ? 'idle' : 'hit', (job.done - job.failed) / job.total), barPart('bad', job.failed / job.total));
      say(facts, [
        job.state, `${count(job.done)} of ${counted(job.total, 'tile')}`,
        job.tiles_per_second && `${rate(job.tiles_per_second)} · ${duration(job.seconds_left)} left`,
        job.error ?? (job.failed && `${count(job.failed)} failed`),
      ].filter(Boolean).join(' · '));
    },
  };
}
