// Leaflet, which index.html loads as a classic script, and conversions of its bounds.

/** @typedef {import('./api.js').Box} Box */

/** @type {typeof import('leaflet')} */
export const L = Reflect.get(window, 'L');

/**
 * Turns bounds on any copy of the world into a box that the API takes. West is
 * greater than east if it crosses the antimeridian.
 * @param {import('leaflet').LatLngBounds} bounds
 * @returns {Box}
 */
export function toBox(bounds) {
  const [west, east] = [bounds.getWest(), bounds.getEast()];
  const [south, north] = [bounds.getSouth(), bounds.getNorth()].map((lat) => Math.min(Math.max(lat, -90), 90));
  if (east - west >= 360) return [-180, south, 180, north];
  return [west - 360 * Math.floor((west + 180) / 360), south, east - 360 * Math.ceil((east - 180) / 360), north];
}

/**
 * @param {Box} box
 * @param {number} nearLongitude picks the copy of the world
 */
export function toBounds([west, south, east, north], nearLongitude) {
  if (east < west) east += 360;
  const shift = 360 * Math.round((nearLongitude - (west + east) / 2) / 360);
  return L.latLngBounds([south, west + shift], [north, east + shift]);
}
