// Who asks: the requests of each named key, and those that a rate limit refused.

import { find, make, say } from './dom.js';
import { count, counted } from './format.js';

/** @param {import('./api.js').Stats['requests']} requests */
export function showClients({ keys, limited: { requests, misses, clients } = { requests: 0, misses: 0, clients: 0 } }) {
  const used = Object.entries(keys ?? {}).filter(([, number]) => number > 0).sort((a, b) => b[1] - a[1]);
  find('#keys').replaceChildren(...used.map(([name, number]) => make('li', {}, make('span', {}, name), make('span', { class: 'quiet' }, counted(number, 'request')))));
  const refusals = [requests && `${count(requests)} over the limit on requests`, misses && `${count(misses)} over the limit on misses`].filter(Boolean);
  const lately = clients ? ` Clients refused in the last minute: ${count(clients)}.` : '';
  say(find('#limited'), `Refused with 429: ${refusals.join(', and ')}.${lately}`);
  find('#keys').hidden = used.length === 0;
  find('#limited').hidden = refusals.length === 0;
  find('#clients').hidden = used.length + refusals.length === 0;
}
