// Keeps a layer's log of changes up to date while the tab is visible: by a stream where one works, and else by polling.

import { ChangeLog } from './log.js';
import { isDenial } from './remote.js';
import { RECORD_BYTES, readRecord, writeRecord } from './store.js';
import { StreamTurn } from './streams.js';
import { within } from './time.js';

/**
 * @typedef {import('./log.js').Area} Area
 * @typedef {import('./remote.js').Remote} Remote
 * @typedef {object} Listener
 * @property {(areas: Area[]) => void} changed
 * @property {() => void} reconnected
 * @property {(status: import('./remote.js').Status) => void} [status]
 */

const POLL_MS = 1000;
// A stream can die without a sign, so it is checked by a poll now and then.
const POLL_BESIDE_STREAM_MS = 30_000;
const LONGEST_POLL_RETRY_MS = 8000;
// A stream's first event is sent at once. If it does not come, something on the way buffers it.
const FIRST_EVENT_MS = 5000;
const STREAM_RETRY_MS = 60_000;
// How long the first tiles wait for the first answer, before they are judged by what was stored.
const FIRST_ANSWER_MS = 1000;
const SAVE_GAP_MS = 5000;
const AREA_BYTES = 100;

export class Feed {
  log = new ChangeLog();
  /** @type {Record<string, any> | null | undefined} null if the layer is not in web mercator, and undefined until that is known */
  tileJSON;
  /** @type {Error | undefined} why the last poll failed */
  error;

  #remote;
  #listener;
  #maxBytes;
  #turn;
  #closed = new AbortController();
  /** @type {{source: EventSource, opened: number, events: number} | undefined} */
  #stream;
  #nextStream = 0;
  #isDescribed = false;
  /** The earliest version of a tile, which the log has to reach back to. */
  #earliest = Infinity;
  #wake = () => {};
  #isPublic = false;
  #saved = { time: 0, span: '' };
  #lastStatus = '';

