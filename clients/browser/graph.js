// One final in detail: its word graph on a time axis, and the sentences it may have been.

import { within } from "./edits.js";
import { byId, clock, html, oncePerFrame, sureness, svg } from "./elements.js";
import { arrange, timeAxis } from "./layout.js";
import { spaced } from "./scripts.js";
import { commonWords } from "./words.js";

const LANE = 28;
const BOX = 22;
const GAP = 9; // On each side of a box, for the links.
const MARGIN = 12;
const AXIS = 22;
const LABEL_PIXELS = 72;
const ruler = document.createElement("canvas").getContext("2d");

let shown = null;
let corrected = []; // The words that the user has put in it.
let onChoose;
let placeOf = null; // From a time to its x in the graph that is drawn.
let wantedTime = null;

const redraw = oncePerFrame(() => {
  const hasGraph = Boolean(shown?.lattice?.arcs.some((arc) => arc.word !== null));
  byId("detail").classList.toggle("empty", !shown?.lattice);
  placeOf = null;
  byId("graph").replaceChildren(...(hasGraph ? [drawGraph(shown)] : []));
  scrollToWanted();
  byId("alternatives").replaceChildren(...(shown?.alternatives?.map(alternative) ?? []));
});

export function showFinal(final, corrections) {
  if (final !== shown) wantedTime = final?.words[0].start;
  [shown, corrected] = [final, corrections];
  redraw();
}

/** `choose` gets the final and the arc of a word that is clicked. */
export function whenChosen(choose) {
  onChoose = choose;
}

/** Scroll a graph that is wider than its pane, so that `seconds` is in view. */
export function revealTime(seconds) {
  wantedTime = seconds;
  scrollToWanted();
}

function scrollToWanted() {
  if (!placeOf) return;
  const pane = byId("graph");
  const share = (placeOf(wantedTime) - pane.scrollLeft) / pane.clientWidth;
  if (share < 0 || share > 0.75) pane.scrollLeft += (share - 0.15) * pane.clientWidth;
}

new ResizeObserver(redraw).observe(byId("graph"));

function drawGraph({ lattice, words, text }) {
  const { boxes, links } = arrange({ lattice, words });
  ruler.font = `600 13.5px ${getComputedStyle(document.body).fontFamily}`;
  for (const box of boxes) box.room = ruler.measureText(box.word).width + 16 + 2 * GAP;
  const along = timeAxis(boxes, (box) => box.room, byId("graph").clientWidth - 2 * MARGIN);
  const lanes = boxes.map((box) => box.lane);
  const [top, bottom] = [Math.min(...lanes), Math.max(...lanes)];
  const x = (placeOf = (time) => MARGIN + along(time));
  const y = (box) => (box.lane - top + 0.5) * LANE;
  const start = Math.min(...boxes.map((box) => box.start));
  const end = Math.max(...boxes.map((box) => box.end));
  const height = (bottom - top + 1) * LANE + AXIS;
  return svg(
    "svg",
    {
      width: Math.floor(x(end) + MARGIN),
      height,
      role: "img",
      "aria-label": `Word graph of “${text}”`,
    },
    ...drawAxis(start, end, x, height),
    ...links.sort((a, b) => a.best - b.best).map((link) => drawLink(link, x, y)),
    ...boxes.map((box) => drawBox(box, x, y)),
  );
}

function drawAxis(start, end, x, height) {
  const perSecond = (x(end) - x(start)) / (end - start);
  const step = [0.1, 0.2, 0.5].find((seconds) => seconds * perSecond > 100) ?? 1;
  const marks = [];
  let free = 0;
  for (let n = Math.ceil(start / step); n * step < end; n++) {
    const at = x(n * step);
    marks.push(svg("path", { class: "tick", d: `M${at} 0V${height - AXIS + 4}` }));
    if (at < free) continue;
    free = at + LABEL_PIXELS;
    const anchor = at < 24 ? "start" : at > x(end) - 12 ? "end" : "middle";
    const place = { class: "time", x: at, y: height - 6, "text-anchor": anchor };
    marks.push(svg("text", place, label(n * step)));
  }
  return marks;
}

/** A time to a tenth of a second, as the transcript's clock has it. */
function label(seconds) {
  const tenths = Math.round(10 * seconds);
  return `${clock(tenths / 10)}.${tenths % 10}`;
}

function drawLink({ from, to, posterior, best }, x, y) {
  const [left, right] = [x(from.end) - GAP, x(to.start) + GAP];
  const bend = Math.max(GAP * 1.4, (right - left) / 2);
  return svg("path", {
    class: best ? "link best" : "link",
    d: `M${left} ${y(from)}C${left + bend} ${y(from)} ${right - bend} ${y(to)} ${right} ${y(to)}`,
    "stroke-width": 1 + 1.5 * Math.sqrt(posterior),
  });
}

function drawBox(box, x, y) {
  const [left, right] = [x(box.start) + GAP, x(box.end) - GAP];
  const shape = {
    x: left,
    y: y(box) - BOX / 2,
    width: Math.max(0, right - left),
    height: BOX,
    rx: 7,
  };
  // A posterior is not calibrated, so it only shades a box. The one number is the confidence.
  const title = box.confidence == null ? box.word : `${box.word}: ${sureness(box.confidence)}`;
  const isChosen = within(corrected, box).some(({ word }) => word === box.word);
  const group = svg(
    "g",
    { class: `word${box.best ? " best" : ""}${isChosen ? " chosen" : ""}` },
    svg("title", {}, title),
    svg("rect", shape),
    svg("rect", { ...shape, class: "weight", "fill-opacity": Math.sqrt(box.posterior) }),
    svg("text", { x: (left + right) / 2, y: y(box) }, box.word),
  );
  group.onclick = () => onChoose(shown, box.arc);
  return group;
}

function alternative({ text, score }, rank, [best]) {
  const words = text.split(" ");
  const shared = new Map(commonWords(words, best.text.split(" ")));
  const marked = words.map((word, index) => (shared.has(index) ? word : html("mark", {}, word)));
  const behind = rank ? `−${(best.score - score).toFixed(1)}` : "best";
  const title = "Log score, against the best sentence";
  const sentence = text ? spaced(marked) : [html("em", {}, "nothing")];
  return html(
    "li",
    {},
    html("span", { class: "score", title }, behind),
    html("span", {}, ...sentence),
  );
}
