// The popularity overlay. A place's heat is the sum of the scores of the tiles over it,
// so the places that people zoom in on stand out.

import { call, queryOf } from './api.js';
import { make } from './dom.js';
import { counted } from './format.js';
import { tileSize } from './grid.js';
import { L } from './leaflet.js';
import { addOverlay } from './map.js';

/** @typedef {{z: number, x: number, y: number, score: number}} Scored */

// The API covers four levels, and a tile has 8 × 8 of the deepest.
const LEVELS = 4;
const CELLS = 8;

class Popularity extends L.GridLayer {
  /** @type {Map<string, number>} by z/x/y */
  #scores = new Map();
  /** @type {Map<HTMLElement, import('leaflet').Coords>} */
  #canvases = new Map();
  #asked = 0;
  #query;
  #levels;

  /**
   * @param {import('./api.js').Layer} layer
   * @param {import('./api.js').Grid} grid
   */
  constructor(layer, grid) {
    super({ zIndex: 2, maxZoom: 30, className: 'heat', tileSize: tileSize(grid), updateWhenZooming: false, keepBuffer: 0 });
    this.#query = queryOf(layer, grid);
    this.#levels = grid.levels;
    this.on('tileunload', ({ tile }) => this.#canvases.delete(tile));
  }

  /** @param {import('leaflet').Coords} coords */
  createTile(coords) {
    const canvas = make('canvas', { width: `${CELLS}`, height: `${CELLS}` });
    this.#canvases.set(canvas, coords);
    return canvas;
  }

  /**
   * Fetches and paints the scores for the map's view.
   * @returns {Promise<(Node | string)[] | undefined>} the legend; nothing if a later call has overtaken this one
   */
  async refresh() {
    const turn = ++this.#asked;
    const zoom = this._map.getZoom();
    const answers = await Promise.all(this.#blocks(zoom).map((block) => call('GET', `api/popularity?${this.#query}&${new URLSearchParams({ zoom: `${zoom}`, ...block })}`)));
    if (turn !== this.#asked) return undefined;
    this.#scores = new Map(answers.flatMap(({ tiles }) => tiles.map((/** @type {Scored} */ { z, x, y, score }) => [`${z}/${x}/${y}`, score])));
    const cells = [...this.#canvases].map(([canvas, coords]) => ({ canvas, heats: this.#heats(coords) }));
    const top = Math.max(...cells.map(({ heats }) => Math.max(...heats.map((heat) => heat ?? 0))));
    for (const { canvas, heats } of cells) paint(/** @type {HTMLCanvasElement} */ (canvas), heats, top);
    return ['rarely', make('span', { class: 'ramp' }), `often wanted · ${counted(this.#scores.size, 'tile')} in memory here`];
  }

  /**
   * The tiles on the map as blocks: one, or two across the antimeridian.
   * @param {number} zoom
   */
  #blocks(zoom) {
    const shown = [...this.#canvases.values()].filter(({ z, x, y }) => z === zoom && x >= 0 && y >= 0);
    const [columns, rows] = [new Set(shown.map(({ x }) => x)), shown.map(({ y }) => y)];
    return [...columns].filter((x) => !columns.has(x - 1)).map((first) => {
      let last = first;
      while (columns.has(last + 1)) last++;
      return { x: `${first}-${last}`, y: `${Math.min(...rows)}-${Math.max(...rows)}` };
    });
  }

  /**
   * @param {import('leaflet').Coords} coords
   * @returns {(number | undefined)[]} row by row; nothing where no tile is in memory
   */
  #heats({ z, x, y }) {
    const levels = this.#levels.slice(z, z + LEVELS);
    return Array.from({ length: CELLS * CELLS }, (_, cell) => {
      const east = levels[0].left + (x + ((cell % CELLS) + 0.5) / CELLS) * levels[0].span_x;
      const north = levels[0].top - (y + (Math.floor(cell / CELLS) + 0.5) / CELLS) * levels[0].span_y;
      const scores = levels.flatMap((level, depth) =>
        this.#scores.get(`${z + depth}/${Math.floor((east - level.left) / level.span_x)}/${Math.floor((level.top - north) / level.span_y)}`) ?? []);
      return scores.length > 0 ? scores.reduce((sum, score) => sum + score) : undefined;
    });
  }
}

/**
 * @param {HTMLCanvasElement} canvas
 * @param {(number | undefined)[]} heats
 * @param {number} top
 */
function paint(canvas, heats, top) {
  const pen = canvas.getContext('2d');
  if (!pen) return;
  pen.clearRect(0, 0, CELLS, CELLS);
  heats.forEach((heat, cell) => {
    if (heat === undefined) return;
    // Nearly linear while counts are small, and logarithmic once a few places dwarf the rest.
    const share = Math.log1p(heat / 20) / Math.log1p(Math.max(top, 4) / 20);
    pen.fillStyle = `hsl(${55 - 70 * share} 95% ${58 - 13 * share}% / ${0.18 + 0.45 * share})`;
    pen.fillRect(cell % CELLS, Math.floor(cell / CELLS), 1, 1);
  });
}

addOverlay('popularity', 'Popularity', (layer, grid) => new Popularity(layer, grid));
