// The URLs that clients use, each with a button to copy it.

import { find, make } from './dom.js';

/**
 * @param {import('./api.js').Layer | undefined} layer
 * @param {import('./api.js').Grid | undefined} grid
 * @param {string} [dropIn] the URL to show if there is no layer
 */
export function showURLs(layer, grid, dropIn) {
  const key = layer?.needs_key ? '?key=YOUR_KEY' : '';
  /** @param {string | undefined} url */
  const withKey = (url) => url && url + key;
  // /{layer}/{z}/{x}/{y} and TileJSON serve only the first grid.
  const isFirst = grid?.id === layer?.maps?.[0]?.id;
  const urls = {
    XYZ: withKey((isFirst ? layer?.xyz : undefined) ?? grid?.tiles),
    TileJSON: withKey(isFirst ? layer?.tilejson : undefined),
    WMTS: withKey(layer?.wmts),
    'OGC API': withKey(layer?.ogcapi),
    Tileset: withKey(grid?.tileset),
    'Drop-in': layer ? layer.origin : dropIn,
  };
  find('#only-drop-in').hidden = !grid || Boolean(grid.tiles);
  find('#urls').replaceChildren(...Object.entries(urls).flatMap(([name, url]) => (url ? [urlRow(name, url)] : [])));
  // They all begin alike, so a field that is too narrow shows the end.
  for (const field of document.querySelectorAll('#urls input')) field.scrollLeft = field.scrollWidth;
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
