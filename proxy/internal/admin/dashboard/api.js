// The admin API. Paths are relative, so the page also works under a reverse proxy's prefix.

import { ask, find } from './dom.js';

/**
 * @typedef {{name: string, title: string, attribution: string, format: string, grids: string[],
 *   bounds: Box, min_zoom: number, max_zoom: number, auth: boolean, xyz?: string, tilejson?: string,
 *   wmts?: string, ogcapi?: string, origin?: string, map?: {grid: number, extent: Box, tile_size: number}}} Layer
 * @typedef {{name: string, crs: 'xyz' | 'mercator' | 'geographic' | 'other', tile_size?: number,
 *   levels: {left: number, top: number, span_x: number, span_y: number}[]}} Grid with the tile_size of the layer that is shown
 * @typedef {{wmts: string, origin?: string, layers: Layer[], grids: Grid[]}} LayerList
 * @typedef {[number, number, number, number]} Box west, south, east and north, in degrees
 * @typedef {{bbox: Box, min_zoom: number, max_zoom: number, padding?: number}} Change
 * @typedef {{counts: number[] | null, sum_seconds: number}} Histogram
 * @typedef {{hit: number, stale: number, miss: number, bypass: number, error: number}} Outcomes
 * @typedef {{name?: string, host: string, healthy: boolean, cause?: string, failing_layers?: {layer: string, cause: string}[],
 *   active: number, max_requests: number, queued: number, fetches: number, failures: number}} Origin
 * @typedef {{name: string, node?: string, healthy: boolean, bytes: number, capacity: number, tiles: number,
 *   replicas: number, hits: number, errors: number}} Tier
 * @typedef {{model: string, issued: number, used: number, late: number, wasted: number, saved_seconds: number}} Prefetch
 * @typedef {{version: string, started: string, time: string, origins: Origin[] | null, tiers: Tier[] | null,
 *   requests: {total: Outcomes, layers: Record<string, Outcomes> | null, not_stored: Record<string, number> | null,
 *   hit_latency: Histogram, miss_latency: Histogram}, prefetch: Prefetch}} Stats
 */

const TOKEN = 'foretile-admin-token';
const PATIENCE_MS = 20_000;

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
 * Sends a request, asking for the admin token for as long as it is refused.
 * @param {string} path
 * @param {RequestInit} options
 */
export async function send(path, options) {
  for (;;) {
    const token = sessionStorage.getItem(TOKEN);
    const headers = new Headers(options.headers);
    if (token) headers.set('Authorization', `Bearer ${headerValue(token)}`);
    const response = await fetch(path, { signal: AbortSignal.timeout(PATIENCE_MS), ...options, headers });
    if (response.status !== 401) return response;
    if (token === sessionStorage.getItem(TOKEN)) await (signingIn ??= signIn());
  }
}

/**
 * Returns an answer's JSON, or throws its error.
 * @param {string} method
 * @param {string} path
 * @param {object} [body]
 * @returns {Promise<any>}
 */
export async function call(method, path, body) {
  const response = await send(path, { method, headers: { 'Content-Type': 'application/json' }, body: JSON.stringify(body) });
  const answer = await response.json().catch(() => undefined);
  if (!response.ok) throw new Error(answer?.error ?? `${path} answered with status ${response.status}`);
  return answer;
}
