// The admin API. Paths are relative, so the page also works under a reverse proxy's prefix.

import { ask, find } from './dom.js';

/**
 * @typedef {{name: string, title: string, attribution: string, format: string, grids: string[],
 *   bounds: Box, needs_key?: boolean, referers?: string[], xyz?: string, tilejson?: string,
 *   wmts?: string, ogcapi?: string, origin?: string, origin_name?: string, maps?: GridChoice[]}} Layer
 * @typedef {{id: string, name: string, grid: number, system?: string, extent: Box, tile_size: number,
 *   min_zoom: number, max_zoom: number, tiles?: string, tileset?: string}} GridChoice
 * @typedef {{crs: 'xyz' | 'mercator' | 'geographic' | 'other',
 *   levels: {left: number, top: number, span_x: number, span_y: number}[]}} Geometry
 * @typedef {GridChoice & Geometry} Grid one of a layer's grids
 * @typedef {{wmts: string, origin?: string, origins?: string[], layers: Layer[], grids: Geometry[]}} LayerList
 * @typedef {[number, number, number, number]} Box west, south, east and north, in degrees or in a grid's units
 * @typedef {{layer: string, grid?: string, bbox?: Box, native_bbox?: Box, zoom?: string}} Area
 * @typedef {{bbox: Box, min_zoom: number, max_zoom: number, padding?: number}} Change
 * @typedef {{counts: number[] | null, sum_seconds: number}} Histogram
 * @typedef {{hit: number, stale: number, miss: number, bypass: number, error: number}} Outcomes
 * @typedef {{name?: string, host: string, healthy: boolean, cause?: string, failing_layers?: {layer: string, cause: string}[],
 *   active: number, max_requests: number, queued: number, fetches: number, failures: number}} Origin
 * @typedef {{name: string, node?: string, healthy: boolean, bytes: number, capacity: number, tiles: number,
 *   replicas: number, hits: number, errors: number}} Tier
 * @typedef {{model: string, issued: number, used: number, late: number, wasted: number, saved_seconds: number}} Prefetch
 * @typedef {{kind: string, source: string, layers: string[] | null, healthy: boolean, cause?: string,
 *   edits: number, purges: number, skipped: number, gaps: number}} Watcher
 * @typedef {{host: string, healthy: boolean, cause?: string, keys: number}} KeySet
 * @typedef {{version: string, started: string, time: string, origins: Origin[] | null, tiers: Tier[] | null,
 *   requests: {total: Outcomes, layers: Record<string, Outcomes> | null, not_stored: Record<string, number> | null,
 *   hit_latency: Histogram, miss_latency: Histogram, keys?: Record<string, number> | null,
 *   limited?: {requests: number, misses: number, clients: number}}, prefetch: Prefetch, jwks?: KeySet[] | null,
 *   watchers?: Watcher[] | null, streams?: {open: number, refused: number, dropped: number},
 *   cdn?: {calls: number, failures: number, pending_tags: number}}} Stats
 */

const TOKEN = 'foretile-admin-token';
const TIMEOUT_MS = 20_000;
export const NO_ANSWER = 'foretile does not answer';

/** @type {Promise<void> | undefined} */
let signingIn;

async function signIn() {
  const field = find('#token', HTMLInputElement);
  find('#sign-in-prompt').textContent = sessionStorage.getItem(TOKEN)
    ? 'That token was refused. Enter the value of admin.token.'
    : 'Enter the value of admin.token. It is kept until you close this tab.';
  await ask(find('#sign-in', HTMLDialogElement));
  sessionStorage.setItem(TOKEN, field.value.trim());
  field.value = '';
  signingIn = undefined;
}

/**
 * Headers carry bytes, so text outside ASCII goes as UTF-8.
 * @param {string} text
 */
export const headerValue = (text) => String.fromCharCode(...new TextEncoder().encode(text));

/**
 * Returns the parameters that name a layer in one of its grids.
 * @param {Layer} layer
 * @param {Grid} grid
 */
export const queryOf = (layer, grid) => new URLSearchParams({ layer: layer.name, grid: grid.id });

/**
 * Replaces the browser's own words for a request that failed or timed out, such as "Failed to fetch".
 * @param {unknown} error
 * @returns {never}
 */
function throwPlainly(error) {
  throw error instanceof TypeError || error instanceof DOMException ? new Error(NO_ANSWER) : error;
}

/**
 * Sends a request, asking for the admin token for as long as it is refused.
 * @param {string} path
 * @param {RequestInit} options
 */
export async function send(path, options) {
  for (;;) {
    const token = sessionStorage.getItem(TOKEN);
    const headers = new Headers(options.headers);
    if (token) headers.set('Authorization', `Bearer ${headerValue(token)}`);
    const response = await fetch(path, { signal: AbortSignal.timeout(TIMEOUT_MS), ...options, headers }).catch(throwPlainly);
    if (response.status !== 401) return response;
    if (token === sessionStorage.getItem(TOKEN)) await (signingIn ??= signIn());
  }
}

/**
 * Sends a request with a JSON body, and throws the API's error if it is refused.
 * @param {string} method
 * @param {string} path
 * @param {object} [body]
 * @param {RequestInit} [options]
 */
export async function sendJSON(method, path, body, options) {
  const response = await send(path, { method, headers: { 'Content-Type': 'application/json' }, body: JSON.stringify(body), ...options });
  if (response.ok) return response;
  const refusal = await response.json().catch(() => undefined);
  throw new Error(refusal?.error ?? `${path} answered with status ${response.status}`);
}

/**
 * Returns an answer's JSON, or throws its error.
 * @param {string} method
 * @param {string} path
 * @param {object} [body]
 * @returns {Promise<any>}
 */
export async function call(method, path, body) {
  const response = await sendJSON(method, path, body);
  return response.json().catch(throwPlainly);
}
