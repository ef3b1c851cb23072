// The URLs that clients use, each with a button to copy it.

import { find, make } from './dom.js';

/**
 * @param {import('./api.js').LayerList} list
 * @param {import('./api.js').Layer | undefined} layer
 */
export function showURLs(list, layer) {
  const key = layer?.auth ? '?key=YOUR_KEY' : '';
  const urls = {
    XYZ: layer?.xyz && layer.xyz + key,
    TileJSON: layer?.tilejson && layer.tilejson + key,
    WMTS: layer?.wmts && layer.wmts + key,
    'OGC API': layer?.ogcapi && layer.ogcapi + key,
    'Drop-in': layer ? layer.origin : list.origin,
  };
  find('#urls').replaceChildren(...Object.entries(urls).flatMap(([name, url]) => (url ? [urlRow(name, url)] : [])));
}

/**
 * @param {string} name
 * @param {string} url
 */
function urlRow(name, url) {
  const id = name.replace(' ', '-');
  const field = make('input', { id: `url-${id}`, readonly: '', value: url, title: url });
  const button = make('button', { type: 'button', 'aria-describedby': `label-${id}`, 'aria-live': 'polite' }, 'Copy');
  button.addEventListener('click', async () => {
    try {
      await navigator.clipboard.writeText(url);
      button.textContent = 'Copied';
    } catch {
      // Plain HTTP away from localhost has no clipboard API.
      field.select();
      button.textContent = document.execCommand('copy') ? 'Copied' : 'Selected';
    }
    setTimeout(() => { button.textContent = 'Copy'; }, 2000);
  });
  return make('li', {}, make('label', { id: `label-${id}`, class: 'quiet', for: field.id }, name), field, button);
}
