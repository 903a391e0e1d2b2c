// The user's edits, laid over what was heard. An edit names its place by time, so that it also fits
// the words of a later run. There are three kinds:
//
//   {kind: "words", start, end, before, heard, after, words}  `words` replace those that were `heard`.
//   {kind: "turn", start, end, speaker}                       These words are that speaker's.
//   {kind: "name", speaker, name}
//
// The daemon's speakers count up from 0, and those that the user adds count down from -1.

import { isCompound, placeAt, spoken } from "./words.js";

const REACH_SECONDS = 0.6; // How far two runs may differ on the time of a word.
const MATCH_SECONDS = 0.15; // Finding an expected word is worth this much of such a difference.

/**
 * Gives {words, speakers}. Each word has its place as `at`, and the `final` that it is from. A
 * corrected one has its `correction`. `speakers` maps the numbers in use to their names.
 */
export function edited(finals, changes) {
  const words = finals.flatMap((final) => final.words.map((word) => ({ ...word, final })));
  for (const turn of finals.flatMap(({ turns }) => turns ?? []))
    for (const word of within(words, turn)) word.speaker = turn.speaker;
  const names = new Map();
  for (const change of changes) {
    if (change.kind === "words" && finals.length) correct(words, change, finals);
    if (change.kind === "name") names.set(change.speaker, change.name);
    if (change.kind === "turn")
      for (const word of within(words, change)) word.speaker = change.speaker;
  }
  words.forEach((word, at) => (word.at = at));
  return { words, speakers: named(words, names), names };
}

/** The change that puts `fresh` in the place of the words from `first` up to `last`. */
export function correction(words, first, last, fresh) {
  return {
    kind: "words",
    start: words[first].start,
    end: words[last].end,
    before: words[first - 1]?.word,
    heard: spoken(words.slice(first, last + 1)),
    after: words[last + 1]?.word,
    words: fresh.map(({ word, written, start, end }) => ({ word, written, start, end })),
  };
}

/** The words whose middles lie in a span of time. */
export function within(words, { start, end }) {
  const near = words.slice(Math.max(0, placeAt(words, start) - 1), placeAt(words, end) + 1);
  return near.filter((word) => start <= middle(word) && middle(word) <= end);
}

/**
 * Widen the words from `from` to before `to`, so that they do not cut through several that are
 * written as one, like "2022". The rest of those join `fresh` as they were spoken.
 */
export function widened(words, from, to, fresh) {
  const headOf = (at) => {
    let head = at;
    while (words[head]?.written === "" && words[head - 1]?.final === words[at].final) head--;
    return isCompound(words[head] ?? {}) ? head : at;
  };
  const start = headOf(from);
  let end = to;
  while (headOf(end) < to && end < words.length) end++;
  const asSpoken = (first, stop) =>
    words.slice(first, stop).map((w) => ({ ...w, written: w.word }));
  return [start, end, [...asSpoken(start, from), ...fresh, ...asSpoken(to, end)]];
}

const middle = ({ start, end }) => (start + end) / 2;

function correct(words, change, finals) {
  const [from, to, fresh] = widened(words, ...place(words, change), change.words);
  const replaced = from < to ? words.slice(from, to) : [words[from - 1] ?? words[from] ?? {}];
  const made = fresh.map(({ word, written, start, end }) => {
    const { speaker, final = finals[0] } =
      replaced.findLast((old) => old.start <= start) ?? replaced[0];
    return { word, written, start, end, speaker, final, correction: change };
  });
  words.splice(from, to - from, ...made);
}

/** Where a correction belongs, as [from, to]: near its times, and among the words that it knew. */
function place(words, { start, end, before, heard, after, words: fresh }) {
  const edges = (time) => {
    const [first, last] = [-1, 1].map((side) => placeAt(words, time + side * REACH_SECONDS));
    return Array.from({ length: last + 2 - Math.max(0, first) }, (_, n) => Math.max(0, first) + n);
  };
  const distance = (edge, time) =>
    Math.max(0, (words[edge - 1]?.end ?? 0) - time, time - (words[edge]?.start ?? Infinity));
  let best = { cost: Infinity };
  for (const from of edges(start)) {
    for (const to of edges(end).filter((edge) => edge >= from)) {
      const found = spoken(words.slice(from, to));
      const matches =
        (words[from - 1]?.word === before) +
        (words[to]?.word === after) +
        2 * (found === heard || (found !== "" && found === spoken(fresh)));
      const cost = distance(from, start) + distance(to, end) - MATCH_SECONDS * matches;
      if (cost < best.cost) best = { cost, from, to };
    }
  }
  return [best.from, best.to];
}

function named(words, names) {
  const numbers = [...new Set(words.map(({ speaker }) => speaker))].filter((n) => n != null);
  const highest = Math.max(-1, ...numbers);
  const usual = (number) => `Speaker ${number < 0 ? highest + 1 - number : number + 1}`;
  return new Map(numbers.map((number) => [number, names.get(number) || usual(number)]));
}
