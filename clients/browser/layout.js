// Where the words of a word graph go on the page.
//
// A graph repeats a word for each history and each guess at its edges. For the eye, the arcs of
// one word at about one time become one box, which has the sum of their posteriors.

import { overlap } from "./words.js";

const LANES = [0, -1, 1, -2, 2]; // The best sentence runs through the middle.
const MIN_PIXELS_PER_SECOND = 70;
const SAME_TIME_SECONDS = 0.09;
const SHORTEST_WORD_SECONDS = 0.04;

/**
 * Boxes {word, start, end, posterior, best, lane, arc} and links {from, to, posterior, best}.
 * `arc` is a box's likeliest. A box of the best sentence also has its word's `confidence`.
 */
export function arrange({ lattice: { nodes, arcs }, words }) {
  const path = bestPath(nodes, arcs);
  const spoken = arcs.filter((arc) => arc.word !== null);
  spoken.sort((a, b) => path.has(b) - path.has(a) || b.posterior - a.posterior);
  const boxOf = new Map();
  const boxes = [];
  for (const arc of spoken) {
    const box = { word: arc.word, start: nodes[arc.from], end: nodes[arc.to], best: path.has(arc) };
    const twin =
      !box.best && boxes.find((other) => other.word === box.word && coincide(other, box));
    if (twin) twin.posterior = Math.min(1, twin.posterior + arc.posterior);
    else boxes.push(Object.assign(box, { posterior: arc.posterior, arc }));
    boxOf.set(arc, twin || box);
  }
  const best = boxes.filter((box) => box.best).sort((a, b) => a.arc.from - b.arc.from);
  best.forEach((box, at) => (box.confidence = words[at]?.confidence));
  trimLeadingSilence(boxes, words[0].start);
  const placed = place(boxes);
  const links = link(nodes, arcs, boxOf).filter(
    ({ from, to }) => from.lane !== undefined && to.lane !== undefined && from.start < to.start,
  );
  return { boxes: placed, links };
}

function bestPath(nodes, arcs) {
  const best = nodes.map((_, node) => ({ score: node ? -Infinity : 0 }));
  for (const arc of [...arcs].sort((a, b) => a.from - b.from)) {
    const score = best[arc.from].score + arc.score;
    if (score > best[arc.to].score) best[arc.to] = { score, arc };
  }
  const path = new Set();
  for (let { arc } = best.at(-1); arc; arc = best[arc.from].arc) path.add(arc);
  return path;
}

/** A first word's arc reaches back over the pause before it, which may be long. */
function trimLeadingSilence(boxes, speechStart) {
  const origin = Math.min(...boxes.map((box) => box.start));
  const leading = boxes.filter((box) => box.start === origin);
  const start = Math.min(speechStart, ...leading.map((box) => box.end - SHORTEST_WORD_SECONDS));
  for (const box of leading) box.start = Math.max(origin, start);
}

const coincide = (a, b) =>
  Math.max(Math.abs(a.start - b.start), Math.abs(a.end - b.end)) < SAME_TIME_SECONDS &&
  overlap(a, b) > 0;

/** Give each box, the likeliest first, the free lane nearest to the middle. */
function place(boxes) {
  const placed = [];
  for (const box of boxes.sort((a, b) => b.best - a.best || b.posterior - a.posterior)) {
    const isFree = (lane) =>
      !placed.some((other) => other.lane === lane && overlap(other, box) > 0);
    box.lane = box.best ? 0 : LANES.slice(1).find(isFree);
    if (box.lane !== undefined) placed.push(box);
  }
  return placed;
}

/** Which box follows which, through any arcs that say nothing, and how likely that is. */
function link(nodes, arcs, boxOf) {
  const arriving = nodes.map(() => new Map()); // The posterior at a node, by the last box before it.
  const total = nodes.map(() => 0);
  const following = new Map([...boxOf.values()].map((box) => [box, new Map()]));
  const add = (map, key, value) => map.set(key, (map.get(key) ?? 0) + value);
  for (const arc of arcs) total[arc.from] += arc.posterior;
  for (const arc of [...arcs].sort((a, b) => a.from - b.from)) {
    const box = boxOf.get(arc);
    for (const [before, posterior] of arriving[arc.from]) {
      const share = (posterior * arc.posterior) / (total[arc.from] || 1);
      if (box) add(following.get(before), box, share);
      else add(arriving[arc.to], before, share);
    }
    if (box) add(arriving[arc.to], box, arc.posterior);
  }
  return [...following].flatMap(([from, targets]) =>
    [...targets].map(([to, posterior]) => ({ from, to, posterior, best: from.best && to.best })),
  );
}

/**
 * A function from time to x that fills `width`, or more if it must. Time runs evenly, except
 * where a short word needs more room than it lasted.
 */
export function timeAxis(boxes, widthOf, width) {
  const times = [...new Set(boxes.flatMap((box) => [box.start, box.end]))].sort((a, b) => a - b);
  const ending = times.map((time) => boxes.filter((box) => box.end === time && box.start < time));
  const spread = (scale) => {
    const xs = new Map([[times[0], 0]]);
    for (let i = 1; i < times.length; i++) {
      const even = xs.get(times[i - 1]) + scale * (times[i] - times[i - 1]);
      xs.set(times[i], Math.max(even, ...ending[i].map((box) => xs.get(box.start) + widthOf(box))));
    }
    return [...xs.values()];
  };
  let [low, high] = [MIN_PIXELS_PER_SECOND, 1000];
  while (high - low > 0.1) {
    const middle = (low + high) / 2;
    if (spread(middle).at(-1) > width) high = middle;
    else low = middle;
  }
  const xs = spread(low);
  return (time) => {
    const i = Math.max(
      1,
      times.findIndex((known) => known >= time),
    );
    return (
      xs[i - 1] + ((xs[i] - xs[i - 1]) * (time - times[i - 1])) / (times[i] - times[i - 1]) || 0
    );
  };
}
