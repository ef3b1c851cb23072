// Puts any tile grid on a Leaflet map. In a grid whose projection is not known,
// Leaflet's latitude and longitude stand for the grid's own y and x.

import { L, toBounds } from './leaflet.js';

/**
 * @typedef {import('./api.js').Grid} Grid
 * @typedef {import('./api.js').Layer} Layer
 */

const TILE_WIDTH = 256;

/** @param {Grid} grid */
export const tileSize = ({ levels: [{ span_x: width, span_y: height }] }) => L.point(TILE_WIDTH, Math.round(TILE_WIDTH * height / width));

/**
 * Names what places on the map are measured in. Places carry over between grids for which this is the same.
 * @param {Grid} grid
 */
export const unitsOf = ({ crs, system, name }) => (crs === 'other' ? system ?? name : 'degrees');

/**
 * @param {Grid} grid
 * @returns {import('leaflet').CRS}
 */
export function crsOf(grid) {
  if (grid.crs === 'xyz') return L.CRS.EPSG3857;
  const { levels } = grid;
  const size = tileSize(grid);
  const projection = grid.crs === 'mercator' ? L.Projection.SphericalMercator : L.Projection.LonLat;

  /** @param {number} zoom which lies between two levels during a pinch, or past the last */
  function levelAt(zoom) {
    const z = Math.min(Math.max(Math.floor(zoom), 0), levels.length - 1);
    const [level, next] = [levels[z], levels[z + 1]];
    const factor = next ? level.span_x / next.span_x : 2;
    const pixels = factor ** (zoom - z);
    return { ...level, z, factor, scaleX: pixels * size.x / level.span_x, scaleY: pixels * size.y / level.span_y };
  }

  return /** @type {import('leaflet').CRS} */ ({
    ...L.CRS.Simple,
    projection,
    scale: (zoom) => levelAt(zoom).scaleX,
    zoom(scale) {
      const { z, factor, scaleX } = levelAt(Math.max(levels.filter(({ span_x: span }) => size.x / span <= scale).length - 1, 0));
      return z + Math.log(scale / scaleX) / Math.log(factor);
    },
    latLngToPoint(place, zoom) {
      const { left, top, scaleX, scaleY } = levelAt(zoom);
      const { x, y } = projection.project(L.latLng(place));
      return L.point((x - left) * scaleX, (top - y) * scaleY);
    },
    pointToLatLng(pixel, zoom) {
      const { left, top, scaleX, scaleY } = levelAt(zoom);
      const { x, y } = L.point(pixel);
      return projection.unproject(L.point(left + x / scaleX, top - y / scaleY));
    },
  });
}

/**
 * @param {Layer} layer
 * @param {Grid} grid
 * @returns {import('leaflet').LatLngBounds} where the layer has tiles
 */
export function boundsOf(layer, grid) {
  if (grid.crs === 'xyz') return toBounds(layer.bounds, 0);
  const [west, south, east, north] = grid.extent;
  const crs = crsOf(grid);
  return L.latLngBounds(crs.unproject(L.point(west, south)), crs.unproject(L.point(east, north)));
}

/**
 * Reports whether a purge may have chosen a tile. In a grid whose projection is not known, only the level tells.
 * @param {import('./api.js').Change} change
 * @param {Grid} grid
 * @param {{z: number, x: number, y: number}} tile
 */
export function touches(change, grid, { z, x, y }) {
  if (z < change.min_zoom || z > change.max_zoom) return false;
  if (grid.crs === 'other') return true;
  const margin = (change.padding ?? 0) / (grid.tile_size || TILE_WIDTH);
  /** @param {number} offset in tiles, from the tile's top left corner */
  const corner = (offset) => crsOf(grid).pointToLatLng(L.point(x + offset, y + offset).scaleBy(tileSize(grid)), z);
  const topLeft = corner(-margin);
  const bottomRight = corner(1 + margin);
  // The first and last rows of web mercator stand for the poles too.
  const top = topLeft.lat > 85 ? 90 : topLeft.lat;
  const bottom = bottomRight.lat < -85 ? -90 : bottomRight.lat;
  const [west, south, east, north] = change.bbox;
  if (south > top || north < bottom) return false;
  return [-360, 0, 360].some((shift) => west + shift <= bottomRight.lng && east + shift >= topLeft.lng);
}
