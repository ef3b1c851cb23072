// The commonest shapes of the URLs that passed through, and what to change to have them cached.

import { call } from './api.js';
import { find, make, say, withCode } from './dom.js';
import { count } from './format.js';

/** @typedef {{shape: string, reason: string, count: number, cause: string, advice: string}} Row */

/** @type {Map<string, HTMLLIElement>} the items on the page, by reason and shape */
let shown = new Map();

/** @param {Row} row */
const keyOf = ({ reason, shape }) => `${reason} ${shape}`;

/** Items are kept from one poll to the next, so that their text can be selected. */
export async function showUncached() {
  /** @type {{shapes: Row[]}} */
  const { shapes } = await call('GET', 'api/uncached');
  shown = new Map(shapes.map((row) => {
    const item = shown.get(keyOf(row)) ?? makeItem(row);
    say(/** @type {HTMLElement} */ (item.querySelector('b')), count(row.count));
    return [keyOf(row), item];
  }));
  const [list, items] = [find('#shapes'), [...shown.values()]];
  if (items.length !== list.children.length || items.some((item, i) => item !== list.children[i])) list.replaceChildren(...items);
  find('#uncached').hidden = items.length === 0;
}

/** @param {Row} row */
function makeItem({ shape, reason, cause, advice }) {
  return make('li', {},
    make('b', { title: 'Requests' }),
    make('code', {}, ...shape.split(/(?=[/?&])/).flatMap((part) => [make('wbr', {}), part])), // lines break between parts
    make('p', { class: 'quiet' }, make('span', { class: 'reason' }, reason), ...withCode(` ${cause} ${advice}`)));
}
