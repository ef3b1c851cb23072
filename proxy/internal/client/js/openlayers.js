// OpenLayers cannot reload one tile. But when a source's key changes, it asks for the tiles in view
// again and shows the old ones meanwhile. Those that are not due are handed back as they were decoded.

import { Recent } from './memory.js';
import { idOf, pictureOf, Tiles } from './tiles.js';

// As many as OpenLayers keeps itself.
const DECODED_TILES = 512;
const EARLIER_KEYS = 256;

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
    const tile = await tiles.get(address);
    if (!target.setFeatures) return await pictureOf(tile) ?? createImageBitmap(new ImageData(1, 1));
    if (tile.status !== 200) return [];
    const format = target.getFormat();
    const data = format.getType() === 'arraybuffer' ? tile.body : new TextDecoder().decode(tile.body);
    return format.readFeatures(data, { extent: target.extent, featureProjection: target.projection });
  }

  source.setTileLoadFunction((/** @type {any} */ target, url) => {
    const [z, x, y] = url.split('/').slice(1).map(Number);
    const id = idOf({ z, x, y });
    const content = decoded.get(id) ?? decode(target, { z, x, y });
    decoded.set(id, content);
    const ERROR = 3;
    content.then((value) => (target.setFeatures ? target.setFeatures(value) : target.setImage(value)), () => target.setState(ERROR));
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
    [tiles, decoded] = [undefined, new Recent(DECODED_TILES)];
    reload();
  }
  layer.on('propertychange', ({ key }) => key === 'map' && followMap());
  if (layer.get('map')) followMap();
  reload();
  return layer;
}
