// MapLibre: a protocol, so that a raster or vector source can have the URL foretile://LAYER.

import { idOf, Tiles } from './tiles.js';

/**
 * @typedef {import('./remote.js').Options & {scheme?: string}} ProtocolOptions
 * @typedef {import('maplibre-gl').Map} MapLibreMap
 */

/** @type {Map<string, Protocol>} by scheme */
const protocols = new Map();
// A tile that is loading cannot be reloaded, so it is looked at again after this long.
const LOADING_WAIT_MS = 100;
const SOURCE_RETRY_MS = 2000;

/**
 * Lets a map's sources have URLs such as foretile://streets, and returns the map.
 * @param {Pick<typeof import('maplibre-gl'), 'addProtocol'>} maplibregl
 * @param {MapLibreMap} map
 * @param {ProtocolOptions} [options]
 */
export function maplibre(maplibregl, map, options = {}) {
  const { scheme = 'foretile' } = options;
  const known = protocols.get(scheme);
  const protocol = known?.maps.size ? known : new Protocol(options);
  if (JSON.stringify(protocol.options) !== JSON.stringify(options)) {
    throw new Error(`another map uses ${scheme}:// with other options: give this one another scheme`);
  }
  protocols.set(scheme, protocol);
  maplibregl.addProtocol(scheme, ({ url, type }, { signal }) => (type === 'json' ? protocol.describe(url) : protocol.load(url, signal)));
  protocol.addMap(map);
  return map;
}

/**
 * Returns the ids of the proxy's tiles that MapLibre may have drawn one of its own from.
 * @param {import('maplibre-gl').Tile['tileID']} tileID
 * @param {{maxzoom: number, sparse?: boolean}} source if sparse, it fills a gap from any ancestor
 */
function idsBehind(tileID, source) {
  const deepest = Math.min(tileID.canonical.z, source.maxzoom);
  const ids = [];
  for (let z = source.sparse ? 0 : deepest; z <= deepest; z++) ids.push(idOf(tileID.scaledTo(z).canonical));
  return ids;
}

/** The layers that some maps show through one scheme. */
class Protocol {
  /** @type {Map<MapLibreMap, Set<string>>} the ids of each map's sources */
  maps = new Map();
  /** @type {Map<string, Tiles>} by a source's URL */
  #layers = new Map();
  #revision = 0;

  /** @param {ProtocolOptions} options */
  constructor(options) {
    this.options = options;
  }

  /** @param {MapLibreMap} map */
  addMap(map) {
    if (this.maps.has(map)) return;
    const ids = new Set();
    this.maps.set(map, ids);
    map.on('sourcedataloading', ({ sourceId }) => ids.add(sourceId));
    map.on('styledata', () => this.#closeUnused());
    map.on('remove', () => {
      this.maps.delete(map);
      this.#closeUnused();
    });
  }

  /**
   * Returns a source's TileJSON.
   * @param {string} url
   */
  async describe(url) {
    const tiles = this.#open(url);
    try {
      return { data: { ...await tiles.tileJSON(), tiles: this.#templates(url) } };
    } catch (error) {
      // Only a wrong layer or grid is final: a rate limit passes, and a refused token may be renewed.
      const isPermanent = [400, 404].includes(/** @type {any} */ (error)?.status);
      if (!isPermanent) setTimeout(() => this.#describeAgain(url), SOURCE_RETRY_MS);
      throw error;
    }
  }

  /**
   * MapLibre never asks again by itself for a TileJSON that failed.
   * @param {string} url
   */
  #describeAgain(url) {
    for (const { source } of this.#sourcesOf(url)) {
      if (!source.tiles) source.setUrl(url);
    }
  }

  /**
   * Returns a tile.
   * @param {string} address a source's URL and #REVISION/Z/X/Y
   * @param {AbortSignal} signal
   */
  async load(address, signal) {
    const [url, path] = address.split('#');
    if (!path) throw new Error('give the source a url such as foretile://streets, and no tiles');
    const [, z, x, y] = path.split('/').map(Number);
    const tile = await this.#layers.get(url)?.get({ z, x, y }, signal);
    // MapLibre shows the parent of a 404, and nothing for a 204.
    if (!tile || tile.status === 404) throw Object.assign(new Error('no such tile'), { status: 404 });
    return { data: tile.body.slice(0) }; // a copy, since it is handed over to a worker
  }

  /**
   * The revision is there because MapLibre's workers keep the parts of an over-zoomed tile by its URL.
   * @param {string} url
   */
  #templates(url) {
    return [`${url}#${++this.#revision}/{z}/{x}/{y}`];
  }

  /** @param {string} url */
  #open(url) {
    const known = this.#layers.get(url);
    if (known) return known;
    const [, name, query] = /:\/\/([^?]*)(.*)/.exec(url) ?? [];
    const params = new URLSearchParams([...new URLSearchParams(this.options.params), ...new URLSearchParams(query)]);
    const key = params.get('key') ?? this.options.key;
    const tiles = new Tiles(decodeURIComponent(name), { ...this.options, key, params }, (due) => {
      for (const { map, source } of this.#sourcesOf(url)) this.#reload(map, source, due);
    });
    this.#layers.set(url, tiles);
    return tiles;
  }

  /**
   * Returns the sources that have a URL, and forgets those that have been removed.
   * @param {string} url
   */
  #sourcesOf(url) {
    const found = [];
    for (const [map, ids] of this.maps) {
      for (const id of ids) {
        const source = /** @type {any} */ (map.style && map.getSource(id));
        if (!source) ids.delete(id);
        else if (source.url === url) found.push({ map, source });
      }
    }
    return found;
  }

  #closeUnused() {
    for (const [url, tiles] of this.#layers) {
      if (this.#sourcesOf(url).length > 0) continue;
      tiles.close();
      this.#layers.delete(url);
    }
  }

  /**
   * @param {MapLibreMap} map
   * @param {any} source
   * @param {Set<string>} due
   */
  #reload(map, source, due) {
    if (!map.style || map.getSource(source.id) !== source) return;
    /** @type {import('./log.js').Address[]} */
    const ready = [];
    const loading = new Set();
    source.tiles = this.#templates(source.url);
    // This event empties the cache of tiles out of view, and asks about each tile in view.
    source.shouldReloadTile = (/** @type {import('maplibre-gl').Tile} */ { tileID, state }) => {
      const id = idsBehind(tileID, source).find((candidate) => due.has(candidate));
      if (!id) return false;
      // After an error, only the event reloads a raster tile safely, and only refreshTiles a vector tile.
      if (state === 'errored' && source.type !== 'vector') return true;
      if (state === 'loaded' || state === 'errored') ready.push(tileID.canonical);
      else loading.add(id);
      return false;
    };
    source.fire('data', { dataType: 'source', sourceDataType: 'content', sourceDataChanged: true, shouldReloadTileOptions: {} });
    map.refreshTiles(source.id, ready);
    if (loading.size > 0) setTimeout(() => this.#reload(map, source, loading), LOADING_WAIT_MS);
  }
}
