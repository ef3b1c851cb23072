// Leaflet: each tile is a canvas, which is painted over when the tile changes.

import { isDenial } from './remote.js';
import { idOf, pictureOf, Tiles } from './tiles.js';

/**
 * @typedef {object} Shown a tile that is on the map
 * @property {import('./log.js').Address} address
 * @property {AbortController} unloaded
 * @property {number} paints how many have begun; only the last one counts
 * @property {import('leaflet').DoneCallback} [done]
 */

/**
 * Replaces what a canvas shows.
 * @param {HTMLCanvasElement} canvas
 * @param {ImageBitmap} [picture]
 */
function draw(canvas, picture) {
  canvas.width = picture?.width ?? 1;
  canvas.height = picture?.height ?? 1;
  if (picture) canvas.getContext('2d')?.drawImage(picture, 0, 0);
}

/**
 * Returns a layer of raster tiles.
 * @param {typeof import('leaflet')} L
 * @param {string} name the layer's at the proxy
 * @param {import('./remote.js').Options & import('leaflet').GridLayerOptions & {zoomOffset?: number}} [options]
 * @returns {import('leaflet').GridLayer}
 */
export function leaflet(L, name, options = {}) {
  /** @type {Map<HTMLCanvasElement, Shown>} */
  const shown = new Map();
  /** @type {Tiles} */
  let tiles;

  /**
   * @param {HTMLCanvasElement} canvas
   * @param {Shown} tile
   */
  async function paint(canvas, tile) {
    const { signal } = tile.unloaded;
    const thisPaint = ++tile.paints;
    let picture;
    let failure;
    try {
      picture = await pictureOf(await tiles.get(tile.address, signal));
    } catch (error) {
      failure = /** @type {Error} */ (error);
    }
    const isWanted = !signal.aborted && thisPaint === tile.paints;
    if (isWanted && (!failure || isDenial(failure))) draw(canvas, picture);
    picture?.close();
    if (!isWanted) return;
    // Leaflet never shows a tile that failed at first, but this one may yet come.
    if (!failure) canvas.classList.add('leaflet-tile-loaded');
    tile.done?.(failure, canvas);
    tile.done = undefined;
  }

  class Layer extends L.GridLayer {
    /** @param {import('leaflet').Map} map */
    onAdd(map) {
      tiles = new Tiles(name, options, (due) => {
        for (const [canvas, tile] of shown) {
          if (due.has(idOf(tile.address))) paint(canvas, tile);
        }
      });
      return super.onAdd(map);
    }

    /** @param {import('leaflet').Map} map */
    onRemove(map) {
      tiles.close();
      return super.onRemove(map);
    }

    /**
     * @param {import('leaflet').Coords} coords
     * @param {import('leaflet').DoneCallback} done
     */
    createTile({ z, x, y }, done) {
      const canvas = document.createElement('canvas');
      draw(canvas);
      const address = { z: z + (options.zoomOffset ?? 0), x, y };
      const tile = { address, unloaded: new AbortController(), paints: 0, done };
      shown.set(canvas, tile);
      paint(canvas, tile);
      return canvas;
    }
  }

  return new Layer(options).on('tileunload', ({ tile }) => {
    const canvas = /** @type {HTMLCanvasElement} */ (/** @type {HTMLElement} */ (tile));
    shown.get(canvas)?.unloaded.abort();
    shown.delete(canvas);
  });
}
