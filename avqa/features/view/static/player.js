// Seeking and playing. Like VideoMeter it skips no frame, and plays slower if it must.
// Where the receiver's player waited or caught up, `stays` has a frame's time in frame times.

export class Player {
  isPlaying = false;
  loops = 0;
  #turn = 0;  // A newer seek or play ends an older one.
  #times = [];

  constructor(frames, stays, options, show, fail) {
    Object.assign(this, { frames, stays, options, show, fail });
    this.number = options.first;
  }

  // Frames a second, of late.
  get achieved() {
    const times = this.#times;
    return times.length > 1 ? 1000 * (times.length - 1) / (times.at(-1) - times[0]) : null;
  }

  seek(number) {
    this.number = Math.min(Math.max(number, this.options.first), this.options.last);
    this.#times = [];
    this.#go(++this.#turn).catch((error) => {
      if (error.name === "AbortError") return;
      this.isPlaying = false;
      this.fail(error);
    });
  }

  play(wanted) {
    this.isPlaying = wanted;
    this.seek(wanted && this.number === this.options.last ? this.options.first : this.number);
  }

  #after(number) {
    const { first, last, loop } = this.options;
    return number < last ? number + 1 : loop ? first : null;
  }

  async #go(turn) {
    for (let number = this.number, due = null; ;) {
      const wanted = [number];
      while (this.isPlaying && wanted.length <= this.frames.depth && this.#after(wanted.at(-1)) !== null) {
        wanted.push(this.#after(wanted.at(-1)));
      }
      const frame = await this.frames.get(wanted), period = 1000 / this.options.rate;
      if (due !== null) await new Promise((wake) => setTimeout(wake, due - performance.now()));
      if (turn !== this.#turn) return;
      const now = performance.now(), next = this.#after(number);
      due = Math.max(due ?? now, now - 3 * period) + period * (this.stays[number] ?? 1);
      this.#times = [...this.#times.slice(-59), now];
      this.number = number;
      this.isPlaying &&= next !== null;
      this.show(frame);
      if (!this.isPlaying) return;
      this.loops += next <= number;
      number = next;
    }
  }
}
