// What else some words may have been, read from their final's word graph.
//
// The best sentence through an arc differs from the best of all in a place or two. What it says in
// such a place is a rival: "the sign" for "there's iron".

import { spokenInstead } from "./corrections.js";
import { correction, within } from "./edits.js";
import { commonWords, overlap, spoken } from "./words.js";

const OWN_SHARE = 1 / 3; // A word that overlaps another for less of its time is a neighbour's rival.

/** The corrections that a shown word's rivals would make, the likeliest first. */
export function rivalsOf(words, shown) {
  const { final, correction: own } = shown.parts[0];
  const found = new Map([["", restoring(words, shown.parts[0])]]);
  const { nodes, arcs = [] } = final.lattice ?? {};
  const near = arcs.filter(({ from, to }) => nodes[from] < shown.end && nodes[to] > shown.start);
  const through = near.length ? near.map(sentences(final.lattice)) : [];
  for (const sentence of through.sort((a, b) => b.score - a.score)) {
    for (const place of differences(final.words, sentence.words())) {
      // Rivals that differ only in the neighbours count as one.
      const here = place.fresh.filter(
        (word) => overlap(word, shown) >= OWN_SHARE * (word.end - word.start),
      );
      const name = spoken(here);
      if (name && !found.get(name)) found.set(name, replacing(words, place, own));
    }
  }
  return [...found.values()].filter(Boolean);
}

/** The correction that puts an arc's word in the text, or null if there is nothing to change. */
export function rivalThrough(words, final, arc) {
  const { nodes } = final.lattice;
  const span = { start: nodes[arc.from], end: nodes[arc.to] };
  const [corrected] = within(words, span).filter((word) => word.correction);
  const places = differences(final.words, sentences(final.lattice)(arc).words());
  const place = places.find(({ fresh }) => fresh.some((word) => word.arc === arc));
  return place ? replacing(words, place, corrected?.correction) : restoring(words, corrected);
}

/** The words that were heard are a rival of those that the user put in their place. */
function restoring(words, word) {
  if (!word?.correction) return null;
  const [old, heard] = [words, word.final.words].map((each) => within(each, word.correction));
  if (!old.length || spoken(old) === spoken(heard)) return null;
  return correction(words, old[0].at, old.at(-1).at, heard);
}

/** Of the user's corrections, only `own` may be taken back. */
function replacing(words, { fresh, ...span }, own) {
  const old = within(words, span);
  if (old.some((word) => word.correction && word.correction !== own)) return null;
  if (!old.length || spoken(old) === spoken(fresh)) return null;
  return spokenInstead(words, old[0].at, old.at(-1).at, fresh);
}

/** The places {start, end, fresh} where a rival sentence has other words than were heard. */
function differences(heard, rival) {
  const shared = commonWords(...[heard, rival].map((each) => each.map(({ word }) => word)));
  const edges = [[-1, -1], ...shared, [heard.length, rival.length]];
  return edges.slice(1).flatMap(([to, rivalTo], at) => {
    let [from, rivalFrom] = edges[at].map((place) => place + 1);
    if (from === to && rivalFrom === rivalTo) return [];
    // Added words go with a neighbour, whose time they share.
    if (from === to && (!from || heard[to]?.start <= rival[rivalFrom].start))
      [to, rivalTo] = [to + 1, rivalTo + 1];
    else if (from === to) [from, rivalFrom] = [from - 1, rivalFrom - 1];
    const [start, end] = [heard[from].start, heard[to - 1].end];
    return { start, end, fresh: fitted(rival.slice(rivalFrom, rivalTo), start, end) };
  });
}

/** Arcs take in the pauses beside their words, so their times are brought within the words'. */
function fitted(words, start, end) {
  const edges = [start, ...words.slice(1).map((word) => word.start), end];
  const fits = edges.every((edge, at) => !at || edge > edges[at - 1]);
  const edge = (at) => (fits ? edges[at] : start + ((end - start) * at) / words.length);
  return words.map((word, at) => ({ ...word, start: edge(at), end: edge(at + 1) }));
}

/** A function from an arc to the best sentence through it: {score, words()}. */
function sentences({ nodes, arcs }) {
  const inOrder = arcs.toSorted((a, b) => a.from - b.from);
  const sweep = (ordered, origin, near, far) => {
    const best = nodes.map((_, node) => ({ score: node === origin ? 0 : -Infinity }));
    for (const arc of ordered) {
      const score = best[arc[near]].score + arc.score;
      if (score > best[arc[far]].score) best[arc[far]] = { score, arc };
    }
    return best;
  };
  const forward = sweep(inOrder, 0, "from", "to");
  const backward = sweep(inOrder.toReversed(), nodes.length - 1, "to", "from");
  return (arc) => ({
    score: forward[arc.from].score + arc.score + backward[arc.to].score,
    words() {
      const path = [arc];
      while (forward[path[0].from].arc) path.unshift(forward[path[0].from].arc);
      while (backward[path.at(-1).to].arc) path.push(backward[path.at(-1).to].arc);
      const said = path.filter(({ word }) => word !== null);
      return said.map((step) => ({ word: step.word, start: nodes[step.from], arc: step }));
    },
  });
}
