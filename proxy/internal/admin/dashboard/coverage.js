// The overlay of cached areas: which tiles of one level the cache holds. The level may be deeper than the map's.

import { call } from './api.js';
import { make, say } from './dom.js';
import { count, percent, reason } from './format.js';
import { crsOf, tileSize } from './grid.js';
import { L, toBox } from './leaflet.js';
import { addOverlay, map } from './map.js';

/**
 * @typedef {import('./api.js').Grid} Grid
 * @typedef {{x: number, y: number, state: string, tiers?: string[]}} Tile
 * @typedef {{zoom: number, total: number, square_size: number, tiles: Tile[], warnings: string[]}} Answer
 */

// The map fetches the tiles of its own level, so that level always looks cached.
const LEVELS_DEEPER = 2;
// The same view is asked about again after this long, or after ten times what the answer took, since it reads tiles from disk and Redis.
const REFRESH_MS = 2000;
const REST_FACTOR = 10;
// The colours lie on the map's own, so they are the same in both schemes.
const KINDS = new Map([
  ['memory', { label: 'memory', colour: '#0fa383' }],
  ['disk', { label: 'disk', colour: '#2f7de1' }],
  ['redis', { label: 'Redis', colour: '#9a48e0' }],
  ['stale', { label: 'stale', colour: '#e8820c' }],
  ['not_checked', { label: 'not checked', colour: '#3b4452' }],
  ['not_cached', { label: 'not cached', colour: 'transparent' }],
]);
/** @type {Answer} */
const NO_TILES = { zoom: 0, total: 0, square_size: 1, tiles: [], warnings: [] };

/**
 * A fresh tile goes by the fastest tier that has it.
 * @param {Tile} tile
 */
const kindOf = ({ state, tiers }) => (state === 'fresh' ? tiers?.[0] : state) ?? '';

class Coverage extends L.GridLayer {
  /** @type {Map<HTMLElement, import('leaflet').Coords>} */
  #canvases = new Map();
  #picker = make('select', { id: 'coverage-zoom' }, new Option('', ''));
  #counts = make('span', { id: 'coverage-counts', class: 'legend' });
  #note = make('span', { id: 'coverage-note' }, 'Checking…');
  /** @type {Answer | undefined} */
  #answer;
  #asked = { question: '', nextTime: 0, isOpen: false };
  #layer;
  #grid;

