// Keeps a layer's log of changes up to date while the tab is visible: by a stream where one works, and else by polling.

import { ChangeLog } from './log.js';
import { isDenial } from './remote.js';
import { RECORD_BYTES, readRecord, writeRecord } from './store.js';
import { StreamTurn } from './streams.js';
import { backOff, within } from './time.js';

/**
 * @typedef {import('./log.js').Area} Area
 * @typedef {import('./remote.js').Remote} Remote
 * @typedef {object} Listener
 * @property {(areas: Area[]) => void} changed
 * @property {() => void} reconnected
 * @property {() => void} denied
 * @property {(status: import('./remote.js').Status) => void} [status]
 * @typedef {{source: EventSource, opened: number, events: number, silentPolls: number}} Stream
 */

const POLL_MS = 1000;
// A stream can die without a sign, so it is checked by a poll now and then.
const POLL_BESIDE_STREAM_MS = 30_000;
const LONGEST_POLL_RETRY_MS = 8000;
// A stream's first event is sent at once. If this many polls are answered before it, something on the way buffers it.
const MAX_SILENT_POLLS = 5;
// A stream that is buffered, refused or cut off early is not tried again for a while.
const SHORTEST_STREAM_MS = 5000;
const STREAM_RETRY_MS = 60_000;
// How long the first tiles wait for the first answer, before they are judged by what was stored.
const FIRST_ANSWER_MS = 1000;
const SAVE_GAP_MS = 5000;
// Even an unchanged log is saved again, since it may have been evicted.
const SAVE_AGAIN_MS = 60_000;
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
  /** @type {Stream | undefined} */
  #stream;
  #nextStream = 0;
  #failures = 0;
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
    if (!this.#isPublic || !this.#isDescribed) return;
    const { log, tileJSON } = this;
    const span = `${log.first} ${log.next}`;
    const gap = span === this.#saved.span ? SAVE_AGAIN_MS : SAVE_GAP_MS;
    if (Date.now() < this.#saved.time + gap) return;
    this.#saved = { time: Date.now(), span };
    const size = RECORD_BYTES + JSON.stringify(tileJSON).length + AREA_BYTES * log.areas.length;
    writeRecord(this.#remote.url, { log: { ...log }, tileJSON }, size, this.#maxBytes);
  }

  get #isStreaming() {
    return Boolean(this.#stream?.events);
  }

  /** Whether a tile is older than the log, and the proxy can be asked what happened in between. */
  get #mustReachBack() {
    return !this.error && this.#earliest < this.log.first;
  }

  async #run() {
    while (!this.closed.aborted) {
      this.#dropSilentStream();
      this.#openStream();
      const wasStreaming = this.#isStreaming;
      if (!this.#mustReachBack) await this.#pause();
      const streamHasBegun = this.#isStreaming && !wasStreaming;
      const needsPoll = !document.hidden && !streamHasBegun;
      if (needsPoll || this.#mustReachBack) await this.#poll();
    }
  }

  /** Waits until the next poll is due, or #wake is called. */
  #pause() {
    const ms = this.#isStreaming ? POLL_BESIDE_STREAM_MS : backOff(this.#failures, POLL_MS, LONGEST_POLL_RETRY_MS);
    return within(ms, new Promise((resolve) => { this.#wake = () => resolve(undefined); }));
  }

  async #poll() {
    try {
      await this.#askForChanges();
      await this.#askForEarlierChanges();
      if (this.error) this.#listener.reconnected();
      this.error = undefined;
      this.#failures = 0;
    } catch (error) {
      if (this.closed.aborted) return;
      if (isDenial(error) && !this.isDenied) this.#listener.denied();
      this.error = /** @type {Error} */ (error);
      this.#failures++;
      this.#closeStream();
      this.#nextStream = 0;
    }
    this.#report();
  }

  async #describe() {
    if (this.#isDescribed) return;
    this.tileJSON = await this.#remote.describe(this.closed);
    this.#isDescribed = true;
  }

  async #askForChanges() {
    const since = this.log.next;
    const eventsBefore = this.#stream?.events;
    const [answer] = await Promise.all([this.#remote.changes(since, this.closed), this.#describe()]);
    const streamMissedThem = answer.changes.length > 0 && this.#isStreaming && this.#stream?.events === eventsBefore;
    const versionsWentBack = since !== undefined && answer.next < since;
    if (streamMissedThem || versionsWentBack) this.#closeStream();
    if (versionsWentBack) {
      this.log = new ChangeLog();
      this.log.restarted = Date.now();
      this.#earliest = Infinity;
      this.#listener.reconnected();
    }
    this.#listener.changed(this.log.append(answer));
  }

  async #askForEarlierChanges() {
    const since = this.#earliest;
    if (since >= this.log.first) return;
    const answer = await this.#remote.changes(since, this.closed);
    this.#listener.changed(this.log.prepend(since, answer));
  }

  #report() {
    const status = { online: !this.error, version: this.log.next, error: this.error };
    const text = `${status.version} ${status.error}`;
    if (text !== this.#lastStatus) queueMicrotask(() => this.#listener.status?.(status));
    this.#lastStatus = text;
    if (!this.error) this.#save();
  }

  /** Opens a stream, if this is the time for one. */
  #openStream() {
    if (this.#stream || this.error || document.hidden || Date.now() < this.#nextStream) return;
    if (!this.#turn.take()) return;
    const source = new EventSource(this.#remote.changesURL(this.log.next), { withCredentials: this.#remote.credentials === 'include' });
    const stream = { source, opened: Date.now(), events: 0, silentPolls: 0 };
    this.#stream = stream;
    source.onmessage = ({ data }) => {
      stream.events++;
      this.#listener.changed(this.log.append(JSON.parse(data)));
      this.#report();
    };
    // EventSource would reconnect by itself, but cannot say why it fails. A poll can.
    source.onerror = () => {
      const worked = stream.events > 0 && Date.now() > stream.opened + SHORTEST_STREAM_MS;
      if (!worked) this.#nextStream = Date.now() + STREAM_RETRY_MS;
      this.#closeStream();
    };
  }

  /** It counts polls and not seconds, so that a page or a network that stalls does not cost the stream. */
  #dropSilentStream() {
    if (!this.#stream || this.#isStreaming) return;
    this.#stream.silentPolls++;
    if (this.#stream.silentPolls < MAX_SILENT_POLLS) return;
    this.#nextStream = Date.now() + STREAM_RETRY_MS;
    this.#closeStream();
  }

  #closeStream() {
    if (this.#isStreaming) this.#wake();
    this.#stream?.source.close();
    this.#stream = undefined;
    this.#turn.release();
  }
}
