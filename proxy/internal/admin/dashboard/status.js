// What is running: prefetch, the tiers, the origins and overall health.

import { barPart, find, legendItem, make, say, showFigure } from './dom.js';
import { bytes, count, counted, duration } from './format.js';

/** @param {import('./api.js').Stats} stats */
export function showStatus(stats) {
  const [tiers, origins] = [stats.tiers ?? [], stats.origins ?? []];
  const failing = [...tiers, ...origins].filter(({ healthy }) => !healthy).length;
  const failingLayers = origins.flatMap((origin) => origin.failing_layers ?? []).length;
  const troubled = failing ? counted(failing, 'part') : failingLayers && counted(failingLayers, 'layer');
  say(find('#health'), troubled ? `${troubled} failing` : 'Healthy', troubled ? 'bad' : 'hit');
  say(find('#about'), `${stats.version} · up ${duration(Math.ceil((Date.parse(stats.time) - Date.parse(stats.started)) / 1000))}`);
  find('#parts').replaceChildren(...tiers.map(tierRow), ...origins.map(originRow));
  showPrefetch(stats.prefetch);
  showNotCached(stats.requests);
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
  return row(tier.name, tier.node ?? '', tier.healthy, tier.bytes / tier.capacity, [
    `${bytes(tier.bytes)} of ${bytes(tier.capacity)}`, counted(tier.tiles, 'tile'), counted(tier.hits, 'hit'),
    tier.replicas ? counted(tier.replicas, 'replica') : '', tier.errors ? counted(tier.errors, 'error') : '',
  ]);
}

/** @param {import('./api.js').Origin} origin */
function originRow(origin) {
  const item = row('origin', origin.name ? `${origin.name} at ${origin.host}` : origin.host, origin.healthy, origin.active / origin.max_requests, [
    `${origin.active} of ${origin.max_requests} busy`, `${count(origin.queued)} queued`, `${count(origin.fetches)} fetched`,
    origin.failures ? `${count(origin.failures)} failed` : '',
  ]);
  const causes = [origin.cause ?? '', ...(origin.failing_layers ?? []).map(({ layer, cause }) => `layer ${layer}: ${cause}`)];
  item.append(...causes.filter(Boolean).map((cause) => make('span', { class: 'cause', 'data-tone': 'bad' }, cause)));
  return item;
}

/**
 * @param {string} kind
 * @param {string} address
 * @param {boolean} healthy
 * @param {number} fill
 * @param {string[]} facts
 */
function row(kind, address, healthy, fill, facts) {
  const tone = healthy ? 'hit' : 'bad';
  return make('li', {},
    make('span', { class: 'name', title: address }, kind.charAt(0).toUpperCase(), kind.slice(1), ' ', make('span', { class: 'quiet' }, address)),
    make('span', { class: 'state', 'data-tone': tone }, healthy ? 'Up' : 'Failing'),
    make('div', { class: 'bar' }, barPart(tone, fill)),
    make('span', { class: 'quiet' }, facts.filter(Boolean).join(' · ')));
}
