// The list of seed jobs. Rows are updated in place, so that a button keeps the focus.

import { call } from './api.js';
import { barPart, find, make, say } from './dom.js';
import { count, counted, duration, rate, reason } from './format.js';

/**
 * @typedef {import('./api.js').Area} Area
 * @typedef {'queued' | 'running' | 'done' | 'failed' | 'cancelled' | 'lost'} State of which the API has all but the last
 * @typedef {{id: string, layer: string, zoom: string, state: State, total: number, done: number, failed: number,
 *   tiles_per_second: number, seconds_left: number, finished?: string, error?: string, warnings?: string[] | null,
 *   failures?: {tile: string, error: string}[] | null, variant?: {default: boolean, grid: string}}} Job
 */

const DONE_SHOWN = 3;
// For this long after its label changes, a button takes no click: that would be meant for the old label.
const SETTLE_MS = 1000;

/** @type {Record<State, [string, import('./dom.js').Tone]>} */
const REPORTS = {
  queued: ['The seed job is waiting for its turn.', 'hit'],
  running: ['The seed job is running.', 'hit'],
  done: ['The seed job is done.', 'hit'],
  failed: ['The seed job has failed.', 'bad'],
  cancelled: ['The seed job was cancelled.', 'miss'],
  lost: ['The seed job was lost.', 'bad'],
};
const WHY_LOST = 'foretile no longer knows this job. Without a disk, jobs do not outlive a restart.';

const outcome = find('#outcome');
/** @type {Map<string, Row>} */
const rows = new Map();
/** @type {string | undefined} the job that the outcome line last reported on */
let followed;
let turn = 0;

/** @param {Job} job */
const isActive = ({ state }) => state === 'running' || state === 'queued';

/**
 * Returns why a job has failed, or the warnings of one that is active.
 * @param {Job} job
 */
function causeOf(job) {
  if (!job.error) return isActive(job) ? job.warnings?.join(' ') ?? '' : '';
  // The error of a job that ran to its end only counts the tiles that failed.
  const first = job.state === 'failed' ? job.failures?.at(0) : undefined;
  return first && !job.error.includes(first.error) ? `${job.error}. The first was ${first.tile}: ${first.error}.` : job.error;
}

/** @param {Area} area */
export async function submitJob(area) {
  /** @type {Job} */
  const job = await call('POST', 'api/seed', area);
  const row = rows.get(job.id) ?? new Row(job);
  row.area = area;
  await follow(job);
}

/**
 * Has the outcome line follow a job that the user has just acted on.
 * @param {Job} job
 */
async function follow(job) {
  followed = job.id;
  say(outcome, ...REPORTS[job.state]);
  await showJobs();
}

/** Shows every job that is active or can be resumed, and the last few that are done. */
export async function showJobs() {
  const asked = ++turn;
  /** @type {Job[]} */
  const all = (await call('GET', 'api/seed')).jobs ?? [];
  if (asked !== turn) return;
  const done = all.filter(({ state }) => state === 'done').sort((a, b) => Date.parse(b.finished ?? '') - Date.parse(a.finished ?? ''));
  const tooOld = done.slice(DONE_SHOWN);
  for (const job of all.toReversed()) {
    if (!tooOld.includes(job) && !rows.has(job.id)) new Row(job);
  }
  for (const [id, row] of rows) {
    const job = all.find((listed) => listed.id === id);
    if (job) row.update(job);
    else if (row.isUnfinished()) row.update({ ...row.job, state: 'lost', tiles_per_second: 0, error: WHY_LOST });
    else row.remove();
    if (job && tooOld.includes(job)) row.remove();
  }
}

/** A row adds itself to the top of the list. */
class Row {
  /** @type {Area | undefined} known only for a job that this page has started */
  area;
  #bar = make('div', { class: 'bar' });
  #facts = make('span', { class: 'quiet' });
  #cause = make('span', { class: 'cause' });
  #button = make('button', { type: 'button' });
  #element;
  #settling = 0;

  /** @param {Job} job */
  constructor(job) {
    this.job = job;
    const details = `zoom ${job.zoom}${job.variant?.default === false ? ` · ${job.variant.grid}` : ''}`;
    const name = make('span', { class: 'name', title: `${job.layer} ${details}` }, `${job.layer} `, make('span', { class: 'quiet' }, details));
    this.#element = make('li', {}, name, this.#button, this.#bar, this.#facts, this.#cause);
    this.#button.addEventListener('click', ({ detail: clicks }) => {
      if (clicks > 1 || this.#button.ariaDisabled === 'true') return;
      this.#settle();
      this.#act().catch((error) => say(outcome, reason(error), 'bad'));
    });
    rows.set(job.id, this);
    find('#jobs').prepend(this.#element);
    this.update(job);
  }

  /** Whether the user must be told if foretile forgets the job: it had yet to end, or this page can start it again. */
  isUnfinished() {
    return isActive(this.job) || this.job.state === 'lost' || (this.job.state !== 'done' && this.area !== undefined);
  }

  async #act() {
    if (this.job.state !== 'lost') {
      await follow(await call('POST', `api/seed/${encodeURIComponent(this.job.id)}/${isActive(this.job) ? 'cancel' : 'resume'}`));
      return;
    }
    if (this.area) await submitJob(this.area);
    this.remove();
  }

  // Not the disabled attribute, which would take the focus away.
  #settle() {
    this.#button.ariaDisabled = 'true';
    clearTimeout(this.#settling);
    this.#settling = setTimeout(() => { this.#button.ariaDisabled = null; }, SETTLE_MS);
  }

  /** @param {Job} job */
  update(job) {
    this.job = job;
    const label = isActive(job) ? 'Cancel' : job.state === 'lost' && !this.area ? 'Dismiss' : 'Resume';
    if (this.#button.textContent && this.#button.textContent !== label) this.#settle();
    say(this.#button, label);
    this.#button.hidden = job.state === 'done';
    const tone = isActive(job) || job.state === 'done' ? 'hit' : 'idle';
    this.#bar.replaceChildren(barPart(tone, (job.done - job.failed) / job.total), barPart('bad', job.failed / job.total));
    say(this.#facts, [
      job.state, `${count(job.done)} of ${counted(job.total, 'tile')}`,
      job.tiles_per_second && `${rate(job.tiles_per_second)} · ${duration(job.seconds_left)} left`, job.failed && `${count(job.failed)} failed`,
    ].filter(Boolean).join(' · '));
    say(this.#cause, causeOf(job), job.error ? 'bad' : 'miss');
    // Once the line says something else, such as the outcome of a purge, it is left alone.
    if (followed === job.id && Object.values(REPORTS).some(([text]) => text === outcome.textContent)) say(outcome, ...REPORTS[job.state]);
  }

  remove() {
    this.#element.remove();
    rows.delete(this.job.id);
  }
}
