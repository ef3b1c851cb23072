// OpenLayers cannot reload one tile. But when a source's key changes, it asks for the tiles in view
// again and shows the old ones meanwhile. Those that are not due are handed back as they were decoded.

import { Recent } from './memory.js';
import { isDenial } from './remote.js';
import { idOf, pictureOf, Tiles } from './tiles.js';

// As many as OpenLayers keeps itself.
const DECODED_TILES = 512;
const EARLIER_KEYS = 256;
// ol/TileState.ERROR
const TILE_FAILED = 3;

/**
 * Returns the features of a VectorTile, or the picture of an ImageTile.
 * @param {any} target the one or the other
 * @param {import('./remote.js').Tile | undefined} tile undefined if there is nothing to show
 */
async function contentOf(target, tile) {
  if (!target.setFeatures) {
    const picture = tile && await pictureOf(tile);
    return picture ?? createImageBitmap(new ImageData(1, 1));
  }
  if (tile?.status !== 200) return [];
  const format = target.getFormat();
  const data = format.getType() === 'arraybuffer' ? tile.body : new TextDecoder().decode(tile.body);
  return format.readFeatures(data, { extent: target.extent, featureProjection: target.projection });
}

/**
 * Makes a layer show one of the proxy's, and returns it.
 * @template {import('ol/layer/Layer.js').default<any, any>} T
 * @param {T} layer whose source is an XYZ or a VectorTile with no URL
 * @param {string} name the layer's at the proxy
 * @param {import('./remote.js').Options} [options]
 */
export function openlayers(layer, name, options = {}) {
  /** @type {import('ol/source/UrlTile.js').default} */
  const source = layer?.getSource?.();
  if (!source?.setTileLoadFunction) throw new TypeError('foretile.openlayers needs a layer whose source is an ol/source/XYZ or VectorTile');
  /** @type {Tiles | undefined} */
  let tiles;
  /** @type {Recent<Promise<any>>} pictures, or lists of features */
  let decoded = new Recent(DECODED_TILES);
  let revision = 0;
  let isRemoved = false;

  function reload() {
    const key = `foretile:${++revision}`;
    source.setTileUrlFunction(([z, x, y]) => `${key}/${z}/${x}/${y}`, key);
  }

  /**
   * @param {any} target an ImageTile or a VectorTile
   * @param {import('./log.js').Address} address
   */
  async function decode(target, address) {
    if (isRemoved) throw new Error('the layer is not on a map');
    tiles ??= new Tiles(name, options, (due) => {
      for (const id of due) decoded.delete(id);
      // A vector layer with no cacheSize remembers no earlier key, and would be blank until its tiles are back.
      layer.getRenderer().maxStaleKeys ||= EARLIER_KEYS;
      reload();
    });
    try {
      return await contentOf(target, await tiles.get(address));
    } catch (error) {
      // In place of a tile that failed, OpenLayers would go on showing the old one.
      if (isDenial(error)) return contentOf(target, undefined);
      throw error;
    }
  }

  source.setTileLoadFunction((/** @type {any} */ target, url) => {
    const [z, x, y] = url.split('/').slice(1).map(Number);
    const id = idOf({ z, x, y });
    const content = decoded.get(id) ?? decode(target, { z, x, y });
    decoded.set(id, content);
    content.then(
      (value) => (target.setFeatures ? target.setFeatures(value) : target.setImage(value)),
      () => target.setState(TILE_FAILED),
    );
  });

  /** @type {import('ol/Map.js').default | null | undefined} */
  let map;
  // A map is put away by taking its target.
  function followMap() {
    map?.un('change:target', followMap);
    map = layer.get('map');
    map?.on('change:target', followMap);
    isRemoved = !map?.getTarget();
    if (!isRemoved) return;
    tiles?.close();
    tiles = undefined;
    decoded = new Recent(DECODED_TILES);
    reload();
  }
  layer.on('propertychange', ({ key }) => {
    if (key === 'map') followMap();
  });
  if (layer.get('map')) followMap();
  reload();
  return layer;
}
