// Pauses and deadlines.

/**
 * Returns a pause that is first after up to one failure in a row, and doubles with each further one.
 * @param {number} failures
 * @param {number} first
 * @param {number} longest
 */
export function backOff(failures, first, longest) {
  return Math.min(first * 2 ** Math.max(failures - 1, 0), longest);
}

/**
 * Returns what a promise gives within some milliseconds, or else undefined.
 * @template T
 * @param {number} ms
 * @param {Promise<T>} promise
 * @returns {Promise<T | undefined>}
 */
export function within(ms, promise) {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => resolve(undefined), ms);
    promise.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/**
 * Runs some work with a signal that aborts after some milliseconds, or when another signal does.
 * @template T
 * @param {number} ms
 * @param {AbortSignal} outer
 * @param {(signal: AbortSignal) => Promise<T>} work
 */
export async function withDeadline(ms, outer, work) {
  outer.throwIfAborted();
  const inner = new AbortController();
  const timer = setTimeout(() => inner.abort(new Error('foretile did not answer in time')), ms);
  outer.addEventListener('abort', () => inner.abort(), { signal: inner.signal });
  try {
    return await work(inner.signal);
  } finally {
    clearTimeout(timer);
    inner.abort();
  }
}