  /**
   * @param {Remote} remote
   * @param {number} maxBytes
   * @param {Listener} listener
   */
  constructor(remote, maxBytes, listener) {
    this.#remote = remote;
    this.#maxBytes = maxBytes;
    this.#listener = listener;
    this.#turn = new StreamTurn(remote.host, () => this.#closeStream());
    const { signal } = this.#closed;
    document.addEventListener('visibilitychange', () => (document.hidden ? this.#closeStream() : this.#wake()), { signal });
    addEventListener('online', () => this.#wake(), { signal });
    const restored = this.#restore();
    /** Resolves when the first poll has ended, well or badly. */
    this.polled = restored.then(() => this.#poll());
    /** Resolves when tiles may be judged by the log. */
    this.ready = restored.then(() => within(FIRST_ANSWER_MS, this.polled));
    this.polled.then(() => this.#run());
  }

  get closed() {
    return this.#closed.signal;
  }

  get isDenied() {
    return isDenial(this.error);
  }

  close() {
    this.#closed.abort();
    this.#closeStream();
    this.#turn.close();
  }

  /**
   * Makes the log reach back to a tile's version. The listener hears of what that brings.
   * @param {number} version
   */
  reachBack(version) {
    if (version >= Math.min(this.#earliest, this.log.first)) return;
    this.#earliest = version;
    if (!this.error) this.#wake();
  }

  /** Has the log stored from now on. It is for a layer that has given a tile which anyone may keep. */
  markPublic() {
    this.#isPublic = true;
    this.#save();
  }

  async #restore() {
    const record = this.#maxBytes > 0 && await readRecord(this.#remote.url);
    if (!record) return;
    Object.assign(this.log, record.log);
    this.tileJSON = record.tileJSON;
    this.#isPublic = true;
  }

  /** An older log, or another tab's, is as good: the next visit asks for what it lacks. */
  #save() {
    const { log, tileJSON } = this;
    const span = `${log.first} ${log.next}`;
    const isDue = Date.now() > this.#saved.time + (span === this.#saved.span ? 12 : 1) * SAVE_GAP_MS;
    if (!this.#isPublic || !this.#isDescribed || !isDue) return;
    this.#saved = { time: Date.now(), span };
    const size = RECORD_BYTES + JSON.stringify(tileJSON).length + AREA_BYTES * log.areas.length;
    writeRecord(this.#remote.url, { log: { ...log }, tileJSON }, size, this.#maxBytes);
  }

  async #run() {
    for (let failures = 0; !this.#closed.signal.aborted;) {
      failures = this.error ? failures + 1 : 0;
      this.#tendStream();
      const pause = this.#stream?.events ? POLL_BESIDE_STREAM_MS : Math.min(POLL_MS * 2 ** Math.max(failures - 1, 0), LONGEST_POLL_RETRY_MS);
      const lacksPast = () => !this.error && this.#earliest < this.log.first;
      if (!lacksPast()) await within(pause, new Promise((resolve) => { this.#wake = () => resolve(undefined); }));
      const streamHasBegun = pause !== POLL_BESIDE_STREAM_MS && this.#stream?.events;
      if (lacksPast() || !(document.hidden || streamHasBegun)) await this.#poll();
    }
  }

  async #poll() {
    const { signal } = this.#closed;
    const [since, events] = [this.log.next, this.#stream?.events];
    try {
      const [answer, tileJSON] = await Promise.all([this.#remote.changes(since, signal), this.#isDescribed ? this.tileJSON : this.#remote.describe(signal)]);
      [this.tileJSON, this.#isDescribed] = [tileJSON, true];
      const restarts = since !== undefined && answer.next < since;
      if (restarts) [this.log, this.#earliest] = [Object.assign(new ChangeLog(), { restarted: Date.now() }), Infinity];
      const streamMissed = events && events === this.#stream?.events && answer.changes.length > 0;
      if (restarts || streamMissed) this.#closeStream();
      this.#listener.changed(this.log.append(answer));
      const earliest = this.#earliest;
      if (earliest < this.log.first) this.#listener.changed(this.log.prepend(earliest, await this.#remote.changes(earliest, signal)));
      if (this.error || restarts) this.#listener.reconnected();
      this.error = undefined;
    } catch (error) {
      if (signal.aborted) return;
      this.error = /** @type {Error} */ (error);
      this.#closeStream();
      this.#nextStream = 0;
    }
    this.#report();
  }

  #report() {
    const status = { online: !this.error, version: this.log.next, error: this.error };
    const text = `${status.version} ${status.error}`;
    if (text !== this.#lastStatus) queueMicrotask(() => this.#listener.status?.(status));
    this.#lastStatus = text;
    if (!this.error) this.#save();
  }

  /** Opens a stream if this is the time for one, and gives up on one that stays silent. */
  #tendStream() {
    if (this.#stream && !this.#stream.events && Date.now() > this.#stream.opened + FIRST_EVENT_MS) this.#giveUpStream();
    if (this.#stream || this.error || document.hidden || Date.now() < this.#nextStream || !this.#turn.take()) return;
    const source = new EventSource(this.#remote.changesURL(this.log.next), { withCredentials: this.#remote.credentials === 'include' });
    const stream = this.#stream = { source, opened: Date.now(), events: 0 };
    source.onmessage = ({ data }) => {
      stream.events++;
      this.#listener.changed(this.log.append(JSON.parse(data)));
      this.#report();
    };
    // EventSource would reconnect by itself, but cannot say why it fails. A poll can.
    source.onerror = () => this.#giveUpStream();
  }

  #giveUpStream() {
    const worked = this.#stream?.events && Date.now() > this.#stream.opened + FIRST_EVENT_MS;
    if (!worked) this.#nextStream = Date.now() + STREAM_RETRY_MS;
    this.#closeStream();
  }

  #closeStream() {
    if (this.#stream?.events) this.#wake();
    this.#stream?.source.close();
    this.#stream = undefined;
    this.#turn.release();
  }
}
