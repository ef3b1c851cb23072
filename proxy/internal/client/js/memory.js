// A map with a bound, which drops what was least recently used.

/** @template T */
export class Recent {
  /** @type {Map<string, T>} oldest first */
  #entries = new Map();
  #room;
  #sizeOf;

  /**
   * @param {number} limit
   * @param {(value: T) => number} [sizeOf]
   */
  constructor(limit, sizeOf = () => 1) {
    this.#room = limit;
    this.#sizeOf = sizeOf;
  }

  /** @param {string} key */
  get(key) {
    const value = this.#entries.get(key);
    if (value !== undefined) this.set(key, value);
    return value;
  }

  /**
   * @param {string} key
   * @param {T} value
   * @returns {T[]} what was dropped to make room
   */
  set(key, value) {
    this.delete(key);
    this.#entries.set(key, value);
    this.#room -= this.#sizeOf(value);
    const dropped = [];
    for (const [oldest, entry] of this.#entries) {
      if (this.#room >= 0) break;
      this.delete(oldest);
      dropped.push(entry);
    }
    return dropped;
  }

  /** @param {string} key */
  delete(key) {
    const value = this.#entries.get(key);
    if (value !== undefined) this.#room += this.#sizeOf(value);
    this.#entries.delete(key);
  }

  values() {
    return this.#entries.values();
  }
}
