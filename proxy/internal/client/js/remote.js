// One layer at a proxy: its URLs, and the requests to them.

import { withDeadline } from './time.js';

/**
 * @typedef {import('./log.js').Address} Address
 * @typedef {{online: boolean, version?: number, error?: Error}} Status
 * @typedef {object} Options
 * @property {string} [proxy] the proxy's URL; by default, where this module came from
 * @property {string | (() => string | Promise<string>)} [key] for a layer with auth; a function is asked before each request
 * @property {RequestCredentials} [credentials] "include" sends cookies to a proxy on another origin
 * @property {string} [format] such as "jpg"; by default the layer's own
 * @property {boolean} [retina] asks for tiles at twice the resolution
 * @property {string} [grid] the name of one of the layer's tile matrix sets
 * @property {Record<string, string> | URLSearchParams} [params] for the tiles' query
 * @property {number} [maxBytes] bounds what the site keeps in the browser's storage
 * @property {(status: Status) => void} [onStatus] hears when the connection or the layer's version changes
 * @typedef {object} Tile
 * @property {number} status 200, 204 or 404
 * @property {ArrayBuffer} body
 * @property {string | null} etag
 * @property {number} version it reflects every change up to this
 * @property {number} fetched by the browser's clock, as is expires
 * @property {number} expires
 * @property {'storage' | 'memory' | 'nowhere'} keep where it may be kept
 */

const DOCUMENT_TIMEOUT_MS = 15_000;
const TILE_TIMEOUT_MS = 120_000;

/** @param {Response} response */
async function errorOf(response) {
  const text = (await response.text()).trim().slice(0, 200);
  return Object.assign(new Error(`foretile answered ${response.status}: ${text}`), { status: response.status });
}

/**
 * Reads how long an answer may be kept, and where.
 * @param {Headers} headers
 * @param {number} fetched
 * @param {boolean} hasKey
 * @returns {Pick<Tile, 'expires' | 'keep'>}
 */
function keepingOf(headers, fetched, hasKey) {
  const versioning = headers.get('Foretile-Version');
  if (!versioning || versioning.includes('no-store')) return { expires: Infinity, keep: 'nowhere' };
  // A stale tile has no max-age.
  const maxAge = Number(/max-age=(\d+)/.exec(versioning)?.[1] ?? 0);
  const secondsLeft = maxAge - Number(headers.get('Age'));
  // An answer that is behind the version asked for is marked private too.
  const isPrivate = hasKey || /\bprivate\b/i.test(headers.get('Cache-Control') ?? '');
  return { expires: fetched + 1000 * secondsLeft, keep: isPrivate ? 'memory' : 'storage' };
}

/** @param {any} error */
export const isDenial = (error) => error?.status === 401 || error?.status === 403;

export class Remote {
  #tiles;
  #suffix;
  #params;
  #keyOption;
  /** The key of the last request. A stream uses it, since a poll always comes before one. */
  #key = '';

  /**
   * @param {string} layer
   * @param {Options} options
   */
  constructor(layer, { proxy, key, credentials, format, retina, grid, params }) {
    if (!layer || typeof layer !== 'string') throw new TypeError('foretile needs the name of a layer, such as "streets"');
    const base = proxy ? new URL(proxy, document.baseURI) : new URL('.', import.meta.url);
    this.host = base.origin;
    this.url = `${base.origin}${base.pathname.replace(/\/$/, '')}/${encodeURIComponent(layer)}`;
    this.credentials = credentials;
    this.#tiles = grid ? `${this.url}/${encodeURIComponent(grid)}` : this.url;
    this.#suffix = (retina ? '@2x' : '') + (format ? `.${encodeURIComponent(format)}` : '');
    this.#params = new URLSearchParams(params);
    key ||= this.#params.get('key') ?? '';
    this.#params.delete('key');
    this.#keyOption = key;
    this.hasKey = Boolean(key);
  }

  /**
   * Returns a tile's URL, without a key or version.
   * @param {Address} address
   */
  nameOf({ z, x, y }) {
    return `${this.#tiles}/${z}/${x}/${y}${this.#suffix}?${this.#params}`;
  }

  /** @param {number | undefined} since */
  changesURL(since) {
    return this.#withQuery(`${this.url}/changes`, since === undefined ? {} : { since: String(since) });
  }

  /**
   * @param {number | undefined} since
   * @param {AbortSignal} signal
   * @returns {Promise<import('./log.js').Answer>}
   */
  async changes(since, signal) {
    await this.#renewKey();
    const answer = await this.#document(this.changesURL(since), signal);
    if (!Array.isArray(answer?.changes)) throw new Error(`${this.url}/changes is not foretile's: check the option proxy`);
    return answer;
  }

  /**
   * Returns the layer's TileJSON without its URLs, which hold the key, or null if it is not in web mercator.
   * @param {AbortSignal} signal
   * @returns {Promise<Record<string, any> | null>}
   */
  async describe(signal) {
    await this.#renewKey();
    try {
      const tileJSON = await this.#document(this.#withQuery(`${this.url}.json`, {}), signal);
      return { ...tileJSON, tiles: [] };
    } catch (error) {
      if (/** @type {any} */ (error).status === 404) return null;
      throw error;
    }
  }

  /**
   * Asks for a tile. With the method HEAD, its body is empty.
   * @param {'GET' | 'HEAD'} method
   * @param {Address} address
   * @param {number} wanted the version that it should reflect
   * @param {AbortSignal} outer
   * @returns {Promise<Tile>}
   */
  tile(method, address, wanted, outer) {
    return withDeadline(TILE_TIMEOUT_MS, outer, async (signal) => {
      await this.#renewKey();
      const fetched = Date.now();
      const url = this.#withQuery(this.nameOf(address), { foretile_version: String(wanted) });
      const response = await this.#fetch(url, signal, method);
      const { status, headers } = response;
      const versioning = headers.get('Foretile-Version');
      // A 404 with no version is not an empty tile, but a wrong layer, format or grid.
      if (!response.ok && !(status === 404 && versioning)) throw await errorOf(response);
      const version = versioning ? parseInt(versioning, 10) : wanted;
      const body = await response.arrayBuffer();
      return { status, body, etag: headers.get('ETag'), version, fetched, ...keepingOf(headers, fetched, this.hasKey) };
    });
  }

  async #renewKey() {
    this.#key = typeof this.#keyOption === 'function' ? await this.#keyOption() : this.#keyOption;
  }

  /**
   * @param {string} address
   * @param {Record<string, string>} more
   */
  #withQuery(address, more) {
    const url = new URL(address);
    for (const [name, value] of Object.entries(more)) url.searchParams.set(name, value);
    if (this.#key) url.searchParams.set('key', this.#key);
    return url.href;
  }

  /**
   * @param {string} url
   * @param {AbortSignal} outer
   */
  #document(url, outer) {
    return withDeadline(DOCUMENT_TIMEOUT_MS, outer, async (signal) => {
      const response = await this.#fetch(url, signal, 'GET');
      if (!response.ok) throw await errorOf(response);
      return response.json();
    });
  }

  /**
   * The browser's HTTP cache is left out: it would hold old tiles, keys, and a second copy that no bound covers.
   * @param {string} url
   * @param {AbortSignal} signal
   * @param {string} method
   */
  #fetch(url, signal, method) {
    return fetch(url, { method, signal, cache: 'no-store', credentials: this.credentials });
  }
}
