// A Leaflet layer that fetches tiles by script, to read how the cache answered each. It keeps
// none of them, and asks again for those that are purged.

import { call, headerValue, NO_ANSWER, queryOf, send } from './api.js';
import { make } from './dom.js';
import { duration } from './format.js';
import { touches } from './grid.js';
import { L } from './leaflet.js';
import { drawWireframe } from './wireframe.js';

/** @typedef {'hit' | 'prefetched' | 'miss' | 'stale' | 'uncached' | 'denied' | 'error'} Outcome */

/** @type {Record<Outcome, import('./dom.js').Tone>} */
export const TONES = { hit: 'hit', prefetched: 'prefetched', miss: 'miss', stale: 'idle', uncached: 'idle', denied: 'bad', error: 'bad' };

// After a soft purge, a tile is stale until its refresh ends. It is asked for at this many more polls.
const STALE_RETRIES = 5;
const MAX_CAUSE_LENGTH = 300;

// A browser opens six connections to a host. One is left for the charts, which
// matter most when the origin hangs, and one for a long call such as an export.
let freeConnections = 4;
/** @type {(() => void)[]} */
const waiting = [];

/** @param {() => Promise<void>} work */
async function withConnection(work) {
  if (freeConnections > 0) freeConnections--;
  else await new Promise((resolve) => waiting.push(() => resolve(undefined)));
  try {
    await work();
  } finally {
    const next = waiting.shift();
    if (next) next();
    else freeConnections++;
  }
}

/**
 * @param {Response} response
 * @returns {[Outcome, string]} the outcome, and the detail of Cache-Status
 */
function judge({ status, ok, headers }) {
  const detail = /detail="?([^";,]+)/.exec(headers.get('Cache-Status') ?? '')?.[1] ?? '';
  if (status === 403) return ['denied', ''];
  if (!ok && status !== 404) return ['error', String(status)];
  switch (headers.get('X-Cache')) {
    case 'HIT': return detail === 'prefetched' ? ['prefetched', ''] : ['hit', detail];
    case 'MISS': return ['miss', detail];
    case 'STALE': return ['stale', ''];
    default: return ['uncached', detail];
  }
}

/**
 * @param {HTMLCanvasElement} canvas
 * @param {Blob} body
 * @returns {Promise<boolean>} whether the body is an image or a vector tile
 */
async function paint(canvas, body) {
  try {
    if (body.type.startsWith('image/')) {
      const bitmap = await createImageBitmap(body);
      [canvas.width, canvas.height] = [bitmap.width, bitmap.height];
      canvas.getContext('2d')?.drawImage(bitmap, 0, 0);
      bitmap.close();
    } else {
      drawWireframe(canvas, new Uint8Array(await body.arrayBuffer()));
    }
    return true;
  } catch {
    return false;
  }
}

/**
 * @typedef {object} Load
 * @property {import('leaflet').Coords} coords
 * @property {AbortController} unloaded
 * @property {boolean} busy
 * @property {boolean} purged since it was last asked for
 * @property {number} retries how many more times it is asked for while it is stale
 */

/** Fires `tilejudged` with `outcome` and `cause` whenever a tile has been answered. */
export class MarkedTiles extends L.GridLayer {
  /** @type {Map<HTMLElement, Load>} */
  #loads = new Map();
  #grid;
  #query;
  #headers;
  /** @type {Promise<number>} the version that the tiles have been checked up to */
  #version;
  #following = true;

  /**
   * @param {import('./api.js').Layer} layer
   * @param {import('./api.js').Grid} grid
   * @param {string} key for a layer with auth
   * @param {import('leaflet').GridLayerOptions} options
   */
  constructor(layer, grid, key, options) {
    super(options);
    this.#grid = grid;
    this.#query = queryOf(layer, grid);
    this.#headers = new Headers(key ? { 'X-Foretile-Key': headerValue(key) } : {});
    this.#version = call('GET', `api/changes?${this.#query}`).then(({ next }) => next, () => 0);
    this.on('tileunload', ({ tile }) => {
      this.#loads.get(tile)?.unloaded.abort();
      this.#loads.delete(tile);
    });
  }

