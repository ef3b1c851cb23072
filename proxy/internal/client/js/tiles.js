// One layer's tiles: from memory, storage or the proxy. A map gets a tile, and is told once when it should
// get that tile again. It does so only if it still shows the tile, so nothing is fetched for places out of view.

import { Feed } from './feed.js';
import { isEverywhere, touches } from './log.js';
import { Recent } from './memory.js';
import { isDenial, Remote } from './remote.js';
import { RECORD_BYTES, readRecord, writeRecord } from './store.js';
import { backOff, within } from './time.js';

/**
 * @typedef {import('./log.js').Address} Address
 * @typedef {import('./remote.js').Tile} Tile
 * @typedef {{result: Promise<Tile>, abort: AbortController, waiters: number}} Flight
 * @typedef {object} State of a tile that the map has asked for
 * @property {Address} address
 * @property {number} version of what the map was last given
 * @property {number} due when to tell the map to get it again
 * @property {number} answered when the last request for it ended
 * @property {number} setbacks requests in a row that failed, or brought a tile that was stale or behind
 * @property {Flight} [flight]
 */

const DEFAULT_MAX_BYTES = 100 << 20;
const MEMORY_BYTES = 32 << 20;
const MAX_STATES = 4096;
// The least time between two requests for a tile. It doubles with each further setback.
const REQUEST_GAP_MS = 500;
const LONGEST_RETRY_MS = 60_000;
// How long an old tile is held back in the hope of a new one.
const OLD_TILE_WAIT_MS = 1000;
// How long a new tile is held back until it is stored. Otherwise a quick reload would lose tiles that the map has shown.
const STORE_WAIT_MS = 250;
const CHECK_MS = 100;
// Below this size, a tile costs little more than its headers.
const WORTH_CONFIRMING_BYTES = 1024;
const MERCATOR_TILE_SIZES = new Map([['WebMercatorQuad', 256], ['WebMercatorQuad_512', 512]]);

/** @param {Address} address */
export const idOf = ({ z, x, y }) => `${z}/${x}/${y}`;

/** @param {Tile} tile */
const sizeOfTile = (tile) => RECORD_BYTES + tile.body.byteLength;

/** @param {State} state */
const nextRequest = ({ answered, setbacks }) => answered + backOff(setbacks, REQUEST_GAP_MS, LONGEST_RETRY_MS);

/**
 * Returns a tile's picture, or undefined for an empty tile.
 * @param {Tile} tile
 */
export async function pictureOf({ status, body }) {
  if (status !== 200 || body.byteLength === 0) return undefined;
  return createImageBitmap(new Blob([body]));
}

export class Tiles {
  #remote;
  #feed;
  #maxBytes;
  #grid;
  #onDue;
  #timer;
  /** @type {Recent<Tile>} */
  #memory = new Recent(MEMORY_BYTES, sizeOfTile);
  /** @type {Recent<State>} */
  #states = new Recent(MAX_STATES);
  /** @type {Set<string>} */
  #due = new Set();

