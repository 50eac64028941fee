// The pictures, which share one zoom and one centre.

import { paintColour, paintDifference, samplesAt } from "./pixels.js";

const MOST_ZOOM = 64;
const phone = matchMedia("(max-width: 700px)");

export class Stage {
  zoom = null;  // Screen pixels for a sample, or null to fit.
  #split = 0.5;
  #probe = null;

  constructor(element, trackSet, options, onZoom) {
    Object.assign(this, { element, trackSet, options, onZoom });
    [this.height, this.width] = trackSet.shapes[0];
    this.centre = [this.width / 2, this.height / 2];
    this.image = new ImageData(this.width, this.height);
    this.missing = trackSet.tracks.map((track) => new Set(track.missing));
    this.losses = new Set(trackSet.losses);
    const roles = trackSet.tracks.map((track) => track.role);
    this.panes = [
      ...trackSet.tracks.map(({ role, name }, track) => this.#pane({ track }, role, name)),
      ...trackSet.pairs.map((pair) => this.#pane({ pair }, pair.map((k) => roles[k]).join(" \u2212 "), "")),
    ];
    this.divider = Object.assign(document.createElement("div"), { id: "divider" });
    element.append(this.divider);
    element.style.setProperty("--aspect", `${this.width} / ${this.height}`);
    onDrag(this.divider, (event) => {
      const box = element.getBoundingClientRect();
      this.#split = Math.min(1, Math.max(0, (event.clientX - box.left) / box.width));
      this.place();
    });
    new ResizeObserver(() => requestAnimationFrame(() => this.arrange())).observe(element);
  }

  #pane(what, role, name) {
    const figure = document.getElementById("pane").content.firstElementChild.cloneNode(true);
    const part = (selector) => figure.querySelector(selector);
    const pane = { ...what, figure, part, view: part(".window") };
    figure.id = what.pair ? `difference-${what.pair.join("")}` : `track-${what.track}`;
    part("b").textContent = role;
    part(".name").textContent = name;
    Object.assign(part("canvas"), { width: this.width, height: this.height });
    part("svg").setAttribute("viewBox", `0 0 ${this.width} ${this.height}`);
    pane.view.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoomTo(this.scale * 2 ** (-Math.sign(event.deltaY) / 2), this.#sampleAt(pane, event));
    }, { passive: false });
    pane.view.addEventListener("dblclick", (event) =>
      this.zoomTo(this.zoom ? null : 3 * this.scale, this.#sampleAt(pane, event)));
    onDrag(pane.view, (event, across, down) => {
      this.centre = [this.centre[0] - across / this.scale, this.centre[1] - down / this.scale];
      this.place();
    });
    pane.view.addEventListener("pointermove", (event) => this.#showProbe(this.#sampleAt(pane, event)));
    pane.view.addEventListener("pointerleave", () => this.#showProbe(null));
    this.element.append(figure);
    return pane;
  }

  get shown() { return this.panes.filter((pane) => !pane.figure.hidden); }

  get fit() {
    const { view } = this.shown[0];
    return Math.min(view.clientWidth / this.width, view.clientHeight / this.height);
  }

  get scale() { return this.zoom ?? this.fit; }

  // Which panes show, and in how many columns.
  arrange() {
    const { wipe, wipePair, differences } = this.options, pair = this.trackSet.pairs[wipePair];
    const tracks = this.trackSet.tracks.length;
    this.panes.forEach(({ figure, track, pair: isDifference }, index) => {
      figure.hidden = wipe ? !pair.includes(track) : Boolean(isDifference) && !differences;
      figure.classList.toggle("wiping", wipe);
      figure.classList.toggle("upper", wipe && track === pair[1]);
      // On a phone, each picture has its difference beside it.
      figure.style.order = phone.matches && tracks === 3 ? [0, 2, 4, 1, 3, 5][index] : 0;
    });
    this.divider.hidden = !wipe;
    const count = wipe ? 1 : this.shown.length, { clientWidth, clientHeight } = this.element;
    const size = (across) => Math.min(
      clientWidth / across / this.width, (clientHeight / Math.ceil(count / across) - 28) / this.height);
    const choices = count === 6 ? [3] : count === 3 ? [3, 2, 1] : count === 2 ? [2, 1] : [1];
    const best = choices.reduce((a, b) => (size(b) > 1.05 * size(a) ? b : a));
    this.element.style.setProperty("--across", phone.matches ? 1 + (count === 6) : best);
    this.place();
    this.draw(this.frame);
  }

  // `anchor` is a place in the picture that stays where it is on the screen.
  zoomTo(zoom, anchor = this.centre) {
    const before = this.scale;
    this.zoom = zoom && Math.min(MOST_ZOOM, Math.max(zoom, Math.min(this.fit, 1 / devicePixelRatio)));
    if (this.zoom === this.fit) this.zoom = null;
    this.centre = this.centre.map((at, k) => anchor[k] + (at - anchor[k]) * before / this.scale);
    this.place();
  }

  place() {
    const { scale } = this, { clientWidth, clientHeight } = this.shown[0].view;
    const room = [clientWidth, clientHeight], sides = [this.width, this.height];
    this.centre = this.centre.map((at, k) => {
      const half = Math.min(sides[k], room[k] / scale) / 2;
      return Math.min(Math.max(at, half), sides[k] - half);
    });
    const [left, top] = this.centre.map((at, k) => `${Math.round(room[k] / 2 - at * scale)}px`);
    const [width, height] = sides.map((side) => `${side * scale}px`);
    for (const { part } of this.panes) Object.assign(part(".sheet").style, { left, top, width, height });
    this.element.classList.toggle("enlarged", scale * devicePixelRatio >= 1);
    this.element.classList.toggle("zoomed", scale > this.fit);
    this.element.style.setProperty("--split", `${100 * this.#split}%`);
    this.onZoom(scale * devicePixelRatio);
  }

  draw(frame) {
    if (!frame) return;
    this.frame = frame;
    const { trackSet, options, image } = this, lastTrack = trackSet.tracks.length - 1;
    const outline = frame.lost.map(outlineOf).join("");
    for (const { track, pair, part } of this.shown) {
      if (pair) {
        const [first, second] = pair.map((k) => frame.pictures[k][0]);
        paintDifference(image.data, first, second, options.gain, trackSet.bits);
        part(".name").textContent = `\u00d7${options.gain}`;
      } else {
        paintColour(image.data, frame.pictures[track], trackSet);
        const isHit = track === lastTrack && this.losses.has(frame.number);
        part(".badge").textContent = this.missing[track].has(frame.number) ? "missing" : isHit ? "loss" : "";
      }
      part("canvas").getContext("2d").putImageData(image, 0, 0);
      const isReceived = (pair ? pair[1] : track) === lastTrack;
      part("path").setAttribute("d", isReceived && options.outlines ? outline : "");
    }
    this.#showProbe(this.#probe);
  }

  #sampleAt({ part }, event) {
    const box = part(".sheet").getBoundingClientRect();
    return [(event.clientX - box.left) / this.scale, (event.clientY - box.top) / this.scale];
  }

  // The stored samples under the pointer.
  #showProbe(place) {
    this.#probe = place;
    const [x, y] = (place ?? [-1, -1]).map(Math.floor);
    const isInside = this.frame && x >= 0 && y >= 0 && x < this.width && y < this.height;
    const values = isInside && this.frame.pictures.map((p) => samplesAt(p, this.trackSet.shapes, x, y));
    for (const { track, pair, part } of this.panes) {
      part(".probe").textContent = !values ? ""
        : pair ? `Y ${values[pair[0]][0] - values[pair[1]][0]}`
        : `${track ? "" : `(${x}, ${y}) `}${"YUV".slice(0, values[0].length)} ${values[track].join(" ")}`;
    }
  }
}

// An SVG path around rectangles. Where two of them touch, their edges cancel.
function outlineOf(rectangles) {
  const across = new Map(), down = new Map();
  const add = (lines, at, ...ends) => (lines.get(at) ?? lines.set(at, []).get(at)).push(...ends);
  for (const [left, top, right, bottom] of rectangles) {
    for (const y of [top, bottom]) add(across, y, left, right);
    for (const x of [left, right]) add(down, x, top, bottom);
  }
  const path = (lines, point) => [...lines].flatMap(([at, ends]) =>
    ends.sort((a, b) => a - b).map((end, k) => "ML"[k % 2] + point(at, end))).join("");
  return path(across, (y, x) => `${x} ${y}`) + path(down, (x, y) => `${x} ${y}`);
}

// Calls `move` with each event from a press to its release, and the pixels moved since the last.
export function onDrag(element, move) {
  let last = null;
  element.addEventListener("pointerdown", (event) => {
    element.setPointerCapture(event.pointerId);
    move(last = event, 0, 0);
  });
  element.addEventListener("pointermove", (event) => {
    if (!element.hasPointerCapture(event.pointerId)) return;
    move(event, event.clientX - last.clientX, event.clientY - last.clientY);
    last = event;
  });
}
