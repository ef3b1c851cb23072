// Numbers as people read them. A value that is not known (NaN) is a dash.

/** @param {number} value */
const short = (value) => value.toLocaleString('en', { maximumSignificantDigits: value < 100 ? 2 : 4, maximumFractionDigits: value < 100 ? 2 : 0, roundingPriority: 'lessPrecision' });

/** @param {number} value */
export const count = (value) => value.toLocaleString('en', value < 1e6 ? {} : { notation: 'compact', maximumFractionDigits: 1 });

/**
 * @param {number} value
 * @param {string} noun
 */
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? '' : 's'}`;

/** @param {number} share */
export const percent = (share) => (Number.isNaN(share) ? '–' : `${Math.floor(share * 1000) / 10}%`);

/** @param {number} perSecond */
export const rate = (perSecond) => (Number.isNaN(perSecond) ? '–' : `${short(perSecond)}/s`);

/** @param {number} size */
export function bytes(size) {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB', 'EiB'];
  const step = Math.min(Math.floor(Math.log2(Math.max(size, 1)) / 10), units.length - 1);
  return `${short(size / 1024 ** step)} ${units[step]}`;
}

/** @param {number} seconds */
export function duration(seconds) {
  if (Number.isNaN(seconds)) return '–';
  if (seconds === 0) return '0 s';
  /** @type {[number, number, string][]} from how many seconds a unit is used, its length, and its name */
  const units = [[172800, 86400, 'days'], [7200, 3600, 'h'], [120, 60, 'min'], [1, 1, 's'], [1e-3, 1e-3, 'ms']];
  const [, length, name] = units.find(([from]) => seconds >= from) ?? [0, 1e-6, 'µs'];
  return `${short(seconds / length)} ${name}`;
}

/** @param {unknown} error */
export const reason = (error) => (error instanceof Error ? error.message : String(error));
