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

/** @param {number} longitude */
const mercatorX = (longitude) => longitude / 360 + 0.5;

/** @param {number} latitude */
function mercatorY(latitude) {
  const y = 0.5 - Math.atanh(Math.sin(latitude * Math.PI / 180)) / (2 * Math.PI);
  return Math.min(Math.max(y, 0), 1);
}

/**
 * Returns how far to move two opposite edges of a box inwards. A box that ends on a tile's edge
 * leaves that tile alone, unless it is padded, or is only a point or a line.
 * @param {number} size the degrees between the edges
 * @param {number} padding
 */
function insetOf(size, padding) {
  const edgeCounts = padding > 0 || size <= 2 * TOLERANCE;
  return edgeCounts ? -TOLERANCE : TOLERANCE / 2;
}

/**
 * @param {Change} change
 * @returns {Area}
 */
function areaOf({ version, bbox, min_zoom: minZoom, max_zoom: maxZoom, padding = 0 }) {
  const [west, south, east, north] = bbox;
  const dx = insetOf(east - west, padding);
  const dy = insetOf(north - south, padding);
  const box = [mercatorX(west + dx), mercatorY(north - dy), mercatorX(east - dx), mercatorY(south + dy)];
  return { version, box, minZoom, maxZoom, padding };
}

/** @param {Area} area */
export function isEverywhere(area) {
  const [left, top, right, bottom] = area.box;
  return right - left > 0.999999 && bottom - top > 0.999999;
}

/**
 * @param {Area} area
 * @param {Address} address
 * @param {number | undefined} tileSize in pixels; undefined if the grid is not web mercator, where only the level tells
 */
export function touches(area, { z, x, y }, tileSize) {
  if (z < area.minZoom || z > area.maxZoom) return false;
  if (!tileSize) return true;
  // From here on the unit is one tile.
  const side = 2 ** z;
  const margin = area.padding / tileSize;
  const [left, top, right, bottom] = area.box;
  if (top * side - margin > y + 1 || bottom * side + margin < y) return false;
  // The margin may reach across the antimeridian.
  return [x, x - side, x + side].some((column) => left * side - margin <= column + 1 && right * side + margin >= column);
}

/**
 * Returns an area that touches every tile that either of two does, at no earlier version.
 * @param {Area} a
 * @param {Area} b
 * @returns {Area}
 */
function unionOf(a, b) {
  return {
    version: Math.max(a.version, b.version),
    box: [Math.min(a.box[0], b.box[0]), Math.min(a.box[1], b.box[1]), Math.max(a.box[2], b.box[2]), Math.max(a.box[3], b.box[3])],
    minZoom: Math.min(a.minZoom, b.minZoom),
    maxZoom: Math.max(a.maxZoom, b.maxZoom),
    padding: Math.max(a.padding, b.padding),
  };
}

/**
 * Joins the areas that lie in the same cells of an ever coarser grid, until at most limit are left.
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
      cells.set(key, unionOf(area, cells.get(key) ?? area));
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
    // A later change that the log lacks may stand for earlier ones, as a merge or "everything changed" does.
    // About its own span the log knows better, so such a change counts only up to there.
    const lacking = this.#lacking(changes.map(areaOf));
    const added = this.#add(lacking.map((area) => ({ ...area, version: Math.min(area.version, this.first) })));
    this.first = since;
    return added;
  }

  /**
   * Returns the areas that the log does not have. A change may be told twice, as by a poll and by a stream.
   * @param {Area[]} told
   */
  #lacking(told) {
    const versions = new Set(told.map(({ version }) => version));
    const alike = this.areas.filter(({ version }) => versions.has(version));
    const known = new Set(alike.map((area) => JSON.stringify(area)));
    return told.filter((area) => !known.has(JSON.stringify(area)));
  }

  /** @param {Area[]} told */
  #add(told) {
    const added = this.#lacking(told);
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
    let last = 0;
    for (const area of this.areas) {
      if (area.version > last && touches(area, address, tileSize)) last = area.version;
    }
    return last;
  }
}
