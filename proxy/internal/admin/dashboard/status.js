// What is running: prefetch, the tiers, the origins, the watchers and overall health.

import { barPart, find, legendItem, make, say, showFigure } from './dom.js';
import { bytes, count, counted, duration } from './format.js';

/** @typedef {[string, import('./dom.js').Tone]} State */

const LAYERS_NAMED = 3;
const WATCHER_KINDS = new Map([['postgres', 'PostGIS'], ['directory', 'Expiry lists'], ['foretile', 'Parent proxy']]);

/** @param {import('./api.js').Stats} stats */
export function showStatus(stats) {
  const [tiers, origins, keySets, watchers] = [stats.tiers ?? [], stats.origins ?? [], stats.jwks ?? [], stats.watchers ?? []];
  const failing = [...tiers, ...origins, ...keySets, ...watchers].filter(({ healthy }) => !healthy).length;
  const failingLayers = origins.flatMap((origin) => origin.failing_layers ?? []).length;
  const troubled = failing ? counted(failing, 'part') : failingLayers && counted(failingLayers, 'layer');
  say(find('#health'), troubled ? `${troubled} failing` : 'Healthy', troubled ? 'bad' : 'hit');
  say(find('#about'), `${stats.version} · up ${duration(Math.ceil((Date.parse(stats.time) - Date.parse(stats.started)) / 1000))}`);
  find('#parts').replaceChildren(...tiers.map(tierRow), ...origins.map(originRow), ...keySets.map(keySetRow));
  find('#watchers').replaceChildren(...watchers.map(watcherRow), ...followerRows(stats));
  find('#edits').hidden = !find('#watchers').hasChildNodes();
  showPrefetch(stats.prefetch);
  showNotCached(stats.requests);
}

/** Takes back every claim about health, for as long as foretile does not answer. */
export function showUnknown() {
  say(find('#health'), 'No answer', 'bad');
  for (const state of document.querySelectorAll('.rows .state')) say(/** @type {HTMLElement} */ (state), 'Unknown', 'idle');
}

/** @param {import('./api.js').Stats['requests']} requests */
function showNotCached({ total, not_stored: notStored }) {
  const reasons = Object.entries({ 'passed through': total.bypass, ...notStored }).filter(([, answers]) => answers > 0).sort((a, b) => b[1] - a[1]);
  const line = find('#not-cached');
  line.hidden = reasons.length === 0;
  say(line, `Not cached: ${reasons.map(([why, answers]) => `${count(answers)} ${why}`).join(' · ')}`);
}

/** @param {import('./api.js').Prefetch} prefetch */
function showPrefetch({ model, issued, used, late, wasted, saved_seconds: saved }) {
  say(find('#prefetch-model'), model && model !== 'none' ? `${model} · fetched ahead ${counted(issued, 'time')}` : 'off');
  showFigure(find('#prefetch-saved'), duration(saved), 'of waiting saved');
  /** @type {[import('./dom.js').Tone, string, number][]} */
  const fates = [
    ['prefetched', 'in time', used], ['late', 'late', late], ['miss', 'wasted', wasted],
    ['idle', 'waiting', Math.max(issued - used - late - wasted, 0)],
  ];
  const all = Math.max(issued, used + late + wasted);
  find('#prefetch-bar').replaceChildren(...fates.map(([tone, , tiles]) => barPart(tone, tiles / all)));
  find('#prefetch-legend').replaceChildren(...fates.map(([tone, label, tiles]) => legendItem(tone, label, count(tiles))));
}

/** @param {import('./api.js').Tier} tier */
function tierRow(tier) {
  return row(tier.name, tier.node ?? '', health(tier), [
    `${bytes(tier.bytes)} of ${bytes(tier.capacity)}`, counted(tier.tiles, 'tile'), counted(tier.hits, 'hit'),
    tier.replicas && counted(tier.replicas, 'replica'), tier.errors && counted(tier.errors, 'error'),
  ], { fill: tier.bytes / tier.capacity });
}

/** @param {import('./api.js').Origin} origin */
function originRow(origin) {
  const causes = [origin.cause, ...(origin.failing_layers ?? []).map(({ layer, cause }) => `layer ${layer}: ${cause}`)];
  return row('origin', origin.name ? `${origin.name} at ${origin.host}` : origin.host, health(origin), [
    `${origin.active} of ${origin.max_requests} busy`, `${count(origin.queued)} queued`, `${count(origin.fetches)} fetched`,
    origin.failures && `${count(origin.failures)} failed`,
  ], { fill: origin.active / origin.max_requests, causes });
}

/** @param {import('./api.js').KeySet} keySet */
function keySetRow(keySet) {
  return row('JWKS', keySet.host, health(keySet), [counted(keySet.keys, 'signing key')], { causes: [keySet.cause] });
}

/** @param {import('./api.js').Watcher} watcher */
function watcherRow(watcher) {
  const layers = watcher.layers ?? [];
  return row(WATCHER_KINDS.get(watcher.kind) ?? watcher.kind, watcher.source, health(watcher), [
    layers.length > LAYERS_NAMED ? counted(layers.length, 'layer') : layers.join(', '), counted(watcher.edits, 'edit'), counted(watcher.purges, 'purge'),
    watcher.skipped && `${count(watcher.skipped)} unreadable`, watcher.gaps && `${counted(watcher.gaps, 'full purge')} after a gap`,
  ], { causes: [watcher.cause] });
}

/**
 * Returns rows for what is told of purges, once it is in use: the streams of changes, and the CDN.
 * @param {import('./api.js').Stats} stats
 */
function followerRows({ streams, cdn }) {
  const rows = [];
  if (streams && streams.open + streams.refused + streams.dropped > 0) {
    rows.push(row('Streams', 'of changes', [`${count(streams.open)} open`, streams.open ? 'hit' : 'idle'], [
      streams.refused && `${count(streams.refused)} refused at the limit`, streams.dropped && `${count(streams.dropped)} dropped as too slow`,
    ]));
  }
  if (cdn && cdn.calls + cdn.pending_tags > 0) {
    rows.push(row('CDN', '', cdn.pending_tags ? ['Behind', 'miss'] : ['Up to date', 'hit'], [
      counted(cdn.calls, 'call'), cdn.failures && `${count(cdn.failures)} failed`, cdn.pending_tags && `${counted(cdn.pending_tags, 'tag')} still to purge`,
    ]));
  }
  return rows;
}

/**
 * @param {{healthy: boolean}} part
 * @returns {State}
 */
const health = ({ healthy }) => (healthy ? ['Up', 'hit'] : ['Failing', 'bad']);

/**
 * @param {string} kind
 * @param {string} address
 * @param {State} state
 * @param {(string | number)[]} facts of which those that are 0 or empty are left out
 * @param {{fill?: number, causes?: (string | undefined)[]}} more how full its bar is, and why it fails
 */
function row(kind, address, [state, tone], facts, { fill, causes = [] } = {}) {
  return make('li', {},
    make('span', { class: 'name', title: address }, kind.charAt(0).toUpperCase(), kind.slice(1), ' ', make('span', { class: 'quiet' }, address)),
    make('span', { class: 'state', 'data-tone': tone }, state),
    fill === undefined ? '' : make('div', { class: 'bar' }, barPart(tone, fill)),
    make('span', { class: 'quiet' }, facts.filter(Boolean).join(' · ')),
    ...causes.flatMap((cause) => (cause ? [make('span', { class: 'cause', 'data-tone': 'bad' }, cause)] : [])));
}
