// The live charts. They show the differences between snapshots of /api/stats.

import { find, legendItem, showFigure } from './dom.js';
import { count, counted, duration, percent, rate } from './format.js';
import { plot } from './plot.js';

/** @typedef {ReturnType<typeof sample>} Sample */

// The charts start short, so that they fill quickly, and grow as history gathers.
const SPANS = [30, 60, 120, 300];
const SMOOTHING_SECONDS = 5;

/** @type {Sample[]} */
let history = [];
let started = '';

/** @param {number[]} values */
const sum = (values) => values.reduce((total, value) => total + value, 0);

/** @param {import('./api.js').Outcomes} outcomes */
const served = ({ hit, stale }) => hit + stale;

/** @param {import('./api.js').Outcomes} outcomes */
const asked = ({ hit, stale, miss, error }) => hit + stale + miss + error;

/** @param {import('./api.js').Stats} stats */
function sample({ time, requests: { total, hit_latency: hits, miss_latency: misses }, origins, prefetch }) {
  return {
    seconds: Date.parse(time) / 1000,
    hits: served(total),
    requests: asked(total),
    timedHits: sum(hits.counts ?? []),
    hitWait: hits.sum_seconds,
    timedMisses: sum(misses.counts ?? []),
    missWait: misses.sum_seconds,
    fetches: sum((origins ?? []).map(({ fetches }) => fetches)),
    failures: sum((origins ?? []).map(({ failures }) => failures)),
    prefetches: prefetch.issued,
  };
}

/**
 * @param {Sample} from
 * @param {Sample} to
 */
function change(from, to) {
  const keys = /** @type {(keyof Sample)[]} */ (Object.keys(to));
  return /** @type {Sample} */ (Object.fromEntries(keys.map((key) => [key, to[key] - from[key]])));
}

/**
 * @param {import('./api.js').Stats} stats
 * @param {string} [layer] whose own hit ratio to add
 */
export function showCharts(stats, layer) {
  const now = sample(stats);
  if (stats.started !== started) [history, started] = [[], stats.started];
  history = [...history.filter(({ seconds }) => seconds < now.seconds && now.seconds - seconds <= Math.max(...SPANS)), now];
  const recent = change(history[0], now);
  const span = SPANS.find((length) => length >= recent.seconds) ?? recent.seconds;
  // A hidden tab polls once a minute, so a step always reaches back at least one sample.
  const steps = history.map((to, i) => ({
    x: 1 - (now.seconds - to.seconds) / span,
    step: change(history.find(({ seconds }, j) => j >= i - 1 || to.seconds - seconds <= SMOOTHING_SECONDS) ?? to, to),
  }));
  /** @type {(measure: (step: Sample) => number) => [number, number][]} */
  const line = (measure) => steps.map(({ x, step }) => [x, measure(step)]);
  const period = duration(span);

  showFigure(find('#ratio .figure'), percent(recent.hits / recent.requests), `of ${counted(recent.requests, 'request')}`);
  plot(find('#ratio .plot'), [{ tone: 'hit', filled: true, points: line((s) => s.hits / s.requests) }],
    { ticks: [0, 0.5, 1], label: percent }, period);
  const own = Object.entries(stats.requests.layers ?? {}).find(([name]) => name === layer)?.[1];
  find('#ratio .legend').replaceChildren(
    legendItem('hit', 'since start', percent(now.hits / now.requests)),
    ...(own ? [legendItem('idle', 'this layer', percent(served(own) / asked(own)))] : []));

  showFigure(find('#latency .figure'), duration((recent.hitWait + recent.missWait) / (recent.timedHits + recent.timedMisses)), 'mean wait');
  plot(find('#latency .plot'), [
    { tone: 'miss', points: line((s) => s.missWait / s.timedMisses) },
    { tone: 'hit', points: line((s) => s.hitWait / s.timedHits) },
  ], { ticks: [1e-5, 1e-3, 0.1, 10], label: duration, warp: Math.log }, period);
  find('#latency .legend').replaceChildren(
    legendItem('hit', 'hits', duration(recent.hitWait / recent.timedHits)),
    legendItem('miss', 'misses', duration(recent.missWait / recent.timedMisses)));

  const fetches = line((s) => s.fetches / s.seconds);
  const ceiling = roundUp(Math.max(...fetches.map(([, y]) => y || 0)));
  showFigure(find('#load .figure'), rate(recent.fetches / recent.seconds), 'fetches');
  plot(find('#load .plot'), [
    { tone: 'miss', filled: true, points: fetches },
    { tone: 'prefetched', filled: true, points: line((s) => s.prefetches / s.seconds) },
    { tone: 'bad', points: line((s) => s.failures / s.seconds || NaN) },
  ], { ticks: [0, ceiling / 2, ceiling], label: rate }, period);
  find('#load .legend').replaceChildren(
    legendItem('miss', 'all', count(recent.fetches)),
    legendItem('prefetched', 'prefetch', count(recent.prefetches)),
    legendItem('bad', 'failed', count(recent.failures)));
}

/** @param {number} value */
function roundUp(value) {
  const decade = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return decade * ([2, 4, 6].find((step) => step * decade >= value) ?? 10);
}
