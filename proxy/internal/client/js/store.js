// The records that all tabs of a site share, in IndexedDB, which unlike the Cache API
// also works on plain http. A fault of the storage is a miss, and never an error.

import { within } from './time.js';

// A new layout of the records takes a new name. docs/formats/edits.md describes this one.
const DATABASE = 'foretile-1';
const STORES = ['records', 'uses', 'totals'];
const OPEN_PATIENCE_MS = 5000;
const OPEN_RETRY_MS = 30_000;
// A record's time of use is written at most this often.
const USE_PRECISION_MS = 60_000;
// Writes may go on failing for a while after room has been made.
const QUOTA_SETTLES_MS = 30_000;
/** What a record is taken to cost besides its body. */
export const RECORD_BYTES = 512;

/** @type {Promise<IDBDatabase | undefined> | undefined} */
let database;
// Lowered when the browser's quota turns out to be less than the page's bound.
const quota = { bytes: Infinity, lowered: 0 };

/**
 * @template T
 * @param {IDBRequest<T>} request
 * @returns {Promise<T>}
 */
function resultOf(request) {
  return new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });
}

async function openDatabase() {
  const request = indexedDB.open(DATABASE);
  request.onupgradeneeded = () => {
    request.result.createObjectStore('records');
    request.result.createObjectStore('uses').createIndex('time', 'time');
    request.result.createObjectStore('totals');
  };
  const opened = await resultOf(request);
  // The user has cleared the site's data, or a script is deleting the database.
  opened.onclose = opened.onversionchange = () => {
    opened.close();
    database = undefined;
  };
  return opened;
}

/** Returns undefined if the storage is blocked or hangs. It is then tried again later. */
async function connect() {
  const opened = await within(OPEN_PATIENCE_MS, openDatabase()).catch(() => undefined);
  if (!opened) setTimeout(() => { database = undefined; }, OPEN_RETRY_MS);
  return opened;
}

/**
 * Runs one transaction, and returns its result once it has committed.
 * @template T
 * @param {IDBTransactionMode} mode
 * @param {(records: IDBObjectStore, uses: IDBObjectStore, totals: IDBObjectStore) => Promise<T>} work
 */
async function transact(mode, work) {
  const opened = await (database ??= connect());
  if (!opened) return undefined;
  const transaction = opened.transaction(STORES, mode, { durability: 'relaxed' });
  const committed = new Promise((resolve, reject) => {
    transaction.oncomplete = resolve;
    transaction.onabort = () => reject(transaction.error);
  });
  const [records, uses, totals] = STORES.map((name) => transaction.objectStore(name));
  const [result] = await Promise.all([work(records, uses, totals), committed]);
  return result;
}

/**
 * @param {string} key
 * @returns {Promise<any>} undefined if there is no such record
 */
export async function readRecord(key) {
  const found = await transact('readonly', (records, uses) => {
    return Promise.all([resultOf(records.get(key)), resultOf(uses.get(key))]);
  }).catch(() => undefined);
  const [record, use] = found ?? [];
  if (use?.time < Date.now() - USE_PRECISION_MS) {
    transact('readwrite', async (_, uses) => {
      const latest = await resultOf(uses.get(key));
      if (latest) uses.put({ ...latest, time: Date.now() }, key);
    }).catch(() => {});
  }
  return record;
}

/**
 * Writes a record, or deletes it if it is undefined, and then evicts the least recently used until all fit.
 * @param {string} key
 * @param {object | undefined} record
 * @param {number} size
 * @param {number} maxBytes
 */
export async function writeRecord(key, record, size, maxBytes) {
  try {
    await replaceRecord(key, record, size, Math.min(maxBytes, quota.bytes));
  } catch (error) {
    if (/** @type {Error | null} */ (error)?.name === 'QuotaExceededError') await makeRoom().catch(() => {});
  }
}

/** Deletes the older half of the records. It writes nothing, not even the total, since any write would fail it. */
async function makeRoom() {
  if (Date.now() < quota.lowered + QUOTA_SETTLES_MS) return;
  quota.lowered = Date.now();
  await transact('readwrite', async (records, uses, totals) => {
    quota.bytes = await totalOf(uses, totals) / 2;
    const keys = await resultOf(uses.index('time').getAllKeys());
    for (const key of keys.slice(0, Math.ceil(keys.length / 2))) {
      records.delete(key);
      uses.delete(key);
    }
    totals.delete('bytes');
  });
}

/**
 * @param {IDBObjectStore} uses
 * @param {IDBObjectStore} totals
 * @returns {Promise<number>}
 */
async function totalOf(uses, totals) {
  const total = await resultOf(totals.get('bytes'));
  if (total !== undefined) return total;
  const all = await resultOf(uses.getAll());
  return all.reduce((sum, { size }) => sum + size, 0);
}

/**
 * @param {string} key
 * @param {object | undefined} record
 * @param {number} size
 * @param {number} limit
 */
function replaceRecord(key, record, size, limit) {
  return transact('readwrite', async (records, uses, totals) => {
    /** @param {IDBValidKey} name */
    async function remove(name) {
      const use = resultOf(uses.get(name));
      records.delete(name);
      uses.delete(name);
      return (await use)?.size ?? 0;
    }

    const added = record && size <= limit ? size : 0;
    let total = await totalOf(uses, totals);
    total -= await remove(key);
    while (total + added > limit) {
      const [oldest] = await resultOf(uses.index('time').getAllKeys(null, 1));
      if (oldest === undefined) total = 0; // it was wrong, since nothing is left
      else total -= await remove(oldest);
    }
    if (added) {
      records.put(record, key);
      uses.put({ size, time: Date.now() }, key);
    }
    totals.put(total + added, 'bytes');
  });
}
