// A Leaflet layer that fetches tiles by script, to read how the cache answered each.

import { headerValue, send } from './api.js';
import { make } from './dom.js';
import { duration } from './format.js';
import { L } from './leaflet.js';
import { drawWireframe } from './wireframe.js';

/** @typedef {'hit' | 'prefetched' | 'miss' | 'stale' | 'uncached' | 'denied' | 'error'} Outcome */

/** @type {Record<Outcome, import('./dom.js').Tone>} */
export const TONES = { hit: 'hit', prefetched: 'prefetched', miss: 'miss', stale: 'idle', uncached: 'idle', denied: 'bad', error: 'bad' };

// A browser opens six connections to a host. One is left for the charts, which
// matter most when the origin hangs.
let freeConnections = 5;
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

/** Fires `tilejudged` whenever a tile gains its outcome. */
export class MarkedTiles extends L.GridLayer {
  /** @type {Map<HTMLElement, AbortController>} */
  #loads = new Map();
  #query;
  #headers;

  /**
   * @param {string} layer
   * @param {string} key for a layer with auth
   * @param {import('leaflet').GridLayerOptions} options
   */
  constructor(layer, key, options) {
    super(options);
    this.#query = new URLSearchParams({ layer });
    this.#headers = new Headers(key ? { 'X-Foretile-Key': headerValue(key) } : {});
    this.on('tileunload', ({ tile }) => {
      this.#loads.get(tile)?.abort();
      this.#loads.delete(tile);
    });
  }

  /**
   * @param {import('leaflet').Coords} coords
   * @param {import('leaflet').DoneCallback} done
   */
  createTile({ z, x, y }, done) {
    const tile = make('div', { class: 'tile', 'data-tile': `${z}/${x}/${y}`, 'aria-hidden': 'true' });
    const load = new AbortController();
    this.#loads.set(tile, load);
    withConnection(() => this.#fill(tile, load.signal))
      .catch(() => this.#mark(tile, 'error', 'no answer'))
      .then(() => load.signal.aborted || done(undefined, tile));
    return tile;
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
    const notes = [detail, outcome === 'miss' ? waited : ''];
    if (response.status === 200) {
      if (!(await paint(tile.appendChild(make('canvas', {})), body))) notes.push('no preview');
    } else if (response.status === 204 || response.status === 404) {
      notes.push('no tile');
    }
    this.#mark(tile, outcome, ...notes);
  }

  /**
   * @param {HTMLElement} tile
   * @param {Outcome} outcome
   * @param {...string} notes
   */
  #mark(tile, outcome, ...notes) {
    if (!this.#loads.has(tile)) return;
    Object.assign(tile.dataset, { outcome, tone: TONES[outcome] });
    tile.append(make('div', { class: 'mark' }, make('span', {}, [outcome, ...notes].filter(Boolean).join(' · '))));
    this.fire('tilejudged', { outcome });
  }

  /** @returns {Outcome[]} the outcomes of the tiles that the map shows now */
  outcomesInView() {
    const view = this._map.getContainer().getBoundingClientRect();
    return [...this.#loads.keys()].flatMap((tile) => {
      const { left, right, top, bottom } = tile.getBoundingClientRect();
      const shown = right > view.left && left < view.right && bottom > view.top && top < view.bottom;
      const { outcome, tile: address } = tile.dataset;
      return shown && outcome && address?.startsWith(`${this._map.getZoom()}/`) ? [/** @type {Outcome} */ (outcome)] : [];
    });
  }
}
