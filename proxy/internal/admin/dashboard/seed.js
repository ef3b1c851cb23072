// The Seed button.

import { addAction, antimeridianWarnings, confirmed, defaultZoom, describe, warning } from './actions.js';
import { call } from './api.js';
import { bytes, counted } from './format.js';
import { submitJob } from './jobs.js';

addAction('seed', 'Seed', async (area, layer, grid) => {
  area.zoom ??= defaultZoom(grid);
  const plan = await call('POST', 'api/seed', { ...area, dry_run: true });
  if (plan.total === 0) throw new Error(`There is nothing to seed: the layer has no tiles in this area at zoom ${area.zoom}.`);
  const title = `Seed ${plan.total_exact ? '' : 'about '}${counted(plan.total, 'tile')}?`;
  const paragraphs = [
    `This seeds ${describe(area, layer, grid)}: about ${bytes(plan.estimated_bytes)}. Fresh tiles are skipped, and users go first.`,
    ...antimeridianWarnings(area), ...(plan.warnings ?? []).map(warning),
  ];
  if (await confirmed(title, paragraphs, 'Seed')) await submitJob(area);
  return undefined; // the job reports as it goes
}, 'primary');
