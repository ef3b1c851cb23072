// The Purge button.

import { addAction, antimeridianWarnings, confirmed, describe, warning } from './actions.js';
import { call } from './api.js';
import { find } from './dom.js';
import { reloadTiles } from './map.js';

// A purge takes no grid: it covers them all.
addAction('purge', 'Purge', async ({ grid: _, ...area }, layer, grid) => {
  const soft = find('#soft', HTMLInputElement).checked;
  const request = { ...area, soft, crs: area.native_bbox && grid.system };
  /** @type {{whole_grids: string[]}} */
  const { whole_grids: whole } = await call('POST', 'api/purge', { ...request, dry_run: true });
  const grids = layer.maps?.length ?? 0;
  const paragraphs = [
    `This purges ${describe(area)}.`,
    ...antimeridianWarnings(area),
    ...(grids > 1 ? [`It covers all ${grids} grids of the layer.${area.zoom ? ' In each, the zoom counts that grid’s own levels.' : ''}`] : []),
    ...(whole.length > 0 ? [warning(`The box cannot be placed in ${whole.join(', ')}. There, every tile at ${area.zoom ? `zoom ${area.zoom}` : 'every zoom'} is purged.`)] : []),
    soft ? 'Old tiles are served while new ones are fetched.' : 'The tiles will be fetched from the origin again.',
  ];
  let title = area.bbox || area.native_bbox ? 'Purge this area?' : 'Purge the whole layer?';
  if (whole.length > 0) title = `Purge this area, and ${whole.length > 1 ? `${whole.length} whole grids` : 'a whole grid'}?`;
  if (!(await confirmed(title, paragraphs, 'Purge'))) return undefined;
  const { warnings } = await call('POST', 'api/purge', request);
  reloadTiles();
  return { text: `Purged ${describe(area)}.`, warnings };
}, 'danger');
