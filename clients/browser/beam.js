// The live plot: how many hypotheses survive in each frame, over the words that came of them.

import { byId, oncePerFrame, svg } from "./elements.js";

const PIXELS_PER_SECOND = 130;
const KEPT_FRAMES = 2000;
const TOP = 8;
const WORDS_HEIGHT = 24;
const LABELS_WIDTH = 34;
const USUAL_FRAME_SECONDS = 0.02;

let frames = []; // [time, count]
let finalWords = [];
let partialWords = [];

export function addActivity({ time, active }) {
  const since = time - (frames.at(-1)?.[0] ?? -Infinity);
  const step =
    since > 0 && since < 0.1 * active.length ? since / active.length : USUAL_FRAME_SECONDS;
  const added = active.map((count, index) => [time - (active.length - 1 - index) * step, count]);
  // After a resume, time starts again from where it had settled.
  frames = [...frames.filter(([at]) => at < (added[0]?.[0] ?? Infinity)), ...added].slice(
    -KEPT_FRAMES,
  );
  redraw();
}

export function addWords({ type, words }) {
  partialWords = type === "final" ? [] : words;
  if (type === "final") finalWords = [...finalWords, ...words].slice(-200);
  redraw();
}

/** An empty plot says why: either nothing has been decoded yet, or nothing is being decoded. */
export function expectBeam(isDecoding) {
  byId("no-beam").textContent = isDecoding
    ? "The plot starts with the first sound that is decoded."
    : "The beam is drawn only while you watch speech being transcribed. Speak, or transcribe again.";
}

export function clearBeam() {
  [frames, finalWords, partialWords] = [[], [], []];
  redraw();
}

const redraw = oncePerFrame(() => {
  const { width, height } = byId("beam").getBoundingClientRect();
  byId("no-beam").hidden = frames.length > 0;
  if (!width) return; // Another pane is shown.
  if (!frames.length) byId("beam-note").textContent = "";
  if (!frames.length) return byId("beam-plot").replaceChildren();
  const seconds = (width - LABELS_WIDTH) / PIXELS_PER_SECOND;
  const from = Math.max(frames[0]?.[0] ?? 0, (frames.at(-1)?.[0] ?? 0) - seconds);
  const visible = frames.filter(([time]) => time >= from);
  const counts = visible.map(([, count]) => count);
  const ceiling = roundUp(Math.max(100, ...counts));
  const floor = height - WORDS_HEIGHT;
  const x = (time) => (LABELS_WIDTH + (time - from) * PIXELS_PER_SECOND).toFixed(1);
  // On a square-root scale, so that a burst does not flatten all else.
  const y = (count) => (floor - (floor - TOP) * Math.sqrt(count / ceiling)).toFixed(1);
  const line = visible.map(([time, count]) => `${x(time)} ${y(count)}`).join("L");
  const grid = [0, ceiling / 4, ceiling].flatMap((count) => [
    svg("path", { class: "tick", d: `M${LABELS_WIDTH} ${y(count)}H${width}` }),
    svg(
      "text",
      { class: "count", x: LABELS_WIDTH - 7, y: y(count) },
      count < 1000 ? count : `${count / 1000}k`,
    ),
  ]);
  const curve = [
    svg("path", { class: "area", d: `M${x(visible[0][0])} ${floor}L${line}V${floor}Z` }),
    svg("path", { class: "curve", d: `M${line}` }),
  ];
  byId("beam-plot").replaceChildren(...grid, ...curve, ...captions(from, x, height - 5, width));
  const mean = Math.round(counts.reduce((sum, count) => sum + count, 0) / counts.length);
  byId("beam-note").textContent =
    `Guesses that the search keeps at each moment: mean ${mean}, peak ${Math.max(...counts)}`;
});

/** The words under the curve, nudged right where they would touch. */
function captions(from, x, y, width) {
  let free = LABELS_WIDTH;
  return [...finalWords, ...partialWords].flatMap(({ word, start, end }) => {
    const half = 3.1 * word.length + 2;
    const ideal = Number(x((start + end) / 2));
    const middle = Math.max(ideal, free + half);
    if (start < from || middle - ideal > 60 || middle + half > width) return [];
    free = middle + half;
    return [svg("text", { class: "caption", x: middle, y }, word)];
  });
}

function roundUp(count) {
  const unit = 10 ** Math.floor(Math.log10(count));
  return Math.ceil(count / unit) * unit;
}

new ResizeObserver(redraw).observe(byId("beam").parentElement);
