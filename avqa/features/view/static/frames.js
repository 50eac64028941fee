// Fetching frames, with a few in flight ahead of the one that is shown.

const MOST_BYTES_AHEAD = 40e6;

export class Frames {
  #pending = new Map();

  constructor(trackSet, onWait) {
    this.trackSet = trackSet;
    this.onWait = onWait;
    const samples = trackSet.shapes.reduce((sum, [rows, columns]) => sum + rows * columns, 0);
    const bytes = samples * trackSet.tracks.length * (trackSet.bits > 8 ? 2 : 1);
    this.depth = Math.max(1, Math.min(4, Math.floor(MOST_BYTES_AHEAD / bytes)));
  }

  // The first of `numbers`. The others are fetched too, and any earlier wishes are dropped.
  get(numbers) {
    for (const [number, { control }] of this.#pending) {
      if (numbers.includes(number)) continue;
      control.abort();
      this.#pending.delete(number);
    }
    for (const number of numbers) {
      if (this.#pending.has(number)) continue;
      const control = new AbortController(), promise = this.#fetch(number, control.signal);
      promise.catch(() => {});  // Whoever waits for it sees the error.
      this.#pending.set(number, { control, promise });
    }
    return this.#pending.get(numbers[0]).promise;
  }

  async #fetch(number, signal) {
    for (;;) {
      const answer = await fetch(`frames/${number}`, { signal });
      if (answer.status === 200) return this.#unpack(number, await answer.arrayBuffer());
      if (answer.status !== 202) throw new Error(await answer.text());
      this.onWait(number, await answer.json());
    }
  }

  #unpack(number, buffer) {
    const { tracks, shapes, bits } = this.trackSet, Samples = bits > 8 ? Uint16Array : Uint8Array;
    const length = new DataView(buffer).getUint32(0, true);
    const header = JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 4, length)));
    let offset = 4 + length;
    const pictures = tracks.map(() => shapes.map(([rows, columns]) => {
      const plane = new Samples(buffer, offset, rows * columns);
      offset += plane.byteLength;
      return plane;
    }));
    return { number, pictures, ...header };
  }
}
