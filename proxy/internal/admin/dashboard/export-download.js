// Runs one export at a time, and shows it in a row. The token goes in a header, as for every request, so the
// browser cannot fetch the file by a link: the page receives it, and offers it for saving only once it is whole.

import { sendJSON } from './api.js';
import { barPart, find, make, say } from './dom.js';
import { bytes, count, counted, reason } from './format.js';

/**
 * @typedef {{written: number, empty: number, not_cached: number, stale: number}} Counts
 * @typedef {{total: number, done: number, counts: Counts, warnings?: string[], error?: string, file_bytes?: number}} Report
 * @typedef {(share: number, text: string) => void} ShowProgress
 */

// A live proxy reports several times a second.
const SILENCE_MS = 60_000;
const NEWLINE = 10;
const CUT = 'the connection to foretile ended before the file did';

/** @type {{abort: AbortController, isRunning: boolean, row: HTMLElement, url?: string} | undefined} */
let current;

export const isExporting = () => Boolean(current?.isRunning);

/** Removes the row, and frees the file. */
function dismiss() {
  if (current?.url) URL.revokeObjectURL(current.url);
  current?.row.remove();
  current = undefined;
}

/**
 * @param {object} request the body of POST /api/export/file
 * @param {string} name the file's
 */
export async function startExport(request, name) {
  dismiss();
  const [button, bar] = [make('button', { type: 'button' }, 'Cancel'), make('div', { class: 'bar' })];
  const [facts, cause] = [make('span', { class: 'quiet' }, 'starting'), make('span', { class: 'cause', role: 'status' })];
  const row = make('li', { id: 'export-row' }, make('span', { class: 'name', title: name }, name), button, bar, facts, cause);
  /** @type {NonNullable<typeof current>} */
  const task = { abort: new AbortController(), isRunning: true, row };
  current = task;
  find('#tasks').append(row);
  row.scrollIntoView({ block: 'nearest' });
  button.addEventListener('click', ({ detail: clicks }) => {
    if (task.isRunning) task.abort.abort(new Error('it was cancelled'));
    else if (clicks <= 1) dismiss();
  });
  try {
    const { file, report } = await download(request, task.abort, (share, text) => {
      bar.replaceChildren(barPart('hit', share));
      say(facts, text);
    });
    task.url = URL.createObjectURL(file);
    const link = make('a', { href: task.url, download: name }, 'Save again');
    bar.replaceChildren(barPart('hit', 1));
    facts.replaceChildren(`${summaryOf(report.counts, file.size)} · `, link);
    say(cause, report.warnings?.join(' ') ?? '', 'miss');
    link.click();
  } catch (error) {
    bar.hidden = true;
    say(facts, '');
    say(cause, `No file was saved: ${error instanceof TypeError ? CUT : reason(error)}.`, 'bad');
  }
  task.isRunning = false;
  say(button, 'Dismiss');
}

/**
 * @param {Counts} counts
 * @param {number} size
 */
function summaryOf({ written, empty, not_cached: notCached, stale }, size) {
  const leftOut = [empty && `${count(empty)} empty`, notCached && `${count(notCached)} not cached`].filter(Boolean).join(' and ');
  return ['done', counted(written, 'tile'), bytes(size), stale && `${count(stale)} stale`, leftOut && `left out ${leftOut}`].filter(Boolean).join(' · ');
}

/**
 * Returns the whole file and the last report, or throws.
 * @param {object} request
 * @param {AbortController} abort
 * @param {ShowProgress} showProgress
 */
async function download(request, abort, showProgress) {
  const { body } = await sendJSON('POST', 'api/export/file', request, { signal: abort.signal });
  if (!body) throw new Error(CUT);
  const reader = body.getReader();
  const read = async () => {
    const silence = setTimeout(() => abort.abort(new Error('foretile has sent nothing for a minute')), SILENCE_MS);
    const { value } = await reader.read().finally(() => clearTimeout(silence));
    if (!value) throw new Error(CUT);
    return value;
  };
  const { report, size, rest } = await readReports(read, showProgress);
  const parts = [new Blob([rest])]; // blobs, which a browser may keep on disk
  for (let received = rest.length; received < size;) {
    showProgress(received / size, `downloading · ${bytes(received)} of ${bytes(size)}`);
    const chunk = await read();
    parts.push(new Blob([chunk]));
    received += chunk.length;
  }
  return { file: new Blob(parts, { type: 'application/octet-stream' }), report };
}

/**
 * Reads lines of JSON up to the one that gives the file's size. rest is the start of the file.
 * @param {() => Promise<Uint8Array<ArrayBuffer>>} read
 * @param {ShowProgress} showProgress
 */
async function readReports(read, showProgress) {
  let rest = new Uint8Array(0);
  for (;;) {
    const end = rest.indexOf(NEWLINE);
    if (end < 0) {
      rest = new Uint8Array(await new Blob([rest, await read()]).arrayBuffer());
      continue;
    }
    /** @type {Report} */
    const report = JSON.parse(new TextDecoder().decode(rest.subarray(0, end)));
    rest = rest.subarray(end + 1);
    if (report.error) throw new Error(report.error);
    if (report.file_bytes) return { report, size: report.file_bytes, rest };
    showProgress(report.done / report.total, `${count(report.done)} of ${counted(report.total, 'tile')} · keep this page open`);
  }
}