  /**
   * @param {import('leaflet').Coords} coords
   * @param {import('leaflet').DoneCallback} done
   */
  createTile(coords, done) {
    const tile = make('div', { class: 'tile', 'data-tile': `${coords.z}/${coords.x}/${coords.y}`, 'aria-hidden': 'true' });
    const load = { coords, unloaded: new AbortController(), busy: false, purged: false, retries: 0 };
    this.#loads.set(tile, load);
    this.#load(tile, load).then(() => load.unloaded.signal.aborted || done(undefined, tile));
    return tile;
  }

  /** Asks again for the tiles that have been purged since the last call. */
  async followChanges() {
    const { next, changes } = await call('GET', `api/changes?${this.#query}&since=${await this.#version}`);
    if (!this.#following) return;
    this.#version = Promise.resolve(next);
    for (const [tile, load] of this.#loads) {
      load.purged ||= changes.some((/** @type {import('./api.js').Change} */ change) => touches(change, this.#grid, load.coords));
      if (load.busy) continue;
      if (load.purged) load.retries = STALE_RETRIES;
      else if (load.retries > 0 && tile.dataset.outcome === 'stale') load.retries--;
      else continue;
      this.#load(tile, load);
    }
  }

  stopFollowing() {
    this.#following = false;
  }

  /** Asks again for the tiles that failed. */
  retryFailed() {
    for (const [tile, load] of this.#loads) {
      if (tile.dataset.outcome === 'error' && !load.busy) this.#load(tile, load);
    }
  }

  /**
   * @param {HTMLElement} tile
   * @param {Load} load
   */
  async #load(tile, load) {
    load.busy = true;
    load.purged = false;
    await this.#version; // first, so that no purge falls between it and the tile
    await withConnection(() => this.#fill(tile, load.unloaded.signal)).catch(() => this.#mark(tile, 'error', ['no answer'], NO_ANSWER));
    load.busy = false;
  }

  /**
   * @param {HTMLElement} tile
   * @param {AbortSignal} signal
   */
  async #fill(tile, signal) {
    const start = performance.now();
    const response = await send(`api/tiles/${tile.dataset.tile}?${this.#query}`, { signal, headers: this.#headers });
    const waited = duration((performance.now() - start) / 1000);
    const body = await response.blob();
    const [outcome, detail] = judge(response);
    const hasFailed = outcome === 'error' || outcome === 'denied';
    const cause = hasFailed && body.type.startsWith('text/plain') ? (await body.text()).trim().slice(0, MAX_CAUSE_LENGTH) : '';
    const notes = [detail, outcome === 'miss' ? waited : ''];
    if (response.status === 200) {
      const canvas = make('canvas', {});
      if (!(await paint(canvas, body))) notes.push('no preview');
      tile.replaceChildren(canvas);
    } else if (response.status === 204 || response.status === 404) {
      tile.replaceChildren();
      notes.push('no tile');
    }
    this.#mark(tile, outcome, notes, cause);
  }

  /**
   * @param {HTMLElement} tile
   * @param {Outcome} outcome
   * @param {string[]} notes for its label
   * @param {string} cause why it failed, if it did
   */
  #mark(tile, outcome, notes, cause) {
    if (!this.#loads.has(tile)) return;
    Object.assign(tile.dataset, { outcome, cause, tone: TONES[outcome] });
    tile.querySelector('.mark')?.remove();
    tile.append(make('div', { class: 'mark' }, make('span', {}, [outcome, ...notes].filter(Boolean).join(' · '))));
    this.fire('tilejudged', { outcome, cause });
  }

  /**
   * Returns the tiles of the map's level that overlap a part of the window.
   * @param {{left: number, right: number, top: number, bottom: number}} part
   */
  tilesIn(part) {
    return [...this.#loads].flatMap(([tile, { coords }]) => {
      const { left, right, top, bottom } = tile.getBoundingClientRect();
      const overlaps = right > part.left && left < part.right && bottom > part.top && top < part.bottom;
      return overlaps && coords.z === this._map.getZoom() ? [tile] : [];
    });
  }
}
