// Puts the page together, and gives each control and key its action.

import { Frames } from "./frames.js";
import { Player } from "./player.js";
import { Scores } from "./scores.js";
import { Stage } from "./stage.js";
import { Timeline } from "./timeline.js";

const GAINS = [1, 2, 4, 8, 16, 32, 64];
const $ = (id) => document.getElementById(id);

const trackSet = await (await fetch("showing")).json(), limits = trackSet.playing;
const hasPairs = trackSet.pairs.length > 0;
const options = { ...limits, gain: 4, outlines: true, wipe: false, wipePair: trackSet.pairs.length - 1 };
const scores = new Scores($("info"), trackSet);
const stage = new Stage($("stage"), trackSet, options, (zoom) => {
  $("fit").textContent = `${Math.round(100 * zoom)}%`;
});
const frames = new Frames(trackSet, (number, { position }) => {
  if (number === player.number) $("status").value = `decoding frame ${position} on the way to ${number}`;
});
const player = new Player(frames, trackSet.stays, options, show, fail);
const timeline = new Timeline($("timeline"), trackSet, scores, options, (number) => player.seek(number));

function warn(text) {
  if ([...$("warnings").children].some((each) => each.textContent === text)) return;
  $("warnings").append(Object.assign(document.createElement("p"), { textContent: text }));
}

function fail(error) {
  warn(error instanceof TypeError ? "The server does not answer. Has avqa view stopped?" : error.message);
  showControls();
}

function show(frame) {
  stage.draw(frame);
  scores.show(frame, options.first);
  timeline.show(frame.number);
  if (document.activeElement !== $("frame")) $("frame").value = frame.number;
  const facts = [`${(frame.number / trackSet.fps).toFixed(2)} s`];
  const stay = trackSet.stays[frame.number] ?? 1;
  if (stay >= 1.5) facts.push(`held for ${Math.round(1000 * stay / trackSet.fps)} ms`);
  if (player.loops) facts.push(`looped ${player.loops}\u00d7`);
  if (player.isPlaying && player.achieved) facts.push(`playing at ${player.achieved.toFixed(1)} fps`);
  $("status").value = facts.join(" \u00b7 ");
  $("play").textContent = player.isPlaying ? "Pause" : "Play";
  document.body.dataset.frame = frame.number;
}

function showControls() {
  for (const name of ["differences", "wipe", "outlines", "loop"]) $(name).ariaPressed = options[name];
  for (const name of ["first", "last", "gain"]) $(name).value = options[name];
  $("rate").value = Number(options.rate.toFixed(3));
  $("wipe-pair").value = options.wipePair;
  $("wipe-pair").hidden = !options.wipe || trackSet.pairs.length < 2;
  $("differences").hidden = !hasPairs || options.wipe;
  $("gains").hidden = $("differences").hidden || !options.differences;
  $("info").hidden = !hasPairs || !options.info;
  $("info").classList.toggle("plain", !options.history);
  $("play").textContent = player.isPlaying ? "Pause" : "Play";
}

function set(changes) {
  Object.assign(options, changes);
  showControls();
  stage.arrange();
  if (["first", "last", "rate"].some((name) => name in changes)) player.seek(player.number);
}

function step(to) {
  player.isPlaying = false;
  player.seek(to);
}

function toLoss(direction) {
  const length = options.last - options.first + 1;
  for (let distance = 1; distance <= length; distance++) {
    const frame = options.first + (player.number - options.first + direction * distance + length) % length;
    if (scores.isLoss(frame)) return step(frame);
  }
  $("status").value = "no loss found";
}

const toggle = (name) => () => set({ [name]: !options[name] });
const within = (value, low, high) => Math.min(Math.max(value, low), high);
const setRate = (rate) => set({ rate: within(rate, 0.001, 10000) });

// For each action: its button, its keys, and what it does.
const actions = [
  ["play", [" "], () => player.play(!player.isPlaying)],
  ["back", ["arrowleft"], (event) => step(player.number - (event.shiftKey ? 10 : 1))],
  ["forward", ["arrowright"], (event) => step(player.number + (event.shiftKey ? 10 : 1))],
  [null, ["home"], () => step(options.first)],
  [null, ["end"], () => step(options.last)],
  [null, ["["], () => set({ first: player.number })],
  [null, ["]"], () => set({ last: player.number })],
  [null, ["<"], () => setRate(options.rate / 2)],
  [null, [">"], () => setRate(options.rate * 2)],
  ["loop", ["l"], toggle("loop")],
  ["zoom-in", ["+", "="], () => stage.zoomTo(stage.scale * 1.5)],
  ["zoom-out", ["-"], () => stage.zoomTo(stage.scale / 1.5)],
  ["fit", ["0"], () => stage.zoomTo(null)],
  [null, ["1"], () => stage.zoomTo(1 / devicePixelRatio)],
  ["help", ["?"], () => ($("keys").open ? $("keys").close() : $("keys").showModal())],
];
const comparing = [
  ["next-loss", ["n"], () => toLoss(1)],
  [null, ["p"], () => toLoss(-1)],
  ["worst", ["w"], () => step(scores.worst(options.first, options.last))],
  ["differences", ["d"], toggle("differences")],
  [null, ["g"], () => set({ gain: GAINS[(GAINS.indexOf(options.gain) + 1) % GAINS.length] })],
  ["wipe", ["v"], toggle("wipe")],
  ["outlines", ["o"], toggle("outlines")],
  [null, ["i"], toggle("info")],
  [null, ["h"], toggle("history")],
];
if (hasPairs) actions.push(...comparing);
else for (const [id] of comparing) if (id) $(id).hidden = true;
$("outlines").hidden = !trackSet.losses;

for (const [id, , act] of actions) $(id)?.addEventListener("click", act);
addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches("input, select")) return;
  const action = actions.find(([, keys]) => keys.includes(event.key.toLowerCase()));
  if (!action) return;
  event.preventDefault();
  action[2](event);
});

const fields = {
  frame: (value) => step(Math.round(value)),
  first: (value) => set({ first: within(Math.round(value), limits.first, options.last) }),
  last: (value) => set({ last: within(Math.round(value), options.first, limits.last) }),
  rate: setRate,
  gain: (gain) => set({ gain }),
  "wipe-pair": (wipePair) => set({ wipePair }),
};
for (const [id, take] of Object.entries(fields)) {
  $(id).addEventListener("change", ({ target }) => {
    const text = target.value;
    target.blur();
    if (text === "") showControls();
    else take(Number(text));
  });
}

// The scores grow while the server decodes.
async function followProgress() {
  await scores.load(0, trackSet.count);
  for (let known = limits.first; ; await new Promise((wake) => setTimeout(wake, 400))) {
    const { scored, problem } = await (await fetch("progress")).json();
    if (problem) warn(problem);
    if (scored > known) await scores.load(known, known = scored);
    timeline.redraw();
    if (stage.frame) scores.show(stage.frame, options.first);
    if (known > limits.last) return;
  }
}

const [height, width] = trackSet.shapes[0];
document.title = `${trackSet.title} \u00b7 avqa view`;
$("title").textContent = trackSet.title;
$("format").textContent = `${width}\u00d7${height} ${trackSet.layout} \u00b7 ${trackSet.count} frames`;
$("gain").append(...GAINS.map((gain) => new Option(`\u00d7${gain}`, gain)));
$("wipe-pair").append(...trackSet.pairs.map((pair, index) =>
  new Option(pair.map((track) => trackSet.tracks[track].role).join(" | "), index)));
trackSet.warnings.forEach(warn);
set({});
player.play(options.autoplay);
if (hasPairs) followProgress().catch(fail);
