// The changes of a layer that this page knows of. As in the proxy, a change deletes
// nothing: a tile is checked against the log when it is read. So it does not
// matter in what order tabs fetch tiles, store them and hear of changes.

/**
 * @typedef {{z: number, x: number, y: number}} Address
 * @typedef {{version: number, bbox: number[], min_zoom: number, max_zoom: number, padding?: number}} Change
 * @typedef {{version: number, next: number, changes: Change[]}} Answer of /{layer}/changes
 * @typedef {object} Area a change, with its box from 0 to 1 east and south across web mercator
 * @property {number} version
 * @property {number[]} box left, top, right and bottom
 * @property {number} minZoom
 * @property {number} maxZoom
 * @property {number} padding in pixels
 */

const MAX_AREAS = 1024;
// As in the proxy, an overlap of about a centimetre does not count. This is in degrees.
const TOLERANCE = 1e-7;

/**
 * @param {Change} change
 * @returns {Area}
 */
function areaOf({ version, bbox: [west, south, east, north], min_zoom: minZoom, max_zoom: maxZoom, padding = 0 }) {
  /** A box that ends on a tile's edge leaves that tile alone, unless it is padded, or is only a point or a line. */
  const inset = (/** @type {number} */ size) => (padding || size <= 2 * TOLERANCE ? -TOLERANCE : TOLERANCE / 2);
  const [dx, dy] = [inset(east - west), inset(north - south)];
  const column = (/** @type {number} */ longitude) => longitude / 360 + 0.5;
  const row = (/** @type {number} */ latitude) => {
    const sine = Math.sin(latitude * Math.PI / 180);
    return Math.min(Math.max(0.5 - Math.atanh(sine) / (2 * Math.PI), 0), 1);
  };
  return { version, box: [column(west + dx), row(north - dy), column(east - dx), row(south + dy)], minZoom, maxZoom, padding };
}

/** @param {Area} area */
export const isEverywhere = ({ box: [left, top, right, bottom] }) => right - left > 0.999999 && bottom - top > 0.999999;

/**
 * @param {Area} area
 * @param {Address} address
 * @param {number | undefined} tileSize in pixels; undefined if the grid is not web mercator, where only the level tells
 */
export function touches({ box: [left, top, right, bottom], minZoom, maxZoom, padding }, { z, x, y }, tileSize) {
  if (z < minZoom || z > maxZoom) return false;
  if (!tileSize) return true;
  const [side, margin] = [2 ** z, padding / tileSize];
  const meets = (/** @type {number} */ index, /** @type {number} */ from, /** @type {number} */ to) =>
    from * side <= index + 1 + margin && to * side >= index - margin;
  return meets(y, top, bottom) && (meets(x, left, right) || meets(x - side, left, right) || meets(x + side, left, right));
}

/**
 * Joins neighbours until at most limit are left. The result touches every tile that they did, at no earlier version.
 * @param {Area[]} areas
 * @param {number} limit
 */
function joinNeighbours(areas, limit) {
  for (let level = 22; areas.length > limit; level--) {
    /** @type {Map<string, Area>} */
    const cells = new Map();
    for (const area of areas) {
      // With all four edges in the key, a large old area never takes the version of a small new one.
      const key = area.box.map((edge) => Math.floor(edge * 2 ** level)).join();
      const other = cells.get(key) ?? area;
      cells.set(key, {
        version: Math.max(area.version, other.version),
        box: area.box.map((edge, i) => (i < 2 ? Math.min : Math.max)(edge, other.box[i])),
        minZoom: Math.min(area.minZoom, other.minZoom),
        maxZoom: Math.max(area.maxZoom, other.maxZoom),
        padding: Math.max(area.padding, other.padding),
      });
    }
    areas = [...cells.values()];
  }
  return areas;
}

export class ChangeLog {
  /** @type {Area[]} all that changed after the version first, up to the version next */
  areas = [];
  first = Infinity;
  /** @type {number | undefined} */
  next;
  /** The browser's time when the proxy's versions last went backwards. Older tiles' versions mean nothing. */
  restarted = 0;

  /**
   * Adds an answer that follows on from the log, and returns what is new in it.
   * @param {Answer} answer
   */
  append({ next, changes }) {
    const added = this.#add(changes.map(areaOf));
    if (this.next === undefined) this.first = next;
    this.next = Math.max(this.next ?? 0, next);
    return added;
  }

  /**
   * Adds what changed between an earlier version and the log's first, and returns that.
   * @param {number} since
   * @param {Answer} answer
   */
  prepend(since, { changes }) {
    // "Everything changed" has the present version, but the log already knows better about its own span.
    const earlier = changes.map(areaOf).filter((area) => area.version <= this.first || isEverywhere(area));
    const added = this.#add(earlier.map((area) => ({ ...area, version: Math.min(area.version, this.first) })));
    this.first = since;
    return added;
  }

  /**
   * A change may be told twice, as by a poll and by a stream.
   * @param {Area[]} told
   */
  #add(told) {
    const versions = new Set(told.map(({ version }) => version));
    const known = new Set(this.areas.filter(({ version }) => versions.has(version)).map((area) => JSON.stringify(area)));
    const added = told.filter((area) => !known.has(JSON.stringify(area)));
    this.areas = this.areas.concat(added);
    if (this.areas.length > MAX_AREAS) this.areas = joinNeighbours(this.areas, MAX_AREAS / 2);
    return added;
  }

  /**
   * Returns the version of the last change that touched a tile, or 0.
   * @param {Address} address
   * @param {number | undefined} tileSize
   */
  lastChange(address, tileSize) {
    return this.areas.reduce((last, area) => (area.version > last && touches(area, address, tileSize) ? area.version : last), 0);
  }
}
