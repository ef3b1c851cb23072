// Draws the bare geometry of a Mapbox Vector Tile, since its style is the client's business.

const SIZE = 512;
const POINT = 1;
const POLYGON = 3;

/** Reads Protocol Buffers, and throws on anything else. */
class Reader {
  at = 0;

  /** @param {Uint8Array} bytes */
  constructor(bytes) {
    this.bytes = bytes;
  }

  get more() {
    return this.at < this.bytes.length;
  }

  varint() {
    let value = 0;
    for (let weight = 1; this.more; weight *= 128) {
      const byte = this.bytes[this.at++];
      value += (byte & 127) * weight;
      if (byte < 128) return value;
    }
    throw new RangeError('the vector tile is cut short');
  }

  zigzag() {
    const value = this.varint();
    return value % 2 ? -(value + 1) / 2 : value / 2;
  }

  /** Reads a whole message: its integers, and its nested parts, by field number. */
  message() {
    /** @type {Record<number, number | undefined>} */
    const numbers = {};
    /** @type {Record<number, Reader[] | undefined>} */
    const parts = {};
    while (this.more) {
      const tag = this.varint();
      if (tag % 8 === 0) {
        numbers[tag >> 3] = this.varint();
        continue;
      }
      const length = tag % 8 === 2 ? this.varint() : { 1: 8, 5: 4 }[tag % 8];
      if (length === undefined || !(this.at + length <= this.bytes.length)) throw new RangeError('not a vector tile');
      (parts[tag >> 3] ??= []).push(new Reader(this.bytes.subarray(this.at, (this.at += length))));
    }
    return { numbers, parts };
  }
}

/**
 * @param {Reader} commands
 * @param {number} scale
 * @param {boolean} dots
 */
function trace(commands, scale, dots) {
  const path = new Path2D();
  let [x, y] = [0, 0];
  while (commands.more) {
    const command = commands.varint();
    if (command % 8 === 7) {
      path.closePath();
      continue;
    }
    for (let left = command >>> 3; left > 0; left--) {
      x += commands.zigzag() * scale;
      y += commands.zigzag() * scale;
      if (dots) path.rect(x - 2, y - 2, 4, 4);
      else if (command % 8 === 1) path.moveTo(x, y);
      else path.lineTo(x, y);
    }
  }
  return path;
}

/**
 * @param {HTMLCanvasElement} canvas
 * @param {Uint8Array} bytes
 */
export function drawWireframe(canvas, bytes) {
  const layers = new Reader(bytes).message().parts[3] ?? [];
  canvas.width = canvas.height = SIZE;
  canvas.className = 'wireframe';
  const pen = canvas.getContext('2d');
  if (!pen) return;
  pen.lineWidth = 1.5;
  for (const { parts: { 1: [name] = [], 2: features = [] }, numbers: { 5: extent = 4096 } } of layers.map((layer) => layer.message())) {
    // The hue follows the layer's name, so that it is the same in every tile.
    const hue = name?.bytes.reduce((sum, byte) => (sum * 31 + byte) % 360, 0) ?? 0;
    pen.strokeStyle = `hsl(${hue} 55% 50%)`;
    pen.fillStyle = `hsl(${hue} 55% 50% / .15)`;
    for (const { parts: { 4: geometry = [] }, numbers: { 3: type } } of features.map((feature) => feature.message())) {
      for (const path of geometry.map((commands) => trace(commands, SIZE / extent, type === POINT))) {
        if (type === POLYGON) pen.fill(path);
        pen.stroke(path);
      }
    }
  }
}
