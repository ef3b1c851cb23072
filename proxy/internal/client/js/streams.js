// Over HTTP/1.1 a browser opens six connections to a host, for all its tabs. So tabs tell each
// other of their streams, and only the oldest few stay open. Web Locks would need https.

const MAX_STREAMS = 2;
const ANNOUNCE_MS = 2000;
// A tab that has crashed announces no end.
const FORGET_MS = 3 * ANNOUNCE_MS;

/** @typedef {{id: string, host: string, open: boolean}} Announcement ids sort by age */

/** @type {Map<string, {host: string, heard: number}>} */
const knownStreams = new Map();
/** @type {Set<StreamTurn>} those of this page */
const heldTurns = new Set();

/**
 * Returns the ids of the open streams to a host, oldest first.
 * @param {string} host
 */
function streamsTo(host) {
  const ids = [];
  for (const [id, stream] of knownStreams) {
    if (stream.heard < Date.now() - FORGET_MS) knownStreams.delete(id);
    else if (stream.host === host) ids.push(id);
  }
  return ids.sort();
}

/** One layer's share of the streams. */
export class StreamTurn {
  #host;
  #channel = new BroadcastChannel('foretile-streams');
  #id = '';
  #timer = 0;

  /**
   * @param {string} host
   * @param {() => void} onLost is called when the stream must make way for older ones
   */
  constructor(host, onLost) {
    this.#host = host;
    this.#channel.onmessage = (/** @type {MessageEvent<Announcement>} */ { data }) => {
      const isNew = data.open && !knownStreams.has(data.id);
      this.#note(data);
      if (!this.#id) return;
      const older = streamsTo(host).filter((id) => id < this.#id);
      if (older.length >= MAX_STREAMS) {
        onLost();
      } else if (isNew) {
        // A tab that has just opened knows of no other streams yet.
        for (const turn of heldTurns) turn.#announce(true);
      }
    };
  }

  /** Reports whether a stream may be opened. If so, release must follow. */
  take() {
    if (streamsTo(this.#host).length >= MAX_STREAMS) return false;
    this.#id = `${Date.now()} ${Math.random()}`;
    heldTurns.add(this);
    this.#announce(true);
    this.#timer = setInterval(() => this.#announce(true), ANNOUNCE_MS);
    return true;
  }

  release() {
    if (!heldTurns.delete(this)) return;
    clearInterval(this.#timer);
    this.#announce(false);
    this.#id = '';
  }

  close() {
    this.release();
    this.#channel.close();
  }

  /** @param {boolean} open */
  #announce(open) {
    const announcement = { id: this.#id, host: this.#host, open };
    this.#note(announcement);
    this.#channel.postMessage(announcement);
  }

  /** @param {Announcement} announcement */
  #note({ id, host, open }) {
    if (open) knownStreams.set(id, { host, heard: Date.now() });
    else knownStreams.delete(id);
  }
}