  /**
   * @param {string} layer
   * @param {import('./remote.js').Options} options
   * @param {(ids: Set<string>) => void} onDue is told which tiles to get again, each as z/x/y
   */
  constructor(layer, options, onDue) {
    const { maxBytes = DEFAULT_MAX_BYTES, grid, onStatus } = options;
    if (!(maxBytes >= 0)) throw new TypeError('foretile: maxBytes must be a number of bytes, or 0 to store nothing');
    this.#remote = new Remote(layer, options);
    this.#maxBytes = this.#remote.hasKey ? 0 : maxBytes;
    this.#grid = grid;
    this.#onDue = onDue;
    this.#feed = new Feed(this.#remote, this.#maxBytes, {
      changed: (areas) => this.#noteChanges(areas),
      reconnected: () => this.#noteReconnection(),
      denied: () => this.#noteDenial(),
      status: onStatus,
    });
    this.#timer = setInterval(() => this.#tellWhatIsDue(), CHECK_MS);
  }

  close() {
    clearInterval(this.#timer);
    this.#feed.close();
    for (const { flight } of this.#states.values()) flight?.abort.abort();
    this.#onDue = () => {};
  }

  /** Returns the layer's TileJSON, the stored one if the proxy does not answer. */
  async tileJSON() {
    const feed = this.#feed;
    await feed.ready;
    if (feed.tileJSON === undefined) await feed.polled;
    if (feed.tileJSON === null) throw Object.assign(new Error(`${this.#remote.url} is not in web mercator`), { status: 400 });
    if (!feed.tileJSON) throw feed.error;
    return feed.tileJSON;
  }

  /**
   * Returns the best tile that can be had soon.
   * @param {Address} address
   * @param {AbortSignal} [signal] aborts when the map no longer wants it
   * @returns {Promise<Tile>}
   */
  async get(address, signal) {
    await this.#feed.ready;
    const state = this.#stateOf(address);
    let tile = await this.#find(address);
    signal?.throwIfAborted();
    this.#feed.closed.throwIfAborted();
    const mayAskAgain = Date.now() >= nextRequest(state);
    if (!tile || (mayAskAgain && !this.#isCurrent(tile, address))) tile = await this.#getNewer(state, tile, signal);
    const isCurrent = this.#isCurrent(tile, address);
    if (isCurrent) this.#feed.reachBack(tile.version);
    state.version = Math.min(state.version, tile.version);
    state.due = Math.min(state.due, isCurrent ? tile.expires : nextRequest(state));
    return tile;
  }

  /**
   * Asks the proxy for a tile. If it fails or is slow, an old one will do.
   * @param {State} state
   * @param {Tile | undefined} old
   * @param {AbortSignal} [signal]
   */
  async #getNewer(state, old, signal) {
    const answer = this.#join(state, old, signal);
    try {
      if (!old) return await answer;
      const patience = this.#feed.error ? 0 : OLD_TILE_WAIT_MS;
      return await within(patience, answer) ?? old;
    } catch (error) {
      signal?.throwIfAborted();
      state.due = Math.min(state.due, nextRequest(state));
      if (!old || isDenial(error)) throw error;
      return old;
    }
  }

  /** The size of the proxy's tiles, which a change's padding is measured against, or undefined outside web mercator. */
  get #tileSize() {
    if (this.#grid) return MERCATOR_TILE_SIZES.get(this.#grid);
    const { tileJSON } = this.#feed;
    if (!tileJSON) return undefined;
    return tileJSON.tileSize ?? 256;
  }

  /** @param {Address} address */
  #stateOf(address) {
    const state = this.#states.get(idOf(address)) ?? { address, version: Infinity, due: Infinity, answered: 0, setbacks: 0 };
    // A tile that is no longer followed must not stay in the map's own cache.
    for (const dropped of this.#states.set(idOf(address), state)) this.#due.add(idOf(dropped.address));
    return state;
  }

  /**
   * @param {Tile} tile
   * @param {Address} address
   */
  #isCurrent({ version, fetched, expires }, address) {
    const { log } = this.#feed;
    const now = Date.now();
    const isFresh = fetched <= now && now < expires; // the clock may have been set back
    return isFresh && fetched >= log.restarted && version >= log.lastChange(address, this.#tileSize);
  }

  /**
   * Returns the newest copy that this page or another tab has, current or not.
   * @param {Address} address
   */
  async #find(address) {
    if (this.#feed.isDenied) return undefined;
    const id = idOf(address);
    const held = this.#memory.get(id);
    if (this.#maxBytes === 0 || (held && this.#isCurrent(held, address))) return held;
    /** @type {Tile | undefined} */
    const stored = await readRecord(this.#remote.nameOf(address));
    const latest = this.#memory.get(id); // a flight may have landed meanwhile
    if (!stored || (latest && latest.fetched >= stored.fetched)) return latest;
    this.#memory.set(id, stored);
    return stored;
  }

  /**
   * Joins the request for a tile, or starts it. It is aborted once nobody wants the tile.
   * @param {State} state
   * @param {Tile | undefined} old
   * @param {AbortSignal} [signal]
   */
  #join(state, old, signal) {
    if (!state.flight || state.flight.abort.signal.aborted) {
      const abort = new AbortController();
      const result = this.#refresh(state, old, abort.signal).finally(() => {
        if (state.flight?.abort === abort) state.flight = undefined;
      });
      state.flight = { result, abort, waiters: 0 };
    }
    const { flight } = state;
    const leave = () => {
      flight.waiters--;
      if (flight.waiters === 0) flight.abort.abort();
    };
    flight.waiters++;
    signal?.addEventListener('abort', leave);
    return flight.result.finally(() => signal?.removeEventListener('abort', leave));
  }

  /**
   * @param {State} state
   * @param {Tile | undefined} old
   * @param {AbortSignal} signal
   */
  async #refresh(state, old, signal) {
    const { address } = state;
    const wanted = this.#feed.log.lastChange(address, this.#tileSize);
    try {
      const tile = await this.#confirm(address, old, wanted, signal) ?? await this.#remote.tile('GET', address, wanted, signal);
      const isBehind = tile.version < wanted;
      const isStale = tile.expires <= Date.now();
      if (isBehind || isStale) state.setbacks++;
      else state.setbacks = 0;
      if (isBehind && old && old.version > tile.version) return old;
      await within(STORE_WAIT_MS, this.#keep(address, tile, old));
      return tile;
    } catch (error) {
      if (!signal.aborted) state.setbacks++;
      if (isDenial(error)) this.#keep(address, undefined, old);
      throw error;
    } finally {
      if (!signal.aborted) state.answered = Date.now();
    }
  }

  /**
   * Returns an old tile renewed, if it may well be the same and its ETag says so. If-None-Match would cost a preflight for each tile.
   * @param {Address} address
   * @param {Tile | undefined} old
   * @param {number} wanted
   * @param {AbortSignal} signal
   */
  async #confirm(address, old, wanted, signal) {
    if (!old?.etag || old.body.byteLength < WORTH_CONFIRMING_BYTES) return undefined;
    const size = this.#tileSize;
    const edits = this.#feed.log.areas.filter((area) => area.version > old.version && !isEverywhere(area));
    if (size && edits.some((area) => touches(area, address, size))) return undefined;
    const head = await this.#remote.tile('HEAD', address, wanted, signal);
    return head.etag === old.etag ? { ...head, body: old.body } : undefined;
  }

  /**
   * Puts a tile in place of an old one, wherever it may be kept.
   * @param {Address} address
   * @param {Tile | undefined} tile
   * @param {Tile | undefined} old
   */
  async #keep(address, tile, old) {
    if (tile && tile.keep !== 'nowhere') this.#memory.set(idOf(address), tile);
    else this.#memory.delete(idOf(address));
    if (this.#maxBytes === 0) return;
    if (tile?.keep === 'storage') {
      this.#feed.markPublic();
      await writeRecord(this.#remote.nameOf(address), tile, sizeOfTile(tile), this.#maxBytes);
    } else if (!tile || old) {
      await writeRecord(this.#remote.nameOf(address), undefined, 0, this.#maxBytes);
    }
  }

  /** @param {import('./log.js').Area[]} areas */
  #noteChanges(areas) {
    if (areas.length === 0) return;
    const size = this.#tileSize;
    for (const state of this.#states.values()) {
      if (!areas.some((area) => area.version > state.version && touches(area, state.address, size))) continue;
      state.setbacks = 0; // or a steady flow of edits would back off for ever
      state.due = Math.min(state.due, nextRequest(state));
    }
  }

  #noteReconnection() {
    for (const state of this.#states.values()) {
      const predatesLog = state.answered < this.#feed.log.restarted;
      if (state.setbacks === 0 && !predatesLog) continue;
      state.setbacks = 0;
      state.due = 0;
    }
  }

  /** Each tile is asked for again, so that those which the proxy now refuses leave the map and the storage. */
  #noteDenial() {
    for (const state of this.#states.values()) state.due = 0;
  }

  #tellWhatIsDue() {
    if (document.hidden) return;
    const now = Date.now();
    for (const state of this.#states.values()) {
      if (state.due > now || state.flight) continue;
      state.version = Infinity;
      state.due = Infinity;
      this.#due.add(idOf(state.address));
    }
    const due = this.#due;
    if (due.size === 0) return;
    this.#due = new Set();
    this.#onDue(due);
  }
}
