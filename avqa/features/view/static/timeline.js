// Quality over time, with the losses and the key frames under it. Dragging on it seeks.

import { onDrag } from "./stage.js";

const LEFT = 46, RIGHT = 10, TOP = 8, MARKS = 26;

export class Timeline {
  #backdrop = document.createElement("canvas");

  constructor(canvas, trackSet, scores, options, seek) {
    Object.assign(this, { canvas, trackSet, scores, options });
    ({ first: this.start, last: this.end } = trackSet.playing);
    canvas.classList.toggle("bare", !scores.pairs);
    Object.assign(canvas, { ariaValueMin: this.start, ariaValueMax: this.end });
    this.left = scores.pairs ? LEFT : RIGHT;
    this.number = this.start;
    onDrag(canvas, ({ offsetX }) =>
      seek(this.start + Math.round((offsetX - this.left) / this.#room * (this.end - this.start))));
    new ResizeObserver(() => this.redraw()).observe(canvas);
  }

  get #room() { return this.canvas.clientWidth - this.left - RIGHT; }

  #x(frame) { return this.left + (frame - this.start) / Math.max(1, this.end - this.start) * this.#room; }

  redraw() {
    const { clientWidth, clientHeight } = this.canvas;
    for (const each of [this.canvas, this.#backdrop]) {
      each.width = Math.max(1, clientWidth * devicePixelRatio);
      each.height = Math.max(1, clientHeight * devicePixelRatio);
      each.getContext("2d").scale(devicePixelRatio, devicePixelRatio);
    }
    const pen = this.#backdrop.getContext("2d");
    Object.assign(pen, { font: "11px system-ui, sans-serif", textAlign: "right", textBaseline: "middle" });
    if (this.scores.pairs) {
      this.#curves(pen, clientHeight - MARKS - 8);
      const missing = this.trackSet.tracks.flatMap((track) => track.missing);
      const losses = this.trackSet.losses ?? [];
      this.#marks(pen, "loss", clientHeight - MARKS + 2, [losses, "#ff7f2a"], [missing, "#ffffff"]);
      if (this.trackSet.keys.length) this.#marks(pen, "IDR", clientHeight - MARKS + 14, [this.trackSet.keys, "#9aa4b5"]);
    }
    this.show(this.number);
  }

  #curves(pen, bottom) {
    const { scores } = this, drawn = scores.pairs === 3 ? [0, 2] : [0];
    let low = Infinity, high = -Infinity;
    for (let frame = this.start; frame <= this.end; frame++) {
      for (const pair of drawn) {
        const value = scores.at(frame, pair);
        if (value < low) low = value;
        if (value > high) high = value;
      }
    }
    if (low > high) return;
    [low, high] = [Math.floor(low / 2) * 2, Math.floor(high / 2) * 2 + 2];
    const y = (value) => bottom - (value - low) / (high - low) * (bottom - TOP);
    for (const level of [low, (low + high) / 2, high]) {
      pen.fillStyle = "#323a48";
      pen.fillRect(this.left, Math.round(y(level)), this.#room, 1);
      pen.fillStyle = "#9aa4b5";
      pen.fillText(`${level} dB`, this.left - 6, y(level));
    }
    const step = Math.ceil((this.end - this.start + 1) / this.#room);
    for (const pair of drawn.reverse()) {
      pen.beginPath();
      for (let frame = this.start; frame <= this.end; frame += step) {
        let least = Infinity;  // A dip must show, however long the clip.
        for (let k = frame; k < frame + step && k <= this.end; k++) least = Math.min(least, scores.at(k, pair));
        pen.lineTo(this.#x(frame), y(least));
      }
      Object.assign(pen, { strokeStyle: scores.colours[pair], lineWidth: 1.5, lineJoin: "round" });
      pen.stroke();
    }
  }

  #marks(pen, label, top, ...kinds) {
    pen.fillStyle = "#9aa4b5";
    pen.fillText(label, this.left - 6, top + 4);
    for (const [frames, colour] of kinds) {
      pen.fillStyle = colour;
      for (const frame of frames) {
        if (frame >= this.start && frame <= this.end) pen.fillRect(Math.round(this.#x(frame)) - 1, top, 2, 8);
      }
    }
  }

  show(number) {
    this.number = this.canvas.ariaValueNow = number;
    const pen = this.canvas.getContext("2d"), { clientWidth, clientHeight } = this.canvas;
    const [from, to] = [this.options.first, this.options.last].map((frame) => this.#x(frame));
    pen.clearRect(0, 0, clientWidth, clientHeight);
    pen.drawImage(this.#backdrop, 0, 0, clientWidth, clientHeight);
    pen.fillStyle = "#12151bb0";
    pen.fillRect(this.left, 0, from - this.left, clientHeight);
    if (this.options.last < this.end) pen.fillRect(to, 0, clientWidth, clientHeight);
    pen.fillStyle = "#e8ebf0";
    pen.fillRect(Math.round(this.#x(number)) - 1, 0, 2, clientHeight);
  }
}
