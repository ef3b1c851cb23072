// A small line chart in SVG.

import { make } from './dom.js';

/**
 * @typedef {{tone: import('./dom.js').Tone, points: [number, number][], filled?: boolean}} Series
 *   A point's x runs from 0 to 1. A y of NaN is a gap.
 * @typedef {{ticks: number[], label: (value: number) => string, warp?: (value: number) => number}} Scale
 *   Ticks run from the bottom of the chart to its top.
 */

/**
 * @param {string} tag
 * @param {Record<string, string>} attributes
 */
function shape(tag, attributes) {
  const element = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

/**
 * @param {Element} element
 * @param {Series[]} series
 * @param {Scale} scale
 * @param {string} span how long ago the left edge is
 */
export function plot(element, series, { ticks, label, warp = (value) => value }, span) {
  const [low, high] = [warp(ticks[0]), warp(ticks[ticks.length - 1])];
  /** @param {number} value */
  const top = (value) => 100 - 100 * Math.min(Math.max((warp(value) - low) / (high - low), 0), 1);
  const svg = shape('svg', { viewBox: '0 0 100 100', preserveAspectRatio: 'none' });
  svg.append(shape('path', { class: 'rule', d: ticks.map((tick) => `M0 ${top(tick)}H100`).join('') }));
  for (const { tone, points, filled } of series) {
    /** @type {number[][][]} */
    const runs = [[]];
    for (const [x, y] of points) {
      if (Number.isNaN(y)) runs.push([]);
      else runs[runs.length - 1].push([100 * x, top(y)]);
    }
    for (const run of runs.filter(({ length }) => length > 0)) {
      const line = `M${run.join('L')}h0`; // h0 shows a lone point as a dot
      if (filled) svg.append(shape('path', { 'data-tone': tone, class: 'under', d: `${line}V100H${run[0][0]}Z` }));
      svg.append(shape('path', { 'data-tone': tone, d: line }));
    }
  }
  const labels = ticks.map((tick) => {
    const text = make('span', { class: 'tick' }, label(tick));
    text.style.top = `${top(tick)}%`;
    return text;
  });
  // The figures beside the chart say the same in words.
  element.setAttribute('aria-hidden', 'true');
  element.replaceChildren(svg, ...labels, make('div', { class: 'times' }, make('span', {}, `${span} ago`), make('span', {}, 'now')));
}
