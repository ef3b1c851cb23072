// The Purge button.

import { addAction, antimeridianWarnings, confirmed, describe, warning } from './actions.js';
import { call } from './api.js';
import { find } from './dom.js';
import { counted, reason } from './format.js';
import { onMap, reloadTiles } from './map.js';

// A purge takes no grid: it covers them all.
addAction('purge', 'Purge', async ({ grid: _, ...area }, layer, grid) => {
  const soft = find('#soft', HTMLInputElement).checked;
  const request = { ...area, soft, crs: area.native_bbox && grid.system };
  /** @type {{whole_grids: string[]}} */
  const { whole_grids: whole } = await call('POST', 'api/purge', { ...request, dry_run: true });
  const what = describe(area, layer, grid);
  const levels = area.zoom ? `zoom ${area.zoom}` : 'every zoom';
  const paragraphs = [
    `This purges ${what}.`,
    ...antimeridianWarnings(area),
    ...((layer.maps?.length ?? 0) > 1 ? [`It covers every grid of the layer.${area.zoom ? ' In each, the zoom counts that grid’s own levels.' : ''}`] : []),
    ...(whole.length > 0 ? [warning(`These grids are purged whole, at ${levels}, since the box cannot be placed in them: ${whole.join(', ')}.`)] : []),
    soft ? 'Old tiles are served while new ones are fetched.' : 'The tiles will be fetched from the origin again.',
  ];
  let title = area.bbox || area.native_bbox ? 'Purge this area?' : 'Purge the whole layer?';
  if (whole.length > 0) title = `Purge this area, and ${counted(whole.length, 'whole grid')}?`;
  if (!(await confirmed(title, paragraphs, 'Purge'))) return undefined;
  onMap().tiles?.stopFollowing(); // or a poll could fetch the purged tiles first, and the reload would show them as hits
  try {
    const { warnings } = await call('POST', 'api/purge', request);
    return { text: `Purged ${what}.`, warnings };
  } catch (error) {
    throw new Error(`The purge may not have been done: ${reason(error)}.`);
  } finally {
    reloadTiles();
  }
}, 'danger');