  /**
   * @param {import('./api.js').Layer} layer
   * @param {Grid} grid
   */
  constructor(layer, grid) {
    super({ zIndex: 2, maxZoom: 30, className: 'coverage', opacity: 0.55, tileSize: tileSize(grid), updateWhenZooming: false, keepBuffer: 0 });
    this.#layer = layer;
    this.#grid = grid;
    for (let z = grid.min_zoom; z <= grid.max_zoom; z++) this.#picker.add(new Option(`${z}`, `${z}`));
    this.#picker.addEventListener('change', () => this.#update());
    this.on('tileunload', ({ tile }) => this.#canvases.delete(tile));
  }

  /** @param {import('leaflet').Coords} coords */
  createTile(coords) {
    const { x: width, y: height } = this.getTileSize();
    const canvas = make('canvas', { width: `${width}`, height: `${height}` });
    this.#canvases.set(canvas, coords);
    this.#paint(canvas, coords);
    return canvas;
  }

  /** Gives the legend once, and from then on changes it in place, so that its menu stays open. */
  async refresh() {
    this.#update();
    return this.#picker.isConnected ? undefined : [make('label', {}, 'Zoom ', this.#picker), this.#counts, this.#note];
  }

  async #update() {
    if (!map.hasLayer(this)) return;
    const following = Math.min(map.getZoom() + LEVELS_DEEPER, this.#grid.max_zoom);
    say(this.#picker.options[0], `${following} (auto)`);
    const zoom = this.#picker.value || `${following}`;
    const view = viewOf(this.#grid);
    const body = view && { layer: this.#layer.name, grid: this.#grid.id || undefined, zoom, ...view };
    const [question, began] = [JSON.stringify(body ?? null), performance.now()];
    if (this.#asked.isOpen || (question === this.#asked.question && began < this.#asked.nextTime)) return;
    this.#asked.isOpen = true;
    try {
      this.#show(body ? await call('POST', 'api/coverage', body) : NO_TILES);
    } catch (error) {
      this.#show(undefined);
      say(this.#note, reason(error));
    }
    const ended = performance.now();
    this.#asked = { question, nextTime: ended + Math.max(REFRESH_MS, REST_FACTOR * (ended - began)), isOpen: false };
    this.#update(); // the view or the level may have changed meanwhile
  }

  /** @param {Answer | undefined} answer */
  #show(answer) {
    this.#answer = answer;
    for (const [canvas, coords] of this.#canvases) this.#paint(/** @type {HTMLCanvasElement} */ (canvas), coords);
    this.#counts.replaceChildren(...(answer ? legendOf(answer) : []));
    say(this.#note, answer ? noteOf(answer) : '');
  }

  /**
   * @param {HTMLCanvasElement} canvas
   * @param {import('leaflet').Coords} coords
   */
  #paint(canvas, coords) {
    const pen = canvas.getContext('2d');
    pen?.clearRect(0, 0, canvas.width, canvas.height);
    if (!pen || !this.#answer) return;
    const { zoom, square_size: side, tiles } = this.#answer;
    const [own, asked] = [this.#grid.levels[coords.z], this.#grid.levels[zoom]];
    if (!own || !asked) return;
    /** @param {number} column of squares */
    const pixelX = (column) => Math.round(canvas.width * ((asked.left - own.left + column * side * asked.span_x) / own.span_x - coords.x));
    /** @param {number} row of squares */
    const pixelY = (row) => Math.round(canvas.height * ((own.top - asked.top + row * side * asked.span_y) / own.span_y - coords.y));
    for (const tile of tiles) {
      const [column, row] = [Math.floor(tile.x / side), Math.floor(tile.y / side)];
      const [left, top] = [pixelX(column), pixelY(row)];
      const gap = side === 1 ? 1 : 0; // lines between single tiles, and none between samples
      pen.fillStyle = KINDS.get(kindOf(tile))?.colour ?? 'transparent';
      pen.fillRect(left, top, Math.max(pixelX(column + 1) - left - gap, 1), Math.max(pixelY(row + 1) - top - gap, 1));
    }
  }
}

/**
 * Returns the members of a request that choose the map's view, which are none if it is not known where the grid lies.
 * It returns nothing if the view is off the layer.
 * @param {Grid} grid
 */
function viewOf(grid) {
  const view = map.getBounds();
  if (grid.crs === 'xyz') return { bbox: toBox(view) };
  if (!grid.system) return {};
  const [low, high] = [view.getSouthWest(), view.getNorthEast()].map((corner) => crsOf(grid).project(corner));
  // The API refuses a box that misses the grid.
  const [west, south, east, north] = grid.extent;
  if (low.x >= east || high.x <= west || low.y >= north || high.y <= south) return undefined;
  return { native_bbox: [low.x, low.y, high.x, high.y] };
}

/**
 * Counts each kind of tile, or gives its share if the tiles are only a sample.
 * @param {Answer} answer
 */
function legendOf({ tiles, square_size: side }) {
  return [...KINDS].flatMap(([kind, { label, colour }]) => {
    const number = tiles.filter((tile) => kindOf(tile) === kind).length;
    if (number === 0) return [];
    const swatch = make('span', { class: 'swatch' });
    swatch.style.background = colour;
    return [make('span', {}, swatch, `${label} `, make('b', {}, side === 1 ? count(number) : shareOf(number, tiles.length)))];
  });
}

/**
 * @param {number} part
 * @param {number} whole
 */
const shareOf = (part, whole) => (part < whole / 1000 ? 'under 0.1%' : percent(part / whole));

/** @param {Answer} answer */
function noteOf({ total, tiles, square_size: side, warnings }) {
  if (tiles.length === 0) return 'The layer has no tiles here at this zoom.';
  const sampled = `A sample of ${count(tiles.length)} of the ${count(total)} tiles here: one in each square of ${count(side)} × ${count(side)}. Zoom in to check all.`;
  return [...(side > 1 ? [sampled] : []), ...warnings].join(' ') || 'Every tile here was checked.';
}

addOverlay('coverage', 'Cached areas', (layer, grid) => new Coverage(layer, grid));
