// Leaflet: each tile is a canvas, which is painted over when the tile changes.

import { idOf, pictureOf, Tiles } from './tiles.js';

/**
 * Returns a layer of raster tiles.
 * @param {typeof import('leaflet')} L
 * @param {string} name the layer's at the proxy
 * @param {import('./remote.js').Options & import('leaflet').GridLayerOptions & {zoomOffset?: number}} [options]
 * @returns {import('leaflet').GridLayer}
 */
export function leaflet(L, name, options = {}) {
  /** @typedef {{address: import('./log.js').Address, unloaded: AbortController, turn: number, done?: import('leaflet').DoneCallback}} Shown */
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
    const turn = ++tile.turn;
    let failure;
    try {
      const picture = await pictureOf(await tiles.get(tile.address, signal));
      if (turn === tile.turn) {
        [canvas.width, canvas.height] = [picture?.width ?? 1, picture?.height ?? 1];
        if (picture) canvas.getContext('2d')?.drawImage(picture, 0, 0);
      }
      picture?.close();
    } catch (error) {
      failure = /** @type {Error} */ (error);
    }
    if (signal.aborted || turn !== tile.turn) return;
    // Leaflet never shows a tile that failed at first, but this one may yet come.
    if (!failure) canvas.classList.add('leaflet-tile-loaded');
    tile.done?.(failure, canvas);
    tile.done = undefined;
  }

  class Layer extends L.GridLayer {
    /** @param {import('leaflet').Map} map */
    onAdd(map) {
      tiles = new Tiles(name, options, (due) => shown.forEach((tile, canvas) => due.has(idOf(tile.address)) && paint(canvas, tile)));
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
      const canvas = Object.assign(document.createElement('canvas'), { width: 1, height: 1 });
      const tile = { address: { z: z + (options.zoomOffset ?? 0), x, y }, unloaded: new AbortController(), turn: 0, done };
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
